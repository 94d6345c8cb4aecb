"""Compress a kernel matrix whose rows are spread over MPI ranks.

OMP_NUM_THREADS=1 mpiexec -n 2 python mpi_kernel.py
"""

import numpy as np
from mpi4py import MPI
from scipy.spatial.distance import cdist

import cyarp.mpi

comm = MPI.COMM_WORLD
m, n = 20_000, 1000
sources = np.random.default_rng(0).random((n, 2)) + np.array([1.5, 0])


def rows(indices: np.ndarray) -> np.ndarray:
    """Any rows of the matrix. Row i belongs to target i of a lattice on the unit square."""
    targets = np.column_stack([indices / m, indices * 0.6180339887 % 1])
    return 1 / cdist(targets, sources)


A_local = rows(np.array_split(np.arange(m), comm.size)[comm.rank])
result = cyarp.mpi.row_id(A_local, rtol=1e-8, comm=comm, rng=0)

# result.indices are global, and result.W holds this rank's rows.
squares = [np.sum((A_local - result.W @ rows(result.indices)) ** 2), np.sum(A_local**2)]
error, norm = np.sqrt(comm.allreduce(np.array(squares)))
if comm.rank == 0:
    print(f"rank {result.rank}, true error {error / norm:.1e}, on {comm.size} processes")
