"""The problem, its solution and its summary, as immutable records. Nothing here reads or writes a file."""
