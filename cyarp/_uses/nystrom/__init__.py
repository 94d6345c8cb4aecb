"""Low-rank approximation of a semidefinite matrix from some of its columns."""
