"""Kernel matrices of points, with scikit-learn's names and parameters."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from .._base import linalg, matrix, products, validate
from .._base.threads import map_spans, spans
from .._base.types import CSR, Array, Indices, MatrixLike
from .._kernels import sketch
from .._sources.entries import EntryMatrix

# |x|^2 + |y|^2 - 2 x.y is several times faster than differences, but its rounding error grows with
# the squares. Up to this many times 1 / gamma, that costs the entries two digits at the most.
LARGEST_SQUARES = 128
PAIRS = 1 << 14  # of sparse points that are subtracted at a time

Formula = Callable[[Any, Any], Array]
Prepared = tuple[Formula, Any, Any]  # a function of two blocks of points, and the points


def _products(X: Array, Y: Array) -> Array:
    return products.matmul(Y, X.T).T


def _exp_products(X: Array, Y: Array) -> Array:
    sketch.decay(values := _products(X, Y))
    return values


def _exp_lines(X: Array, Y: Array, is_flipped: bool, lines: Indices, out: Array) -> None:
    """Whole rows of `_exp_products`, or columns, where they are wanted. All are finite."""
    X, Y = (Y, X) if is_flipped else (X, Y)
    products.matmul(Y, X[lines].T, out=out.T)
    map_spans(lambda some: sketch.decay(out[some]), len(out), out.size)


def _decay(distances: Formula, gamma: float, X: Array, Y: Array) -> Array:
    exponents = distances(X, Y)
    exponents *= -gamma
    return np.exp(exponents, out=exponents)


def _chi_squares(X: Array, Y: Array, sign: int = 1) -> Array:
    out = np.zeros((len(X), len(Y)))
    for x, y in zip(X.T[:, :, None], Y.T, strict=True):
        total = x + y
        out += (x - y) ** 2 / np.where(total, total, 1)
    return sign * out


def _power(gamma: float, coef0: float, degree: float, X: Array, Y: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):  # the entry is then reported
        return (gamma * _products(X, Y) + coef0) ** degree


def _tanh(gamma: float, coef0: float, X: Array, Y: Array) -> Array:
    return np.asarray(np.tanh(gamma * _products(X, Y) + coef0))


def _rbf(X: Array, Y: Array, *, gamma: float) -> Prepared:
    centre = Y.mean(axis=0) if len(Y) else 0
    U, V = ((points - centre) * math.sqrt(2 * gamma) for points in (X, Y))
    u, v = (linalg.squared_row_norms(points)[:, None] / 2 for points in (U, V))
    if not u.max(initial=0) + v.max(initial=0) <= LARGEST_SQUARES:
        return partial(_decay, partial(cdist, metric="sqeuclidean"), gamma), X, Y
    return _exp_products, np.hstack([U, -u, np.ones_like(u)]), np.hstack([V, np.ones_like(v), -v])


def _sparse_squares(gamma: float, X: CSR, Y: CSR) -> Array:
    """Squared distances. Differences are taken only where the expansion loses digits that count."""
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = matrix.squared_row_norms(X)[:, None] + matrix.squared_row_norms(Y)
        out = np.maximum(sizes - 2 * (X @ Y.T).toarray(), 0)
        is_sound = (out > sizes / 8) | (gamma * sizes <= LARGEST_SQUARES)
    rows, columns = np.nonzero(~is_sound)
    for some in spans(len(rows), PAIRS):
        out[rows[some], columns[some]] = matrix.squared_row_norms(X[rows[some]] - Y[columns[some]])
    return np.asarray(out)


def _laplacian(X: Array, Y: Array, *, gamma: float) -> Prepared:
    return partial(_decay, partial(cdist, metric="cityblock"), gamma), X, Y


def _linear(X: Array, Y: Array) -> Prepared:
    return _products, X, Y


def _polynomial(
    X: Array, Y: Array, *, gamma: float, degree: float = 3, coef0: float = 1
) -> Prepared:
    return partial(_power, gamma, coef0, degree), X, Y


def _sigmoid(X: Array, Y: Array, *, gamma: float, coef0: float = 1) -> Prepared:
    return partial(_tanh, gamma, coef0), X, Y


def _cosine(X: Array, Y: Array) -> Prepared:
    u, v = (np.hypot.reduce(abs(points), axis=1, keepdims=True) for points in (X, Y))
    return _products, X / np.where(u, u, 1), Y / np.where(v, v, 1)


def _histograms(X: Array, Y: Array) -> tuple[Array, Array]:
    if (least := min(X.min(initial=0), Y.min(initial=0))) < 0:
        raise ValueError(f"a chi2 kernel needs points without negative values, got {least}")
    return X, Y


def _additive_chi2(X: Array, Y: Array) -> Prepared:
    return partial(_chi_squares, sign=-1), *_histograms(X, Y)


def _chi2(X: Array, Y: Array, *, gamma: float = 1) -> Prepared:
    return partial(_decay, _chi_squares, gamma), *_histograms(X, Y)


KERNELS: dict[str, Callable[..., Prepared]] = {
    "rbf": _rbf,
    "laplacian": _laplacian,
    "linear": _linear,
    "poly": _polynomial,
    "polynomial": _polynomial,
    "sigmoid": _sigmoid,
    "cosine": _cosine,
    "chi2": _chi2,
    "additive_chi2": _additive_chi2,
}
UNIT_DIAGONAL = ("rbf", "laplacian", "chi2")


def _entries(formula: Formula, X: Any, Y: Any, rows: Indices, columns: Indices) -> Array:
    if type(X) is type(Y) is np.ndarray:  # three times as fast as indexing
        return formula(X.take(rows, 0), Y.take(columns, 0))
    return formula(X[rows], Y[columns])


def _points(name: str, value: MatrixLike, for_callable: bool) -> Any:
    """CSR or an ndarray. A caller's function may take points of any kind."""
    if validate.is_sparse(value):
        return csr_array(value)
    points = validate.array(name, value) if for_callable else validate.finite_array(name, value)
    if points.ndim == 1 and not for_callable:
        points = points[:, None]
    if not (points.ndim if for_callable else points.ndim == 2 and points.shape[1]):
        raise ValueError(f"{name} must have a row for each point, got shape {points.shape}")
    return points


