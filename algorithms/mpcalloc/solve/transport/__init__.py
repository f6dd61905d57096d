"""The solver for transportation problems, which covers weights, demands and rules.

`program` states the linear program. `sweeps` finds approximate prices by proportional allocation, `auction` turns them
into an integral flow, and `finish` makes that flow exact on one machine. `counting`, `worst` and `weighted` use those
to solve the stages of an objective.
"""
