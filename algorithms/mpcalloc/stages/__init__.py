"""The algorithms, one stage to a file, written against the public primitives of mpcsim."""
