"""Allocation within budgets, where each pair uses some of its right vertex's capacity.

`sweeps` finds prices by proportional allocation, `rounding` turns them into an allocation that keeps every budget, and
`bound` proves how good it is. All three run in metered rounds. If a gap stays open, `finish` searches the edges that
are in doubt. `solver` drives them, and `placement` puts a problem on the machines.
"""
