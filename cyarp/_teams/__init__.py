"""The processes that hold the rows of a matrix: one, or those of an MPI communicator."""
