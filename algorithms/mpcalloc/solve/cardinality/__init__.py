"""The solver for problems with no weights, demands or rules. It is 2 to 6 times as fast as the transport solver there.

`auto` runs its steps in order: `sweeps` finds a fractional allocation, `draw` rounds it, and `auction` augments it
until `cut` proves the gap. For an exact answer, `finish` solves the edges that remain on one machine.
"""
