"""Dense products and triangular solves, by our own kernel or by SciPy's BLAS.

NumPy ships a second BLAS whose idle threads spin, so nothing on a hot path uses its ``@``.
"""

from collections.abc import Callable

import numpy as np

from .._kernels import blas, dense, sketch
from .machine import BLAS
from .rounding import is_single
from .threads import CHUNK_WORK, map_spans, spans
from .types import Array, Visit

CALL_FLOPS = 1 << 35  # BLAS cannot be interrupted, so long products are cut into calls this size
SMALL_FACTOR = 20_480  # terms for each row, up to which calls that wake no thread are efficient
SHARED_TERMS = 1 << 28  # in all; more would keep many threads waiting for OpenBLAS's allocator
WIDENED_ROWS = 512  # copied to double precision at a time, so that they stay in the cache
SHORT, TALL = 4096, 256  # the terms and rows of a product for our own kernel
NARROW = 0, 128, 32  # and its columns, on each vector path: BLAS catches up sooner with AVX-512

# Results never depend on the path beyond rounding; tests lower it to reach the narrower kernels.
vector_path = len(sketch.VECTOR_PATHS) - 1


def has_contiguous_columns(a: Array) -> bool:
    """Whether BLAS can take `a` as it is. Its columns need not be adjacent."""
    if a.flags.f_contiguous:
        return True
    (m, n), (down, across) = a.shape, a.strides
    return (m == 1 or down == a.itemsize) and (
        n == 1 or (m <= across / a.itemsize < 2**31 and across % a.itemsize == 0)
    )


def has_blas_layout(a: Array) -> bool:
    flags = a.flags
    return flags.aligned and (
        flags.forc or has_contiguous_columns(a) or has_contiguous_columns(a.T)
    )


def adjoint(a: Array) -> Array:
    return a.T.conj() if a.dtype.kind == "c" else a.T


def _operand(a: Array) -> tuple[Array, str]:
    if a.flags.f_contiguous and a.flags.aligned:
        return a, "N"
    if not has_blas_layout(a):
        return np.array(a, order="F"), "N"
    return (a, "N") if has_contiguous_columns(a) else (a.T, "T")


