"""Interpolation points for a reduced basis."""

import warnings

import numpy as np

from .._base import rounding, validate
from .._base.types import MatrixLike, Seed, Subset
from .._drivers.options import Options
from .._drivers.points import place_points
from .._sources import as_source
from .results import RowID
from .subsets import Axis


def _deficiency(options: Options, constant: float) -> str:
    cures = {
        "keep": "ask for more `points` than modes",
        "exclude": "exclude fewer rows, which no number of `points` can make up for",
    }
    cures = {name: cure for name, cure in cures.items() if len(getattr(options, name))}
    return (
        f"with this {' and '.join(cures)}, the basis is rank deficient on the {options.rank} "
        f"points (the constant is {constant:.1e}): {', or '.join(cures.values())}, or lower "
        "the rank"
    )


def deim(
    basis: MatrixLike,
    rank: int | None = None,
    *,
    points: int | None = None,
    refine: bool = True,
    keep: Subset = None,
    exclude: Subset = None,
    progress: bool = False,
    rng: Seed = None,
) -> RowID:
    """Interpolation points for a reduced basis: ``f ≈ result.interpolate(f[result.indices])``.

    For any f, the error is at most ``result.constant`` times the distance from f to the span of
    the basis. The cost is O(mk^2), and O(mk) for each further point.

    Parameters
    ----------
    basis : (m, n) array_like, DataFrame or sparse matrix
        Columns that span the reduced space, with n <= m. They need not be orthonormal.
    rank : int, optional
        Use only the first k columns; all by default.
    points : int, optional
        How many points, from k to m; k by default. With more than k, W is the least-squares fit
        ``U @ pinv(U[indices])``, which is less sensitive to noise, and does not interpolate.
    refine : bool, optional
        Take the pivots of QR, with W within 2. If False, the points are a volume sample, whose mean
        squared error is at most k + 1 times the squared distance.
    keep, exclude, progress, rng : optional
        As for `row_id`.

    Returns
    -------
    RowID
        Its `constant` is the 2-norm of ``pinv(U[indices])``, for U an orthonormal basis. Its
        `error_estimate` is for the basis vectors themselves, so it is at rounding level.

    Warns
    -----
    RuntimeWarning
        If `keep` or `exclude` leaves points on which the basis is rank deficient.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 200)
    >>> points = cyarp.deim(np.vander(x, 12), rng=0)
    >>> f = np.exp(x)
    >>> np.allclose(points.interpolate(f[points.indices]), f)
    True
    >>> cyarp.deim(np.vander(x, 12), points=30, rng=0).constant < points.constant
    True
    """
    source = as_source(basis, "basis", progress=progress)
    m, n = source.shape
    if rank is None and n > m:
        raise ValueError(f"basis must have no more columns than rows, got shape {source.shape}")
    k = n if rank is None else validate.rank("rank", rank, source.shape)
    count = k if points is None else validate.integer("points", points, k, m, "the number of rows")
    refine, axis = validate.flag("refine", refine, True), Axis.of(basis, source.shape, 0)
    keep, exclude = axis.constraints(keep, exclude, count, count)
    options = Options(count, "rejection", "basis", "arp", refine, keep=keep, exclude=exclude)
    if k < n:
        source = as_source(source.times(np.eye(n, k, dtype=source.dtype)), "basis")
    found, constant = place_points(source, options, np.random.default_rng(rng))
    if (len(keep) or len(exclude)) and constant > max(m, 1 / rounding.eps(source.dtype)) ** 0.5:
        warnings.warn(_deficiency(options, constant), RuntimeWarning, stacklevel=2)
    result = RowID._of(found, options, axis, source.shape)
    result.constant = constant
    return result
