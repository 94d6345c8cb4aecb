"""Operations on a matrix in memory, whether it is an ndarray or CSR."""

import math
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array, hstack

from .._kernels import sparse
from . import linalg, products
from .deferred import step
from .threads import map_spans, spans
from .types import CSR, Array, DType, Indices, Matrix

M = TypeVar("M", bound=Matrix)

STRIP = 64  # columns of a dense operand taken at a time, so that they stay in cache
MAX_SPARSE_FILL = 0.25


def csr_parts(a: CSR) -> tuple[Array, Array, Array]:
    """(data, indices, indptr) as the kernels take them: contiguous, and never empty."""
    indptr = np.ascontiguousarray(a.indptr, np.intp)
    if not a.nnz:
        return np.zeros(1, a.dtype), np.zeros(1, np.int32), indptr
    return (
        np.require(a.data, requirements=["C", "A"]),
        np.ascontiguousarray(a.indices, np.int32),
        indptr,
    )


def bounding(indptr: Array, rows: slice) -> Array:
    """The part of indptr that describes these rows."""
    return indptr[rows.start : rows.stop + 1]


@step
def to_dense(a: Matrix) -> Array:
    return a if isinstance(a, np.ndarray) else a.toarray()


def to_csr(a: Matrix) -> CSR:
    return csr_array(a) if isinstance(a, np.ndarray) else a


def with_dtype(a: CSR, dtype: DType) -> CSR:
    """Unlike astype, this does not stop to sort and merge the entries."""
    return csr_array((a.data.astype(dtype, copy=False), a.indices, a.indptr), shape=a.shape)


def magnitudes(a: CSR) -> CSR:
    """Likewise for abs."""
    return csr_array((abs(a.data), a.indices, a.indptr), shape=a.shape)


@step
def merged(a: Matrix) -> Matrix:
    """The same matrix, whose duplicate entries are added up in place. The caller's has none."""
    if not isinstance(a, np.ndarray):
        a.sum_duplicates()
    return a


@step
def take_rows(a: Matrix, rows: Indices | slice) -> Array:
    if isinstance(a, np.ndarray) and a.flags.f_contiguous and not isinstance(rows, slice):
        return a.T.take(rows, 1).T  # in the order of storage
    return to_dense(a[rows])


@step
def filled(a: Matrix) -> Matrix:
    """Dense, unless it is sparse enough to gain by staying so."""
    if isinstance(a, np.ndarray) or a.nnz <= MAX_SPARSE_FILL * a.shape[0] * a.shape[1]:
        return a
    return a.toarray(order="F")


@step
def dense_side_by_side(left: Matrix, right: Array) -> Array:
    """A new column-major array."""
    m, split = left.shape
    out = np.empty((m, split + right.shape[1]), left.dtype, order="F")
    out[:, :split], out[:, split:] = to_dense(left), right
    return out


@step
def side_by_side(left: Matrix, right: Matrix) -> Matrix:
    """A new matrix, which is sparse if `left` is."""
    if isinstance(left, np.ndarray):
        return dense_side_by_side(left, to_dense(right))
    return csr_array(hstack([left, to_csr(right)], format="csr"))


@step
def rescale(a: M, factor: float) -> M:
    """Multiply in place."""
    if factor != 1:
        values = a if isinstance(a, np.ndarray) else a.data
        values *= factor
    return a


@step
def squared_row_norms(a: Matrix, factor: float = 1.0) -> Array:
    """Duplicate entries of a sparse matrix count as separate ones."""
    if isinstance(a, np.ndarray):
        return linalg.squared_row_norms(a, factor)
    squares, out = linalg.squared_row_norms(a.data[: a.nnz, None], factor), np.zeros(a.shape[0])
    occupied = np.flatnonzero(np.diff(a.indptr))
    with np.errstate(over="ignore"):
        out[occupied] = np.add.reduceat(squares, a.indptr[occupied])
    return out


@step
def norm(a: Matrix, squares: Array) -> float:
    """The Frobenius norm, from the squared norms of the rows unless those are out of range."""
    with np.errstate(over="ignore"):
        total = float(squares.sum())
    if 1e-250 < total < math.inf:
        return math.sqrt(total)
    return linalg.norm(a if isinstance(a, np.ndarray) else a.data[: a.nnz, None])


def squared_column_norms(a: Matrix) -> Array:
    return squared_row_norms(a.T if isinstance(a, np.ndarray) else csr_array(merged(a).T))


@step
def times(a: Matrix, x: Array) -> Array:
    """a @ x for a dense matrix x of the same type."""
    if isinstance(a, np.ndarray):
        return products.matmul(a, x)
    out = np.empty((a.shape[0], x.shape[1]), a.dtype)
    times_into(a, x, out, np.arange(len(out)))
    return out


def times_into(a: CSR, x: Array, out: Array, places: Indices) -> None:
    """out[places] = a @ x, for row-major out."""
    data, indices, indptr = csr_parts(a)
    x = np.ascontiguousarray(x)

    def task(rows: slice) -> None:
        sparse.multiply(data, indices, bounding(indptr, rows), x, out, places[rows])

    if x.size:
        map_spans(task, a.shape[0], a.nnz * x.shape[1])


def adjoint_times(a: Matrix, x: Array) -> Array:
    if isinstance(a, np.ndarray):
        return products.adjoint_matmul(a, x)
    return np.asarray(a.T @ x.conj()).conj()


def product_row_norms(a: CSR, x: Array) -> Array:
    """The squared row norms of a @ x, which is never stored."""
    data, indices, indptr = csr_parts(a)
    strips = [np.ascontiguousarray(x[:, strip]) for strip in spans(x.shape[1], STRIP)]
    out = np.zeros(a.shape[0])

    def task(rows: slice) -> None:
        work = np.empty(STRIP, a.dtype)
        for strip in strips:
            sparse.add_product_norms(data, indices, bounding(indptr, rows), strip, work, out[rows])

    map_spans(task, len(out), a.nnz * STRIP)
    return out


def quadratic_forms(a: CSR, h: Array) -> Array:
    """The diagonal of a @ h @ a*, for Hermitian and column-major h."""
    data, indices, indptr = csr_parts(a)
    out = np.empty(a.shape[0])

    def task(rows: slice) -> None:
        sparse.quadratic_forms(data, indices, bounding(indptr, rows), h, out[rows])

    map_spans(task, len(out), a.nnz**2 / max(len(out), 1))
    return out


def normal_product(a: CSR, x: Array) -> Array:
    """a* @ (a @ x), without storing the inner product."""
    data, indices, indptr = csr_parts(a)
    out = np.empty(x.shape, a.dtype, order="F")
    strips = spans(x.shape[1], STRIP)

    def task(some: slice) -> None:
        for columns in strips[some]:
            strip = np.ascontiguousarray(x[:, columns])
            total, work = np.zeros_like(strip), np.empty(STRIP, a.dtype)
            sparse.add_normal_product(data, indices, indptr, strip, work, total)
            out[:, columns] = total

    map_spans(task, len(strips), a.nnz * x.shape[1])
    return out