def _row_blocks(rows: int, flops_per_row: int) -> list[slice]:
    return spans(rows, max(1024, CALL_FLOPS // max(flops_per_row, 1)))


def _shared_work(rows: int, factor: Array) -> int:
    """That of a product with so many rows, if our threads are to share it out, and else zero.

    BLAS's spin for 0.1 s afterwards, which halves the speed of the next sketch. So a product of
    milliseconds is cut into parts that `blas.pyx` keeps from waking them. Only the BLAS of SciPy's
    wheels is known to stay asleep then, and to be safe from several threads.
    """
    if BLAS["name"] != "scipy-openblas":
        return 0
    size = (len(factor) + blas.ENTRY_TERMS) * factor.shape[1]
    size *= blas.COMPLEX_TERMS if factor.dtype.kind == "c" else 1
    return rows * size // 16 if size <= SMALL_FACTOR and rows * size <= SHARED_TERMS else 0


def _by_rows(task: Callable[[slice], None], rows: int, factor: Array) -> None:
    if 0 < rows * factor.size < CHUNK_WORK:
        task(slice(None))
    elif work := _shared_work(rows, factor):
        map_spans(task, rows, work, 48)
    else:
        for some in _row_blocks(rows, 2 * factor.size):
            task(some)


def is_narrow(a: Array, b: Array) -> bool:
    """Whether our own kernel is the faster."""
    if len(a) < TALL or not 1 < b.shape[1] <= NARROW[vector_path] or len(b) > SHORT:
        return False
    return a.dtype.kind == "f" and has_blas_layout(a)


def narrow_product(
    a: Array, b: Array, out: Array, sign: int = 0, lower: bool = False, visit: Visit | None = None
) -> Array:
    """Write a @ b to `out`, or add it with a `sign`. Each thread visits the rows that it made.

    If b is `lower` triangular, `out` may be a itself.
    """
    b = np.array(b, order="F")

    def task(rows: slice) -> None:
        dense.multiply(a[rows], b, out[rows], sign, lower, vector_path)
        if visit:
            visit(rows, out[rows])

    map_spans(task, len(a), a.size * max(b.shape[1] / (32 if lower else 16), 1), 48)
    return out


def matmul(
    a: Array, b: Array, *, subtract_from: Array | None = None, out: Array | None = None
) -> Array:
    """a @ b in column-major order, or that product taken from an array in place."""
    alpha, beta, out = (1, 0, out) if subtract_from is None else (-1, 1, subtract_from)
    if out is None:
        out = np.empty((a.shape[0], b.shape[1]), a.dtype, order="F")
    if not (a.size and b.size):
        if not beta:
            out.fill(0)
        return out
    if is_narrow(a, b):
        return narrow_product(a, b, out, sign=-beta)
    right, trans_b = _operand(b)

    def by_blas(rows: slice) -> None:
        left, trans_a = _operand(a[rows])
        dense.gemm(left, right, out[rows], trans_a, trans_b, alpha, beta)

    _by_rows(by_blas, len(a), b)
    return out


def adjoint_matmul(a: Array, b: Array) -> Array:
    """a* @ b, without a copy of a."""
    if is_narrow(a.T, b):
        return matmul(a.T, b)
    out = np.zeros((a.shape[1], b.shape[1]), a.dtype, order="F")
    if not (a.size and b.size):
        return out
    # BLAS cannot conjugate without transposing, so row-major a gives conj(a.T @ conj(b)).
    a, trans_a = _operand(a)
    flipped = trans_a == "T"
    for rows in _row_blocks(len(b), 2 * out.size):
        right, trans_b = _operand(b[rows].conj() if flipped else b[rows])
        left, trans_a = (a[:, rows], "N") if flipped else (a[rows], "C")
        dense.gemm(left, right, out, trans_a, trans_b, 1, 1)
    return out.conj() if flipped else out


def gram(a: Array) -> Array:
    """The lower triangle of a* @ a, for column-major a.

    It is summed in double precision, since MKL's long sums in single lose tens of eps.
    """
    out = np.zeros((a.shape[1],) * 2, np.promote_types(a.dtype, "d"), order="F")
    if is_single(a.dtype):
        for rows in spans(len(a), WIDENED_ROWS):
            dense.add_gram(np.asfortranarray(a[rows], out.dtype), out)
        with np.errstate(over="ignore"):  # as BLAS would, without a word
            return out.astype(a.dtype)
    if (work := _shared_work(len(a), out)) >= 2 * CHUNK_WORK:  # and so no slice is cut again
        with np.errstate(all="ignore"):
            return sum(map_spans(lambda rows: gram(a[rows]), len(a), work), out)
    for rows in _row_blocks(len(a), out.size):
        dense.add_gram(a[rows], out)
    return out


def hermitian_gram(a: Array) -> Array:
    """All of a* @ a, in double precision."""
    lower = gram(np.asfortranarray(a, np.result_type(a.dtype, float)))
    return np.add(lower, adjoint(np.tril(lower, -1)), out=lower)


def multiply_upper(b: Array, r: Array, *, adjoint: bool = False) -> Array:
    """Overwrite the column-major b with b r or b r*, for upper triangular r."""
    r = np.asfortranarray(r)
    if not is_narrow(b, r):
        _by_rows(lambda rows: dense.times_upper(b[rows], r, False, adjoint), len(b), r)
        return b
    a, lower = (b, r.T) if adjoint else (b[:, ::-1], r[::-1, ::-1])
    narrow_product(a, lower, a, lower=True)
    return b


def solve_upper(b: Array, r: Array, *, adjoint: bool = False) -> Array:
    """Overwrite the column-major b with b r^-1 or b r^-*, by backward stable substitution."""
    r = np.asfortranarray(r)
    _by_rows(lambda rows: dense.times_upper(b[rows], r, True, adjoint), len(b), r)
    return b
