# Nothing here is visible from Python: the other kernels cimport it.
