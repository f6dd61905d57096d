"""Serve new clients from a plan, which holds a price for each right vertex. Nothing here starts Ray or a job."""
