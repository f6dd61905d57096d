"""Decide what a table's columns mean, by weighing its readings against each other.

`columns` and `groups` state facts, and `finding` says which columns make a group, less the ends that `oddities` sees
to be unlike it. `pairs`, `choices` and `grids` each propose readings, and give every clue its points. `weigh` takes the
best, and `leftovers` accounts for the columns that it leaves out, with `beside_pairs`, `beside_tables` and `aversions`.
`amounts` weighs the columns of a table of capacities.
"""
