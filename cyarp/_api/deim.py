"""Interpolation points for a reduced basis."""

import warnings
from typing import Any

import numpy as np

from .._base import rounding, validate
from .._base.types import MatrixLike, Seed, Subset
from .._engine.options import Options
from .._sources import as_source
from .._uses.deim.points import place_points
from .._uses.deim.product import Product
from .options import is_plain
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


def _product(value: MatrixLike, m: int, k: int) -> Product:
    if np.shape(value) not in ((m,), (m, m)):
        raise ValueError(f"product must have shape ({m},) or ({m}, {m}), got {np.shape(value)}")
    M: Any
    if np.ndim(value) == 1:
        M = validate.finite_array("product", value)
    elif (M := (source := as_source(value, "product")).sparse_everywhere()) is None:
        M = validate.finite_array("product", source.dense())
    else:
        validate.finite_array("product", M.data)
    if abs(M - M.conj().T).max() > rounding.entry_error(M.dtype) * abs(M).max():
        raise ValueError("product must be Hermitian, or as a vector real")
    if (product := Product.of(M.astype(np.result_type(M.dtype, float)))) is None:
        raise ValueError("product must be positive definite, or hold positive weights and zeros")
    if np.count_nonzero(product.roots) < k:
        raise ValueError(f"product must have at least {k} positive weights, one for each mode")
    if product.is_singular(M.dtype):
        warnings.warn(
            "product must be positive definite, but is singular up to rounding, so the constant "
            "means nothing: impose the boundary conditions, or add a mass matrix",
            RuntimeWarning,
            stacklevel=3,
        )
    return product


def deim(
    basis: MatrixLike,
    rank: int | None = None,
    *,
    points: int | None = None,
    product: MatrixLike | None = None,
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
    product : (m,) or (m, m) array_like or sparse matrix, optional
        The inner product of the space: weights, which may be zero, or a positive definite matrix
        such as a mass matrix, which is factored once. Distances, errors and `constant` are then in
        its norm.
    refine : bool, optional
        Take the pivots of QR, with W within 2. If False, the points are a volume sample, whose mean
        squared error is at most k + 1 times the squared distance.
    keep, exclude, progress, rng : optional
        As for `row_id`.

    Returns
    -------
    RowID
        Its `constant` is the 2-norm of ``pinv(U[indices])``, for U an orthonormal basis, or
        with a `product` the norm of interpolation in that. Its `error_estimate` is for the basis
        vectors themselves, so it is at rounding level.

    Warns
    -----
    RuntimeWarning
        If `keep` or `exclude` leaves points on which the basis is rank deficient, or if `product`
        is singular up to rounding.

    See Also
    --------
    row_id : Points from the snapshots themselves, with no basis.
    active_lstsq : Regression from few measurements.

    References
    ----------
    * Drmac and Gugercin, arXiv:1505.00370, for Q-DEIM.
    * Drmac and Saibaba, arXiv:1704.06606, for DEIM with an inner product.
    * Cortinovis and Kressner, "Adaptive randomized pivoting for column subset
      selection, DEIM, and low-rank approximation", arXiv:2412.13992.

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
    # Wrapping a small array would take a tenth of the time.
    is_bare = is_plain(basis) and basis.flags.forc and rank is product is None and not progress
    source: Any = basis if is_bare else as_source(basis, "basis", progress=progress)
    m, n = validate.matrix_shape("basis", source.shape)
    if rank is None and n > m:
        raise ValueError(f"basis must have no more columns than rows, got shape {source.shape}")
    k = n if rank is None else validate.rank("rank", rank, source.shape)
    count = k if points is None else validate.integer("points", points, k, m, "the number of rows")
    refine, axis = validate.flag("refine", refine, True), Axis.of(basis, source.shape, 0)
    keep, exclude = axis.constraints(keep, exclude, count, count)
    options = Options(count, "rejection", "basis", "arp", refine, keep=keep, exclude=exclude)
    if k < n:
        source = as_source(source.times(np.eye(n, k, dtype=source.dtype)), "basis")
    inner = None if product is None else _product(product, m, k)
    scaled = source if inner is None else inner.scaled(source)
    validate.seed(rng)
    found, constant = place_points(scaled, options, rng)
    found = found if inner is None else inner.unscaled(found, source)
    if (len(keep) or len(exclude)) and constant > max(m, 1 / rounding.eps(source.dtype)) ** 0.5:
        warnings.warn(_deficiency(options, constant), RuntimeWarning, stacklevel=2)
    elif inner is not None and inner.M is not None and found.W is not None:
        constant = inner.constant(found.indices, found.W.matrix())
    result = RowID._of(found, options, axis, source.shape)
    result.constant = constant
    return result
