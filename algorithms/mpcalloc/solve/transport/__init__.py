"""Proportional sweeps find the prices, an auction makes the pairs whole, and the finish makes them exact.

These solve a `Program`. `plain` has kernels of its own for the case with no weights, demands or rules.
"""
