"""Active linear regression by volume sampling (the paper's Theorem 3.2)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base import linalg, validate
from .._base.types import Array, Indices, MatrixLike, Seed
from .._paper.samplers import full_rank_sampler
from .._sources import as_source
from .sampling import repeated


@dataclass(frozen=True, eq=False)
class ActiveFit:
    """The result of `active_lstsq`.

    Attributes
    ----------
    coef : (k,) or (k, p) ndarray
        The mean of the solutions on each sample.
    indices : ndarray of intp
        The rows whose labels were read, each once, in the order first selected.
    samples : (repeats, k) ndarray of intp
        The rows of each sample.

    Examples
    --------
    >>> cyarp.active_lstsq([[0.0], [2.0]], [7.0, 6.0], rng=0)
    ActiveFit(coef=array([3.]), indices=array([1]), samples=array([[1]]))
    """

    coef: Array
    indices: Indices
    samples: Indices


def active_lstsq(
    X: MatrixLike,
    y: ArrayLike | Callable[[Indices], ArrayLike],
    *,
    repeats: int = 1,
    rng: Seed = None,
) -> ActiveFit:
    """Approximate the least-squares solution of ``X @ coef ≈ y`` from few entries of y.

    Each repeat solves the system exactly on a volume sample of k rows. The mean is unbiased, and
    its expected squared residual is at most ``1 + k / repeats`` times the least possible. The cost
    is O(mk^2 + repeats * k^3).

    Parameters
    ----------
    X : (m, k) array_like or sparse matrix
        Inputs, with linearly independent columns.
    y : (m,) or (m, p) array_like, or callable
        The labels, or a function from an array of distinct row indices to their labels. The
        function is called once. Entries that are not selected may be NaN.
    repeats : int, optional
        How many independent samples to average.
    rng : optional
        A seed or generator, as for `numpy.random.default_rng`.

    Returns
    -------
    ActiveFit

    See Also
    --------
    volume_sample : How the rows are drawn.
    deim : Deterministic points, with a bound for every right-hand side.

    References
    ----------
    * Epperly, "Adaptive randomized pivoting and volume sampling", arXiv:2510.02513.

    Examples
    --------
    >>> x = np.linspace(0, 1, 1000)
    >>> fit = cyarp.active_lstsq(np.vander(x, 2), lambda i: 3 * x[i] + 1, rng=0)
    >>> fit.coef, len(fit.indices)
    (array([3., 1.]), 2)
    """
    source = as_source(X, "X")
    if source.shape[0] < source.shape[1]:
        raise ValueError(f"X must have no more columns than rows, got shape {source.shape}")
    repeats = validate.integer("repeats", repeats, 1)
    ask = y if callable(y) else validate.operand("y", y, source.shape[0]).__getitem__
    # Columns that only rounding keeps apart would give coefficients without meaning.
    draw = full_rank_sampler(source, source.dtype)
    samples = repeated(draw, source.shape[1], repeats, rng)

    distinct, first, places = np.unique(samples, return_index=True, return_inverse=True)
    order = np.argsort(first)
    indices, places = distinct[order], np.argsort(order)[places.reshape(samples.shape)]
    name = "y at the selected rows"
    labels = validate.finite_array(name, validate.operand(name, ask(indices.copy()), len(indices)))
    dtype = np.result_type(source.dtype, labels)
    rows, labels = source.rows(indices).astype(dtype), labels.astype(dtype)
    coef = np.mean([linalg.solve(rows[sample], labels[sample]) for sample in places], axis=0)
    return ActiveFit(coef, indices, samples)