def _parameters(kernel: str, given: dict[str, Any], features: int) -> dict[str, float]:
    """Checked, and with the default of gamma."""
    known = dict(list(inspect.signature(KERNELS[kernel]).parameters.items())[2:])
    if unknown := [name for name in given if name not in known]:
        takes = ", ".join(known) or "no parameters"
        raise TypeError(f"the kernel {kernel!r} takes {takes}, got {unknown[0]}")
    values = {
        name: validate.real(name, value, -math.inf if name == "coef0" else 0)
        for name, value in given.items()
        if value is not None
    }
    if "gamma" in known and known["gamma"].default is inspect.Parameter.empty:
        values.setdefault("gamma", 1 / features)
    return values


def _named(kernel: str, X: Any, Y: Any, given: dict[str, Any]) -> Prepared:
    if X.shape[1] != Y.shape[1]:
        raise ValueError(f"X and Y must have as many columns, got {X.shape[1]} and {Y.shape[1]}")
    if "c" in (X.dtype.kind, Y.dtype.kind):
        raise TypeError(f"the kernel {kernel!r} needs real points, got complex ones")
    parameters = _parameters(kernel, given, X.shape[1])
    U = X.astype(float)  # a copy, so that later changes to the points do not reach the matrix
    V = U if Y is X else Y.astype(float)
    if validate.is_sparse(X) or validate.is_sparse(Y):
        if kernel == "rbf":
            U, V = (matrix.merged(csr_array(points)) for points in (U, V))
            for name, points in ("X", U), ("Y", V):
                validate.finite_array(name, points.data)
            gamma = parameters["gamma"]
            return partial(_decay, partial(_sparse_squares, gamma), gamma), U, V
        pairwise = validate.optional_module(
            "sklearn.metrics", "sklearn", "a kernel on sparse points"
        )
        return partial(pairwise.pairwise_kernels, metric=kernel, **parameters), U, V
    return KERNELS[kernel](np.ascontiguousarray(U), np.ascontiguousarray(V), **parameters)


def kernel_matrix(
    X: MatrixLike,
    Y: MatrixLike | None = None,
    *,
    kernel: str | Callable[..., Any] = "rbf",
    **parameters: Any,
) -> EntryMatrix:
    """The matrix of ``kernel(X[i], Y[j])``, whose entries are computed only when they are read.

    Parameters
    ----------
    X : (m, d) array_like or sparse matrix
        A point in each row. A vector is m points on a line. Sparse points need scikit-learn,
        except for "rbf".
    Y : (n, d) array_like or sparse matrix, optional
        By default, X.
    kernel : str or callable, optional
        "rbf", "laplacian", "linear", "poly", "polynomial", "sigmoid", "cosine", "chi2" or
        "additive_chi2", as in scikit-learn's ``pairwise_kernels``. Or a function that takes two
        *blocks* of points, such as ``X[rows]`` and ``Y[columns]``, and returns their matrix.
    **parameters
        ``gamma``, ``degree`` and ``coef0``, with scikit-learn's defaults; or whatever the function
        takes.

    Returns
    -------
    EntryMatrix
        Of single precision if the kernel is named and the points are. Distances between
        points stay accurate however far they lie from the origin.

    See Also
    --------
    EntryMatrix : For a function of indices.
    nystrom : For a kernel on one set of points.
    row_id : For a kernel between two sets.

    Examples
    --------
    >>> K = cyarp.kernel_matrix([[0.0], [1e8], [1e8 + 1]], gamma=np.log(2))
    >>> K.toarray().round(12).tolist()
    [[1.0, 0.0, 0.0], [0.0, 1.0, 0.5], [0.0, 0.5, 1.0]]
    """
    X = _points("X", X, callable(kernel))
    Y = X if Y is None else _points("Y", Y, callable(kernel))
    shape = X.shape[0], Y.shape[0]
    if callable(kernel):
        return EntryMatrix(partial(_entries, partial(kernel, **parameters), X, Y), shape)
    prepared = _named(validate.choice("kernel", kernel, KERNELS), X, Y, parameters)
    K = EntryMatrix(
        partial(_entries, *prepared),
        shape,
        dtype=np.float32 if X.dtype == Y.dtype == np.float32 else float,
        diagonal=1.0 if Y is X and kernel in UNIT_DIAGONAL else None,
    )
    K._is_reentrant = isinstance(X, np.ndarray) and isinstance(Y, np.ndarray)
    if prepared[0] is _exp_products and K.dtype == float:
        K._write_lines = partial(_exp_lines, *prepared[1:])
    return K
