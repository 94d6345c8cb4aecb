"""The error of A ≈ left @ right on fresh entries: whole lines, a scattered block, and a band."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._base import linalg, products
from ..._base.types import Array, Indices
from ..._sources import Source
from ..interpolate import Pseudoinverse, damping_for
from ..sketch import normalized
from .lines import compressed

STANDARD_ERRORS = 2  # of margin, on the largest of three estimates
PROBES = 8  # random vectors, which tell a leverage score to within a factor of two
BAND = 64  # the side of the blocks along the diagonal


class Sampled(NamedTuple):
    """All in terms of unit * A."""

    error: float
    bound: float
    suspicion: Array  # for each row, the squared error that was seen in it


def _leverage(factor: Array, rng: np.random.Generator) -> Array:
    """Roughly, that of each row: near 1 if few others have its direction, however weak that is."""
    k, factor = factor.shape[1], normalized("", factor)
    sketch = products.adjoint(compressed(factor, rng))
    R = Pseudoinverse.of(sketch, damping_for(sketch, linalg.norm(sketch))).R
    mixed = np.asfortranarray(rng.standard_normal((min(k, PROBES), k)), factor.dtype)
    mixed = products.adjoint(products.solve_upper(mixed, R, adjoint=True))
    return linalg.squared_row_norms(products.matmul(factor, mixed))


def _on_rows(
    A: Source, left: Array, right: Array, unit: float, count: int, rng: np.random.Generator
) -> tuple[Indices, Array, Array]:
    """Some rows; their terms of an estimate of the squared error; and the squares in each column.

    They are a priority sample. Half of the weight is uniform, and half goes by the leverage in
    `left`: an error gathers where the approximation rests on few rows.
    """
    sizes = _leverage(left, rng) if left.size else np.zeros(len(left))
    sizes += sizes.mean() or 1
    rows, cut = A.team.top(sizes / (1 - rng.random(len(sizes))), count)
    residual = products.matmul(right.T, left[rows].T, subtract_from=A.rows(rows).T)
    terms = linalg.squared_row_norms(residual.T, unit) * np.maximum(cut / sizes[rows], 1)
    return rows, terms, linalg.squared_row_norms(residual, unit)


def _scattered(size: int, count: int, rng: np.random.Generator) -> tuple[Indices, Array]:
    """Both ends of range(size) and a sample between them, and how many indices each stands for."""
    count, end = min(count, size), count // 8
    inner = end + np.arange(count - 2 * end + 1) * (size - 2 * end) // max(count - 2 * end, 1)
    edges = np.r_[:end, inner, size - end + 1 : size + 1] if count < size else np.arange(size + 1)
    return rng.integers(edges[:-1], edges[1:]), np.diff(edges)


def _residual(A: Source, left: Array, right: Array, rows: Indices, columns: Indices) -> Array:
    return products.matmul(right.T, left.T, subtract_from=A.block(rows, columns).T).T


def _on_band(A: Source, left: Array, right: Array, unit: float) -> Array:
    """The squares in each row, in blocks that run from corner to corner."""
    count = min(math.ceil(math.sqrt(math.prod(A.shape)) / BAND), *A.shape)
    down, across = (pairwise(np.arange(count + 1) * side // count) for side in A.shape)
    squares = np.empty(A.shape[0])
    for (top, bottom), (first, last) in zip(down, across, strict=True):
        rows, columns = np.arange(top, bottom), np.arange(first, last)
        residual = _residual(A, left[top:bottom], right[:, first:last], rows, columns)
        squares[top:bottom] = linalg.squared_row_norms(residual, unit)
    return squares


def sampled_error(
    A: Source,
    left: Array,
    right: Array,
    unit: float,
    count: int,
    band: bool,
    rng: np.random.Generator,
) -> Sampled:
    """From `count` rows, as many columns, and a block of nearly as many entries.

    The block shows a part that is too small for the lines to hit, and takes in all four corners.
    With `band`, at most 32 (m + n) more entries show a still smaller part on the diagonal.
    """
    lines, by_rows, _ = _on_rows(A, left, right, unit, count, rng)
    _, by_columns, seen = _on_rows(A.transposed(), right.T, left.T, unit, count, rng)
    seen[lines] += by_rows * (count / len(seen))

    side = max(math.isqrt(3 * count * sum(A.shape) // 4), 8)
    (rows, down), (columns, across) = (_scattered(size, side, rng) for size in A.shape)
    residual = _residual(A, left[rows], right[:, columns], rows, columns)
    squares = linalg.squared_row_norms(residual * np.sqrt(across), unit)
    seen[rows] += squares

    near = _on_band(A, left, right, unit) if band else np.zeros(1)
    terms = by_rows, by_columns, squares * down
    known = max(near.sum(), linalg.squared_row_norms(residual, unit).sum())
    estimate = sum(t.sum() for t in terms) / len(terms)
    bound = max(t.sum() + STANDARD_ERRORS * linalg.standard_error(t) for t in terms)
    return Sampled(math.sqrt(max(estimate, known)), math.sqrt(bound + near.sum()), seen + near)
