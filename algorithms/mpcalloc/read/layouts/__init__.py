"""Decide what the columns of a table mean. `decision.decide` runs these phases in order.

1. `sheet` sets aside the columns that the flags name. If the flags settle the layout, phases 2 to 4 are skipped.
2. `columns` and `groups` describe single columns and runs of similar ones, which `group_search` finds.
3. `pairs`, `choices` and `matrix` each propose readings, with the clues for and against them.
4. The reading with the most points is taken. `weights` has the points of every clue.
5. `unused_columns` warns of columns that the reading leaves out and that might matter.

`suggestions` finds the flags that ask for a reading, and `amounts` picks the columns of a table of capacities.
"""
