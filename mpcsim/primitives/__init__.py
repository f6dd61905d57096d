"""Sorting, aggregation, sampling and graph exponentiation: the only code that sends."""
