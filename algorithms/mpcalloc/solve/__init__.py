"""Place a problem on the machines of an MPC job, and solve it there.

`solver.solving` is the entry point. A `Placement` loads the input and returns a `PlacedGraph`, and `stages` runs the
objective's stages on it. The `cardinality` solver handles plain problems, and the `transport` solver all the others.
Rules reach neither solver, because `network` first reduces them to a graph that has only bounds on its vertices.
"""
