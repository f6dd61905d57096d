"""The default method, a stage to a file, as compiled kernels on the public primitives of mpcsim."""
