"""Many decompositions in one call."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base import validate
from .._base.progress import tracked
from .._base.threads import spans
from .._base.types import MatrixLike, Seed, Subset
from .._engine import block as qr
from .._engine.options import Decomposition, Options
from .._engine.wide import Found
from .._uses.route import choose_route, follow
from .options import Arguments, is_plain
from .results import ID, ColumnID, RowID, warn_unmet
from .subsets import Axis

UPDATES = 100  # of a progress bar


def _named(error: Exception, number: int) -> Exception:
    if isinstance(error, (ValueError, TypeError)) and len(error.args) == 1:
        error.args = (f"blocks[{number}]: {error}",)
    else:
        error.add_note(f"This happened in blocks[{number}].")
    return error


def _listed(blocks: Any) -> list[MatrixLike]:
    ndim = getattr(blocks, "ndim", 3)
    holds_objects = isinstance(blocks, np.ndarray) and blocks.dtype == object and ndim == 1
    if not (np.iterable(blocks) and (ndim == 3 or holds_objects)):
        got = f"shape {blocks.shape}" if hasattr(blocks, "shape") else type(blocks).__name__
        raise TypeError(f"blocks must be a sequence of matrices or a 3-D array, got {got}")
    return list(blocks)


def _batch(kind: type[ID], blocks: Any, given: Arguments, progress: bool, rng: Seed) -> list[ID]:
    side, blocks, most = int(kind is ColumnID), _listed(blocks), validate.BLAS_INT_MAX
    if np.ndim(given.rank):
        raise TypeError(f"rank must be one integer for all blocks, got {given.rank!r}")
    if given.rank is not None:
        validate.rank("rank", given.rank, None)
    given._replace(keep=None, exclude=None).checked((most, most), Axis(most))  # even with no block
    entropy: list[int] = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    checked: list[tuple[Options, Axis, tuple[int, ...]]] = []
    alike: dict[object, tuple[Options, Axis, tuple[int, ...]]] = {}
    results: dict[int, ID] = {}
    unmet: dict[int, Decomposition] = {}

    def start(number: int) -> qr.Task | None:
        """The task of a block for pivoted QR. Any other is decomposed at once."""
        block = blocks[number]
        like = block.shape if is_plain(block) else None
        if known := alike.get(like):  # checking it would take a fifth of its time
            checked.append(known)
            return qr.task(block.T if side else block, known[0])
        A, options, axis = given.prepared(block, side)
        checked.append((options, axis, A.shape))
        if (route := choose_route(A, options)) == "qr" and options.rank:
            if like:
                alike[like] = checked[-1]
            return qr.task(A if isinstance(A, np.ndarray) else A.dense(), options)
        finish(number, follow(route, A, options, [*entropy, number]))
        return None

    def finish(number: int, found: Decomposition) -> None:
        results[number] = kind._of(found, *checked[number])
        if not found.converged:
            unmet[number] = found

    def finish_task(number: int, found: Found) -> None:
        try:
            finish(number, qr.packaged("A", found))
        except ValueError as error:
            raise _named(error, number) from None

    size = len(blocks) // UPDATES + 1 if progress else len(blocks) + 1
    for some in tracked(spans(len(blocks), size), "decomposing", progress):
        tasks = {}
        for number in range(some.start, some.stop):
            try:
                if task := start(number):
                    tasks[number] = task
            except Exception as error:
                _named(error, number)
                raise
        qr.solve_all(tasks, finish_task)

    for number in sorted(unmet):
        warn_unmet(unmet[number], *checked[number][:2], 3, prefix=f"blocks[{number}]: ")
    return [results[number] for number in range(len(blocks))]


def row_id_batch(
    blocks: Iterable[MatrixLike],
    rank: int | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    norm: str | int = "fro",
    method: str | None = None,
    refine: bool | None = None,
    keep: Subset = None,
    exclude: Subset = None,
    oversample: int = 0,
    power_iters: int = 0,
    iteration: str = "subspace",
    progress: bool = False,
    rng: Seed = None,
) -> list[RowID]:
    """`row_id` of each block, with the same options.

    By default, small blocks are spread over cyarp's threads without the GIL, at O(mnk) each. Large
    blocks, and those of a named method, go one after another, each on all threads and with a random
    stream of its own. The results do not depend on the thread count.

    Parameters
    ----------
    blocks : sequence of matrices, or (count, m, n) array
        Their shapes, types and storage may differ. An error or a warning names its block.
    rank, rtol, atol, norm, method, refine, keep, exclude, oversample, power_iters, iteration, rng
        As for `row_id`. `rtol` is relative to each block's own norm.
    progress : bool, optional
        Show one progress bar for the whole batch.

    Returns
    -------
    list of RowID

    See Also
    --------
    row_id : One matrix.
    column_id_batch : The same for columns.

    Examples
    --------
    >>> blocks = [np.ones((5, 4)), np.eye(3), np.zeros((0, 2))]
    >>> [result.rank for result in cyarp.row_id_batch(blocks, rtol=1e-9)]
    [1, 3, 0]
    """
    return _batch(RowID, blocks, Arguments.of(locals()), progress, rng)


def column_id_batch(
    blocks: Iterable[MatrixLike],
    rank: int | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    norm: str | int = "fro",
    method: str | None = None,
    refine: bool | None = None,
    keep: Subset = None,
    exclude: Subset = None,
    oversample: int = 0,
    power_iters: int = 0,
    iteration: str = "subspace",
    progress: bool = False,
    rng: Seed = None,
) -> list[ColumnID]:
    """`column_id` of each block. The parameters and costs are those of `row_id_batch`.

    Returns
    -------
    list of ColumnID

    See Also
    --------
    column_id : One matrix.
    row_id_batch : The same for rows.

    Examples
    --------
    >>> [result.W.shape for result in cyarp.column_id_batch(np.ones((2, 5, 4)), 1)]
    [(1, 4), (1, 4)]
    """
    return _batch(ColumnID, blocks, Arguments.of(locals()), progress, rng)
