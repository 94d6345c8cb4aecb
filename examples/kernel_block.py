"""Compress the interaction between two clusters of points to a tolerance."""

import numpy as np
from scipy.spatial.distance import cdist

import cyarp

rng = np.random.default_rng(0)
targets, sources = rng.random((1500, 3)), rng.random((1000, 3)) + np.array([2, 0, 0])
distances = cdist(targets, sources)
A = np.exp(5j * distances) / distances  # the Helmholtz kernel

for rtol in (1e-4, 1e-8, 1e-12):
    result = cyarp.row_id(A, rtol=rtol, rng=rng)
    error = np.linalg.norm(A - result.W @ A[result.indices]) / np.linalg.norm(A)
    print(f"rtol {rtol:.0e}: rank {result.rank:3}, true error {error:.1e}")

# The field at every target follows from the field at the selected ones.
charges = rng.standard_normal(len(sources))
field = result.interpolate(A[result.indices] @ charges)
print(f"largest error in the field: {abs(field - A @ charges).max():.1e}")
