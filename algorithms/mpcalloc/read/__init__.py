"""Readers: from files and Python objects to a `Problem`. All that `verify` shares with the solver."""
