"""The picture of error against rank."""

from typing import Any

import numpy as np

from .._base import validate
from .._base.types import MatrixLike, Seed, Subset
from .._engine.cross import widen
from .._engine.cross.lines import Lines, padded
from .._engine.default import search
from .._engine.goal import Rank
from .._sources import EntrySource, wrap
from .._uses import tall
from .options import Arguments
from .results import ColumnID, RowID
from .subsets import Axis

USUAL_RANK, LEAST_RANK = 50, 10  # up to which the curve goes: alone, and beside a result


def plot_errors(
    A: MatrixLike,
    rank: int | None = None,
    *,
    result: RowID | ColumnID | None = None,
    rtol: float | None = None,
    columns: bool | None = None,
    keep: Subset = None,
    exclude: Subset = None,
    ax: Any = None,
    progress: bool = False,
    rng: Seed = None,
) -> Any:
    """Draw the relative Frobenius error against the number of rows, to help in choosing a rank.

    It costs about as much as one `row_id` at the largest rank. That selection is put in order of
    usefulness, and the curve is the estimated error of projecting A on its first rows. A call for
    one rank alone can do better by a rank or two, or worse by the loss in its fit.
    It needs Matplotlib.

    Parameters
    ----------
    A : (m, n) matrix
        Anything that `row_id` takes.
    rank : int, optional
        Where the curve ends. By default at 50, or twice the rank of `result`, if A allows.
    result : RowID or ColumnID, optional
        A decomposition of A, to be marked with a star.
    rtol : float, optional
        A tolerance, to be drawn as a line.
    columns : bool, optional
        Whether to select columns. By default, only if `result` is a `ColumnID`.
    keep, exclude, progress, rng : optional
        As for `row_id`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        Its first new line holds the ranks and errors.

    See Also
    --------
    row_id : Finds the rank for a tolerance by itself.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> ax = cyarp.plot_errors(np.diag([4.0, 3.0]), ax=Figure().subplots(), rng=0)
    >>> ax.lines[0].get_xydata().round(9).tolist()
    [[1.0, 0.6], [2.0, 0.0]]
    """
    if isinstance(A, (RowID, ColumnID)) or not isinstance(result, (RowID, ColumnID, type(None))):
        raise TypeError("A must be the matrix, and result a RowID or ColumnID of it, or None")
    pyplot = (
        None
        if ax is not None
        else validate.optional_module("matplotlib.pyplot", "cli", "plot_errors")
    )
    rtol, side = (
        validate.tolerance("rtol", rtol, 1),
        int(validate.flag("columns", columns, isinstance(result, ColumnID))),
    )
    source = Arguments().source(A, progress)
    axis = Axis.of(A, source.shape, side)
    keep, exclude = axis.constraints(keep, exclude, 1, min(source.shape))
    if rank is None:
        rank = USUAL_RANK if result is None else max(2 * result.rank, LEAST_RANK)
        rank = min(max(rank, 2 * len(keep)), *source.shape, axis.size - len(exclude))
    options = Arguments(rank, keep=keep, exclude=exclude).checked(source.shape, axis)
    source, k = source.transposed() if side else source, options.rank
    generator, width = np.random.default_rng(rng), widen.width_for(k)
    if isinstance(source, EntrySource) and widen.is_worth_skipping(source, width, options):
        lines = Lines(source, padded(keep, width, source.shape[0], generator))
        source = wrap(widen.swept(lines, 1, generator).cross(generator, needs_v=False, last=True).Y)
    source = tall.streamed(source, options) if tall.should_stream(source, options) else source
    search(goal := Rank(source, options, generator))
    errors = goal.prefix_errors()

    ax = ax if pyplot is None else pyplot.subplots(layout="constrained")[1]
    ranks = np.arange(len(keep) or 1, k + 1)
    ax.plot(
        ranks, errors[ranks], ".-" if k <= USUAL_RANK else "-", label=f"the most useful {axis.noun}"
    )
    if result is not None:
        ax.plot(result.rank, result.error_estimate, "*", markersize=15, label="this result")
    if rtol:
        ax.axhline(rtol, color="gray", linestyle="--", label="tolerance")
    if errors[ranks].any():
        ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="rank", ylabel="estimated relative error")
    ax.locator_params("x", integer=True)
    ax.grid(alpha=0.3)
    ax.legend()
    return ax
