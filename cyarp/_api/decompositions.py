"""Interpolative decompositions by rank or tolerance, and the selections alone."""

from .._base.types import Indices, MatrixLike, Seed, Subset
from .._uses.route import run
from .options import Arguments
from .results import ID, ColumnID, RowID, warn_unmet


def decomposed(
    kind: type[ID], A: MatrixLike, given: Arguments, progress: bool, rng: Seed, needs_w: bool = True
) -> ID:
    """For a public function, whose caller gets the warning. A W that is not needed may be empty."""
    source, options, axis = given.prepared(A, int(kind is ColumnID), progress)
    found = run(source, options, rng, "W" if needs_w else "error")
    if not found.converged:
        warn_unmet(found, options, axis, 3)
    return kind._of(found, options, axis, source.shape)


def row_id(
    A: MatrixLike,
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
) -> RowID:
    """Row interpolative decomposition, ``A ≈ W @ A[indices]``, by rank or by tolerance.

    Parameters
    ----------
    A : (m, n) array_like, DataFrame, sparse matrix, LinearOperator, EntryMatrix or on-disk array
        The matrix. It is never changed. Unless a method is named, only O((m + n)k) entries of an
        `EntryMatrix` are read, and the error is estimated from a few more.
    rank : int, optional
        How many rows to select, k. With a tolerance it is a cap.
    rtol, atol : float, optional
        Find a rank at which the error is at most ``max(rtol * norm(A), atol)``. An empty matrix
        then gets rank 0.
    norm : {"fro", 2}, optional
        The norm in which those are meant. The spectral norm can take far fewer rows where the
        spectrum decays slowly. It needs an adjoint, always projects, and takes a few
        more passes for a check that errs with a probability of 1e-10.
    method : {"skarp", "arp", "projarp", "skqr", "rpqr", "qr"}, optional
        The default refines the LU pivots of a sketch, in one pass and O(mn + (m + n)k^2). A block
        of up to about 560 x 560 gets pivoted QR, and "qr" asks for that at any size, in O(mnk).
        The three ARP methods draw an exact volume sample, and fit W on a sketch ("skarp"), on its
        basis ("arp", up to sqrt(k + 1) times less accurate) or on A ("projarp", in two passes and
        O(mnk)). "skqr" and "rpqr" are the paper's baselines.
    refine : bool, optional
        Select too many rows, drop the least useful, put the rest in order of usefulness, and keep
        W within 2. By default, only if no method is named or it is "qr", where False gives LAPACK's
        pivots. ``method="projarp", refine=True`` is the most accurate call.
    keep, exclude : array_like, optional
        Rows that must, or must not, be selected: indices, a boolean mask, or a DataFrame's labels.
        Kept rows come first and count toward the rank, so ``keep=old.indices`` extends a selection.
        The bound on W does not cover the columns of kept rows, nor excluded rows.
    oversample : int, optional
        Extra sketch columns, of which the best k directions are kept. No further pass.
    power_iters : int, optional
        Steps of iteration on the basis, at two passes and O(mnk) each.
    iteration : {"subspace", "krylov"}, optional
        "krylov" keeps the basis of every step, and takes the best directions of them all, at one
        more pass and `power_iters` + 1 times the memory.
    progress : bool, optional
        Show a progress bar on each pass over a dense or implicit A.
    rng : optional
        A seed or generator, as for `numpy.random.default_rng`.

    Returns
    -------
    RowID

    Warns
    -----
    ToleranceWarning
        If the cap or rounding errors keep the tolerance from being met.

    See Also
    --------
    column_id : The same for columns.
    select_rows : The indices alone.
    row_id_batch : Many small blocks at once.
    cur : Rows and columns together.

    References
    ----------
    * Epperly, "Adaptive randomized pivoting and volume sampling", arXiv:2510.02513.
    * Cortinovis and Kressner, "Adaptive randomized pivoting for column subset
      selection, DEIM, and low-rank approximation", arXiv:2412.13992.
    * Dong and Martinsson, arXiv:2104.05877, for the LU pivots of the default.

    Examples
    --------
    >>> x = np.linspace(0, 1, 300)
    >>> A = 1 / (x[:, None] + x + 1)
    >>> result = cyarp.row_id(A, rtol=1e-8, rng=0)
    >>> result.rank < 12
    True
    >>> bool(np.linalg.norm(A - result.W @ A[result.indices]) < 1e-8 * np.linalg.norm(A))
    True
    """
    return decomposed(RowID, A, Arguments.of(locals()), progress, rng)


def column_id(
    A: MatrixLike,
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
) -> ColumnID:
    """Column interpolative decomposition, ``A ≈ A[:, indices] @ W``.

    The parameters and costs are those of `row_id` on the transpose.

    Returns
    -------
    ColumnID

    See Also
    --------
    row_id : The parameters, and the references.
    select_columns : The indices alone.
    cyarp.interpolative.interp_decomp : With the interface of SciPy.

    Examples
    --------
    >>> A = np.exp(1j * np.outer(np.linspace(0, 1, 40), np.linspace(0, 2, 60)))
    >>> result = cyarp.column_id(A, 10, rng=0)
    >>> np.allclose(A[:, result.indices] @ result.W, A)
    True
    """
    return decomposed(ColumnID, A, Arguments.of(locals()), progress, rng)


def _selected(A: MatrixLike, side: int, given: Arguments, progress: bool, rng: Seed) -> Indices:
    source, options, axis = given.prepared(A, side, progress)
    found = run(source, options, rng, "rows")
    if not found.converged:
        warn_unmet(found, options, axis, 3)
    return found.indices


def select_rows(
    A: MatrixLike,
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
) -> Indices:
    """Return the indices that `row_id` selects with the same arguments.

    Unrefined and at a fixed rank, it does without W, and the three ARP methods select alike, in one
    pass and O(mn + mk^2). Otherwise W is still needed, to bound it or to check a tolerance.

    See Also
    --------
    row_id : The parameters, and W as well.
    volume_sample : A sample of the rows themselves, with no sketch.

    Examples
    --------
    >>> cyarp.select_rows([[0, 0], [1, 2], [0, 0]], 1, rng=0)
    array([1])
    """
    return _selected(A, 0, Arguments.of(locals()), progress, rng)


def select_columns(
    A: MatrixLike,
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
) -> Indices:
    """Return the indices that `column_id` selects with the same arguments.

    See Also
    --------
    column_id : W as well.
    cyarp.sklearn.ARPSelector : As a feature selector.

    Examples
    --------
    >>> cyarp.select_columns([[0, 0, 1], [0, 0, 2]], 1, rng=0)
    array([2])
    """
    return _selected(A, 1, Arguments.of(locals()), progress, rng)
