"""Compress all off-diagonal blocks of a kernel matrix in one batch, and multiply with them."""

import numpy as np
from scipy.spatial.distance import cdist

import cyarp

# The single-layer potential on a star-shaped curve, as in a boundary integral equation.
n, leaf, rtol = 2048, 64, 1e-8
angles = 2 * np.pi * np.arange(n) / n
points = (1 + 0.3 * np.cos(5 * angles))[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
K = -np.log(cdist(points, points) + np.eye(n) / n)

# Halve the curve again and again. Any two halves interact through a block of low rank.
pairs, size = [], n // 2
while size >= leaf:
    parts = [slice(start, start + size) for start in range(0, n, size)]
    pairs += [(parts[i], parts[i ^ 1]) for i in range(len(parts))]
    size //= 2
blocks = [K[pair] for pair in pairs]
results = cyarp.row_id_batch(blocks, rtol=rtol, rng=0)
skeletons = [block[result.indices] for block, result in zip(blocks, results, strict=True)]

x = np.random.default_rng(0).standard_normal(n)
y = np.concatenate([K[part, part] @ x[part] for part in parts])
for (rows, columns), result, skeleton in zip(pairs, results, skeletons, strict=True):
    y[rows] += result.interpolate(skeleton @ x[columns])

ranks, stored = [result.rank for result in results], n * leaf + 2 * sum(map(np.size, skeletons))
error = np.linalg.norm(y - K @ x) / np.linalg.norm(K @ x)
print(f"{len(blocks)} blocks of rank {min(ranks)} to {max(ranks)} hold {stored / n**2:.0%} of K")
print(f"relative error of the product: {error:.1e}")
assert error < 10 * rtol
