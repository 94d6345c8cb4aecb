"""Dense products and triangular solves, by our own kernel or by SciPy's BLAS.

NumPy ships a second BLAS whose idle threads spin, so nothing on a hot path uses its ``@``.
"""

from collections.abc import Callable

import numpy as np

from .._kernels import blas, dense
from .machine import BLAS
from .rounding import is_single
from .threads import CHUNK_WORK, map_spans, spans
from .types import Array, Visit

CALL_FLOPS = 1 << 35  # BLAS cannot be interrupted, so long products are cut into calls this size
SMALL_FACTOR = 20_480  # terms for each row, up to which calls that wake no thread are efficient
SHARED_TERMS = 1 << 28  # in all; more would keep many threads waiting for OpenBLAS's allocator
WIDENED_ROWS = 512  # copied to double precision at a time, so that they stay in the cache
SHORT, NARROW = 4096, 128  # the most terms and columns of a long product for our own kernel
TALL = 256  # and the fewest rows, if it is with an adjoint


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


def is_narrow(factor: Array) -> bool:
    """Whether our own kernel is the faster for a product with it."""
    terms, columns = factor.shape
    is_real = factor.dtype.kind == "f"
    return is_real and 1 < columns <= NARROW and terms <= SHORT and blas.get_path() > 0


def _shared_work(rows: int, factor: Array, by_blas: bool) -> int:
    """That of a product with so many rows, if our threads are to share it out, and else zero.

    BLAS's spin for 0.1 s afterwards, which halves the speed of the next sketch. So a product is
    cut into brief parts, which `blas.pyx` gives to our own kernel or keeps from waking them. Only
    the BLAS of SciPy's wheels is known to stay asleep then, and to be safe from several threads.
    A solve or a Gram matrix is always `by_blas`.
    """
    size = (len(factor) + blas.ENTRY_TERMS) * factor.shape[1]
    size *= blas.COMPLEX_TERMS if factor.dtype.kind == "c" else 1
    work = rows * max(size // 16, len(factor))
    if work < 2 * CHUNK_WORK:  # it is brief as it is, and over before a thread has started
        return 0
    is_quiet = size <= SMALL_FACTOR and rows * size <= SHARED_TERMS
    is_ours = not by_blas and is_narrow(factor)
    return work if is_ours or (is_quiet and BLAS["name"] == "scipy-openblas") else 0


def _by_rows(
    task: Callable[[slice], None], rows: int, factor: Array, by_blas: bool = False
) -> None:
    if 0 < rows * factor.size < CHUNK_WORK:
        task(slice(0, rows))
    elif work := _shared_work(rows, factor, by_blas):
        map_spans(task, rows, work, 48)
    else:
        for some in _row_blocks(rows, 2 * factor.size):
            task(some)


def matmul(
    a: Array,
    b: Array,
    *,
    subtract_from: Array | None = None,
    out: Array | None = None,
    visit: Visit | None = None,
) -> Array:
    """a @ b in column-major order, or that product taken from an array in place.

    Each thread hands the rows that it has made to `visit`.
    """
    alpha, beta, out = (1, 0, out) if subtract_from is None else (-1, 1, subtract_from)
    if out is None:
        out = np.empty((a.shape[0], b.shape[1]), a.dtype, order="F")
    if not (a.size and b.size):
        if not beta:
            out.fill(0)
        return out
    right, trans_b = _operand(b)

    def task(rows: slice) -> None:
        left, trans_a = _operand(a[rows])
        dense.gemm(left, right, out[rows], trans_a, trans_b, alpha, beta)
        if visit:
            visit(rows, out[rows])

    _by_rows(task, len(a), b)
    return out


def adjoint_matmul(a: Array, b: Array) -> Array:
    """a* @ b, without a copy of a."""
    if is_narrow(b) and a.shape[1] >= TALL:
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
    if work := _shared_work(len(a), out, by_blas=True):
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
    _by_rows(lambda rows: dense.times_upper(b[rows], r, False, adjoint), len(b), r)
    return b


def solve_upper(b: Array, r: Array, *, adjoint: bool = False) -> Array:
    """Overwrite the column-major b with b r^-1 or b r^-*, by backward stable substitution."""
    r = np.asfortranarray(r)
    _by_rows(lambda rows: dense.times_upper(b[rows], r, True, adjoint), len(b), r, by_blas=True)
    return b
