"""Dense factorizations and norms."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg

from .._kernels import dense, householder
from . import products
from .rounding import eps
from .threads import CHUNK_WORK, map_spans, spans
from .types import Array, DType, Indices


@cache
def routine(name: str, dtype: DType) -> Any:
    return scipy.linalg.get_lapack_funcs(name, dtype=dtype)


def lapack(name: str, a: Array, *args: Any, **options: Any) -> list[Any]:
    """Call a routine on a small matrix. Raises LinAlgError if it reports a failure."""
    *results, info = routine(name, a.dtype)(a, *args, **options)
    if info:
        raise np.linalg.LinAlgError(f"LAPACK's {name} returned info = {info}")
    return list(results)


def invert_upper(r: Array) -> Array:
    inverse: Array = lapack("trtri", r)[0]
    return inverse


def cholesky_and_inverse(lower: Array) -> tuple[Array, Array] | None:
    """R and its inverse from the lower triangle of R* R, unless that is not positive definite."""
    try:
        R = np.asfortranarray(products.adjoint(lapack("potrf", lower, lower=True)[0]))
        return R, invert_upper(R)
    except np.linalg.LinAlgError:
        return None


def solve(a: Array, b: Array) -> Array:
    """a^-1 b for a square matrix, by LU."""
    x: Array = lapack("gesv", a, b)[2]
    return x


def invert(a: Array) -> Array:
    """By LU, such that inverse @ a is close to the identity. Narrow panels keep BLAS asleep."""
    inverse: Array = lapack("getri", *lapack("getrf", a), lwork=len(a) * (len(a) // 16 + 1))[0]
    return inverse


def r_factor(a: Array) -> Array:
    """The R of an economic QR. The column-major a is destroyed."""
    householder.factor_packed(a, np.empty(min(a.shape), a.dtype), len(a))
    return np.tril(a[: a.shape[1]].T).T


def qr(a: Array, *, overwrite: bool = False) -> tuple[Array, Array]:
    """Economic Householder QR, of any shape and rank. Q is column-major."""
    a = np.array(a, order="F", copy=None if overwrite else True)
    m, n = a.shape
    step = max(8 * n, products.CALL_FLOPS // (4 * n * n or 1))
    if m > 2 * step:
        # Tall-skinny QR is as stable, and comes back to Python often enough to see Ctrl-C.
        blocks = [a[rows] for rows in spans(m, step)]
        factors = [_qr_in_place(block) for block in blocks]
        mixers, r = merge_qr([r for _, r in factors])
        for block, (q, _), mixer in zip(blocks, factors, mixers, strict=True):
            block[:] = products.matmul(q, mixer)
        return a, r
    return _qr_in_place(a)


def independent_rows(rows: Array, norm: float) -> Indices:
    """The positions of rows that span all others, up to rounding in a matrix of this norm."""
    R, pivots = scipy.linalg.qr(rows.T, mode="r", pivoting=True, check_finite=False)
    count = np.count_nonzero(abs(R.diagonal()) > math.sqrt(sum(rows.shape)) * eps(R.dtype) * norm)
    return np.sort(pivots[:count]).astype(np.intp)


def _qr_in_place(a: Array) -> tuple[Array, Array]:
    r = np.zeros((min(a.shape), a.shape[1]), a.dtype, order="F")
    if a.size:
        householder.factor(a, r)
    return a[:, : len(r)], r


def merge_qr(
    factors: list[Array], qr: Callable[[Array], tuple[Array, Array]] = qr
) -> tuple[list[Array], Array]:
    """Join the R factors of row blocks: a right factor for each block's Q, and the whole R."""
    q, r = qr(np.vstack(factors))
    return np.split(q, np.cumsum([len(factor) for factor in factors[:-1]], dtype=np.intp)), r


def squared_row_norms(a: Array, factor: float = 1.0, *, is_max: bool = False) -> Array:
    """The squared norms of the rows of factor * a, in double precision; or their largest terms."""
    a, out, scan = a if a.flags.aligned else a.copy(), np.zeros(len(a)), dense.squared_row_norms
    if a.size >= 2 * CHUNK_WORK:  # an entry counts half, since it is only read
        map_spans(lambda rows: scan(a[rows], factor, out[rows], is_max), len(a), a.size / 2)
    elif a.size:
        scan(a, factor, out, is_max)
    return out


def longest_row(a: Array) -> float:
    """Its norm."""
    squares = squared_row_norms(a)
    return math.sqrt(squares[squares.argmax()])  # in a quarter of the time that max takes to start


def safe_norm(sum_of_squares: Callable[[float], float]) -> float:
    """A Frobenius norm, from a function that sums |factor * entry|^2 and may over- or underflow."""
    total = sum_of_squares(1.0)
    if 1e-250 < total < math.inf or math.isnan(total):
        return math.sqrt(total)
    factor = 2.0 ** (600 if total < 1 else -600)
    return math.sqrt(sum_of_squares(factor)) / factor


def norm(a: Array) -> float:
    """The Frobenius norm of a matrix at any scale."""
    # NumPy adds up the rows pairwise. A running sum down one long column would drop small terms.
    by_long_rows = a.T if products.has_contiguous_columns(a) and a.shape[1] > 1 else a
    with np.errstate(over="ignore"):
        return safe_norm(lambda factor: float(squared_row_norms(by_long_rows, factor).sum()))


def spectral_norm(a: Array) -> float:
    """From below, by a few steps of the power method. One that stands out is found at once."""
    x = np.cos(np.arange(a.shape[1])[:, None] ** 2).astype(a.dtype)
    for _ in range(3):
        x = products.adjoint_matmul(a, products.matmul(a, x / (norm(x) or 1)))
    return math.sqrt(norm(x))


def largest_root(gram: Array) -> float:
    """The spectral norm of a matrix, from the upper triangle of its Gram matrix."""
    if not gram.size:
        return 0.0
    name = "heevd" if gram.dtype.kind == "c" else "syevd"
    return math.sqrt(max(float(lapack(name, gram, compute_v=False)[0][-1]), 0))


def largest_singular_value(a: Array) -> float:
    """To full accuracy, for a matrix of few columns."""
    return largest_root(products.adjoint_matmul(a, a))


def standard_error(terms: Array) -> float:
    """Of the sum, taking its terms for independent draws."""
    count, listed = len(terms), terms.tolist()
    return math.dist(listed, [sum(listed) / count] * count) * math.sqrt(count / max(count - 1, 1))
