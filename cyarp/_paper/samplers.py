"""The exact samplers: a set-up, which gives a function that draws."""

from collections.abc import Callable

import numpy as np

from .._base import linalg, matrix, rounding
from .._base.types import Array, DType, Indices
from .._engine.sketch import check_norm, normalized
from .._sources import Source
from .._teams.serial import Team
from .orthonormalize import Basis, orthonormalize
from .spectrum import DOUBLE, RESOLVED, Spectrum, graded_spectrum
from .volume import VolumeSampler

Draw = Callable[[np.random.Generator], Indices]


def in_double(a: Array) -> Array:
    return a.astype(np.result_type(a, float), copy=False)


def _require_rank(k: int, name: str, rank: int) -> None:
    if k > rank:
        raise ValueError(
            f"every set of {k} rows of {name} has zero volume: k must be at most the numerical "
            f"rank of {name}, which is {rank}"
        )


def full_rank_sampler(X: Source, known: DType = DOUBLE) -> Draw:
    """For k equal to the number of columns, where the law depends only on the range of X.

    Columns count as dependent if they are so in the precision of the type `known`.
    """
    k = X.shape[1]
    X = X.compacted(k)
    stored = X.in_memory()
    if stored is None or isinstance(stored, np.ndarray):
        stored = normalized("X", in_double(X.dense()))
    else:
        stored = matrix.with_dtype(stored, np.result_type(X.dtype, float))
        norm = linalg.norm(stored.data[:, None])
        check_norm("X", norm, stored.dtype)
        stored = stored * rounding.unit_scale(norm, stored.dtype)
    basis, R = orthonormalize(stored, X.team)
    # Scaling a column changes neither the law nor the accuracy of QR, so it must not count here.
    R = R / np.maximum(np.abs(R).max(axis=0), np.finfo(R.dtype).tiny)
    if linalg.lapack("trcon", R)[0] <= max(RESOLVED, rounding.pivot_error(sum(X.shape), known)):
        spectrum = graded_spectrum(matrix.to_dense(stored), known)
        _require_rank(k, "X", spectrum.rank)
        basis = Basis(spectrum.vectors)
    sampler = VolumeSampler(basis, X.team)
    return lambda rng: X.placement.original_indices(sampler.draw(rng))


def mixture_sampler(spectrum: Spectrum, k: int, name: str) -> Draw:
    """A k-DPP is a mixture of projection DPPs: on k eigenvectors, weighted by their eigenvalues.

    table[j, i] is the logarithm of the elementary symmetric polynomial of degree j in the first i
    eigenvalues. The polynomials themselves overflow long before k is in the hundreds.
    """
    vectors, log_weights, rank = spectrum
    _require_rank(k, name, rank)
    table = np.full((k + 1, len(log_weights) + 1), -np.inf)
    table[0] = 0
    for j in range(1, k + 1):
        table[j, 1:] = np.logaddexp.accumulate(log_weights + table[j - 1, :-1])
    team = Team(len(vectors))

    def draw(rng: np.random.Generator) -> Indices:
        picked, end = [], len(log_weights)
        # Row j of the table is the cumulative law of the last of j picks.
        for j, log_u in zip(range(k, 0, -1), -rng.standard_exponential(k), strict=True):
            end = int(np.searchsorted(table[j, : end + 1], table[j, end] + log_u)) - 1
            picked.append(end)
        return VolumeSampler(Basis(vectors[:, picked]), team).draw(rng)

    return draw
