"""Interpolative decompositions of a Dask array that leave everything tall on the cluster."""

from typing import Any

import numpy as np

from ._api.options import Arguments
from ._api.results import ID, ColumnID, RowID, warn_unmet
from ._api.subsets import Axis
from ._base import foreign, validate
from ._base.deferred import Deferred
from ._base.types import Array, MatrixLike, Seed, Subset
from ._engine.interpolant import Interpolant
from ._engine.options import Decomposition, Options
from ._sources import Source
from ._sources.lazy import LazySource, is_lazy
from ._sources.streamed import ChunkStream
from ._uses import route, tall

_ARRAY = validate.optional_module("dask.array", "dask", "cyarp.dask")

__all__ = ["column_id", "row_id"]

_TALL = 8  # rows for each column, from which it pays to bring the chunks of a row together


class _LazyInterpolant(Interpolant):
    def times(self, X: Array) -> Any:
        return self.B @ X


def _is_tall(A: Source, options: Options) -> bool:
    """Otherwise a sketch is not much larger than the selected rows, and the client takes it."""
    if not (isinstance(A, LazySource) and route.choose_route(A, options) == "sketch"):
        return False
    return A.shape[0] > A.shape[1] * (_TALL if len(A.layer().across) > 1 else 1)


def _lazily(A: Source, options: Options, heights: Any, rng: Seed) -> tuple[Decomposition, Any]:
    if _is_tall(A, options):
        found = route.by_sketch(A := tall.streamed(A, options), options, np.random.default_rng(rng))
    else:
        found = route.run(A, options, rng)
    if isinstance(found.W, Deferred) and isinstance(A.team, ChunkStream):
        return found, A.team.lazily(found.W.matrix())
    assert found.W is not None
    W = found.W.matrix()
    return found, _ARRAY.from_array(W, (heights, W.shape[1:]), name=False)


def _decomposed(kind: type[ID], A: MatrixLike, given: Arguments, rng: Seed) -> ID:
    array, side = foreign.unwrapped("A", A), int(kind is ColumnID)
    if not is_lazy(array):
        raise TypeError(
            f"A must be a Dask array, got {type(A).__name__}: call dask.array.from_array on it, "
            f"or cyarp.{'column_id' if side else 'row_id'}"
        )
    source = given.source(array, False)
    if source.shape[0] * source.shape[1] and not isinstance(source, LazySource):
        raise ImportError("cyarp.dask needs cyarp on the workers too; cyarp.row_id does not")
    axis = Axis.of(A, source.shape, side)
    options, source = given.checked(source.shape, axis), source.transposed() if side else source
    found, W = _lazily(source, options, array.chunks[side], rng)
    if not found.converged:
        warn_unmet(found, options, axis, 3)
    return kind._of(found._replace(W=_LazyInterpolant.whole(W)), options, axis, source.shape)


def row_id(
    A: MatrixLike,
    rank: int | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    keep: Subset = None,
    exclude: Subset = None,
    rng: Seed = None,
) -> RowID:
    """`cyarp.row_id` for a tall Dask array, with W as a lazy Dask array.

    It runs the default on the current scheduler. The client's memory and traffic do not grow with
    the number of rows, and nothing is left on the workers. At a fixed rank, a seed selects the same
    rows as in `cyarp.row_id`, whatever the chunks.

    Parameters
    ----------
    A : (m, n) dask.array.Array
        Dense, or with SciPy sparse chunks. It is read about five times, so ``persist`` it if its
        chunks are costly and fit the cluster. A whole row of chunks must fit a worker.
    rank, rtol, atol, keep, exclude, rng : optional
        As for `cyarp.row_id`.

    Returns
    -------
    RowID
        `indices` is a NumPy array. `W`, and what `interpolate` returns, are Dask arrays with the
        row chunks of A, which read A again when they are computed.

    Warns
    -----
    ToleranceWarning
        If the cap or rounding errors keep the tolerance from being met.

    See Also
    --------
    cyarp.row_id : The other methods and options, with W in memory.

    Examples
    --------
    >>> import cyarp.dask, dask.array as da
    >>> x = da.linspace(1, 2, 100_000, chunks=25_000)
    >>> A = 1 / (x[:, None] + np.arange(30))
    >>> result = cyarp.dask.row_id(A, rtol=1e-8, rng=0)
    >>> bool(abs(A - result.W @ A[result.indices]).max().compute() < 1e-6)
    True
    """
    return _decomposed(RowID, A, Arguments(rank, rtol, atol, keep=keep, exclude=exclude), rng)


def column_id(
    A: MatrixLike,
    rank: int | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    keep: Subset = None,
    exclude: Subset = None,
    rng: Seed = None,
) -> ColumnID:
    """`row_id` for the transpose: ``A ≈ A[:, indices] @ W``, with the column chunks of A in W.

    Examples
    --------
    >>> import cyarp.dask, dask.array as da
    >>> A = da.ones((3, 200_000), chunks=50_000)
    >>> cyarp.dask.column_id(A, rtol=1e-8, rng=0).W.shape
    (1, 200000)
    """
    return _decomposed(ColumnID, A, Arguments(rank, rtol, atol, keep=keep, exclude=exclude), rng)
