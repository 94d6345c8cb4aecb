"""What a skilled user would write instead of calling cyarp, for real matrices in double precision.

Each returns the selected rows and W. All products go to SciPy's BLAS, as cyarp's do.
"""

import ctypes
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg import blas, cython_lapack, lapack
from scipy.spatial.distance import cdist

from cyarp._base.types import Array, Indices

Result = tuple[Indices, Array]
RNG = np.random.default_rng(0)


class Coulomb:
    """1 / distance between two unit cubes of points, which counts the entries that are read."""

    def __init__(self, m: int, n: int, gap: float = 0.5) -> None:
        self.shape, self.read = (m, n), 0
        self.X, self.Y = RNG.random((m, 3)), RNG.random((n, 3)) + np.array([1 + gap, 0, 0])

    def kernel(self, X: Array, Y: Array) -> Array:
        self.read += len(X) * len(Y)
        distances = cdist(X, Y)
        return np.reciprocal(distances, out=distances)

    def rows(self, which: Indices | slice = slice(None)) -> Array:
        return self.kernel(self.X[which], self.Y)

    def columns(self, which: Indices) -> Array:
        return self.kernel(self.Y[which], self.X).T


def product(a: Array, b: Array) -> Array:
    (a, flip_a), (b, flip_b) = ((x, 0) if x.flags.f_contiguous else (x.T, 1) for x in (a, b))
    return blas.dgemm(1.0, a, b, trans_a=flip_a, trans_b=flip_b)


def _signs(n: int, width: int) -> scipy.sparse.csr_array:
    edges = np.arange(5) * width // 4
    places = RNG.integers(edges[:-1], edges[1:], (n, 4)).ravel()
    parts = RNG.choice([-0.5, 0.5], 4 * n), places, 4 * np.arange(n + 1)
    return scipy.sparse.csr_array(parts, shape=(n, width))


def _sketch(A: Array, width: int) -> Array:
    """Four signs in each row, which SciPy applies fast to column-major A, or else Gaussian."""
    if width <= 24 or not A.flags.f_contiguous:
        return product(A, RNG.standard_normal((A.shape[1], width)))
    return A @ _signs(A.shape[1], width)


def _swapped(m: int, swaps: Array) -> Indices:
    return lapack.dlaswp(np.arange(float(m))[:, None], swaps)[: len(swaps), 0].astype(np.intp)


def _lu_pivots(Y: Array) -> Indices:
    return _swapped(len(Y), lapack.dgetrf(Y)[1])


def _fitted(B: Array, rows: Indices) -> Result:
    Q, R = scipy.linalg.qr(B[rows].T, mode="economic", check_finite=False)
    return rows, blas.dtrsm(1.0, R, product(B, Q), side=1, trans_a=1, overwrite_b=1)


def sketch_lu(A: Array, k: int) -> Result:
    """LU pivots of a sketch (Dong and Martinsson, arXiv:2104.05877), and a fit on a wider one."""
    Y = _sketch(A, 3 * k)
    return _fitted(Y, _lu_pivots(sum(np.hsplit(Y, 3))))


def project_lu(A: Array, k: int) -> Result:
    """The same pivots, and the exact fit."""
    return _fitted(A, _lu_pivots(_sketch(A, k)))


def _address(name: str) -> int:
    """Of a LAPACK routine that SciPy offers only to Cython."""
    capsule = ctypes.py_object(cython_lapack.__pyx_capi__[name])
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = get_name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return get_pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)


_laqps = ctypes.CFUNCTYPE(None, *14 * [ctypes.c_void_p])(_address("dlaqps"))


def stopped_qr(A: Array, k: int | None = None, rtol: float = 0, block: int = 16) -> Result:
    """The blocked steps of LAPACK's geqp3, but only as far as a rank or a Frobenius tolerance."""
    R, (m, n), cap = np.array(A.T, order="F"), A.shape, k or min(A.shape)
    norms = np.sqrt(np.einsum("ij,ij->j", R, R))
    pivots, limit, rank = np.arange(m, dtype=np.intc), rtol**2 * norms.dot(norms), 0
    vectors, work = (pivots, np.empty(cap), norms, norms.copy()), np.empty(block * (m + 1))
    sizes = np.zeros(5, np.intc)
    at = [sizes.ctypes.data + i * sizes.itemsize for i in range(5)]
    while rank < cap and not (rtol and (left := norms[rank:].dot(norms[rank:])) <= limit):
        sizes[:4] = n, m - rank, rank, min(block, cap - rank)
        tails = [vector[rank:].ctypes.data for vector in vectors]
        space = work.ctypes.data, work[block:].ctypes.data
        _laqps(*at, R[:, rank:].ctypes.data, at[0], *tails, *space, at[1])
        rank += int(sizes[4])
    if rank < cap:  # the last block may have gone too far
        while rank > 1 and (left := left + (row := R[rank - 1, rank - 1 :]).dot(row)) <= limit:
            rank -= 1
    W = np.empty((m, rank))
    W[pivots] = blas.dtrsm(1.0, R[:rank, :rank], R[:rank]).T
    W[pivots[:rank]] = np.eye(rank)
    return pivots[:rank], W


def sketch_qr(A: Array, k: int) -> Result:
    return stopped_qr(_sketch(A, 3 * k), k)


def doubling_lu(A: Array, rtol: float) -> Result:
    """`project_lu` at twice the rank each time, until 16 probes are well within the tolerance."""
    probes, k = product(A, RNG.standard_normal((A.shape[1], 16))), 8
    while True:
        rows, W = project_lu(A, k := min(2 * k, *A.shape))
        if k == min(A.shape) or error_on(probes, rows, W) <= 0.7 * rtol:
            return rows, W


def iterative_cur(A: Array, k: int | None = None, rtol: float = 0, block: int = 32) -> Result:
    """Blocks of crosses of the residual, steered by one left sketch that is only ever downdated
    (Pritchard, Park, Nakatsukasa and Martinsson, arXiv:2509.21963)."""
    cap = k or min(A.shape)
    left = RNG.standard_normal((len(A), min(block, cap) + 8))
    sketch, rows = product(A.T, left), np.empty(0, np.intp)
    limit = 0.8 * rtol * scipy.linalg.norm(sketch)
    crosses: list[tuple[Array, Array]] = []  # A is about the sum of their L @ U.T
    while len(rows) < cap and not (rtol and scipy.linalg.norm(sketch) <= limit):
        columns = _lu_pivots(sketch[:, : min(block, cap - len(rows))])
        C = np.asfortranarray(A[:, columns])
        for L, U in crosses:
            C = blas.dgemm(-1.0, L, U[columns], 1.0, C, trans_b=1, overwrite_c=1)
        C[rows] = 0
        packed, swaps, _ = lapack.dgetrf(C, overwrite_a=1)
        packed[: len(swaps)] = square = np.tril(packed[: len(swaps)], -1) + np.eye(len(swaps))
        new = _swapped(len(A), swaps)
        R = A[new].T
        for L, U in crosses:
            R = blas.dgemm(-1.0, U, L[new], 1.0, R, trans_b=1, overwrite_c=1)
        L = lapack.dlaswp(packed, swaps, inc=-1, overwrite_a=1)
        U = blas.dtrsm(1.0, square, R, side=1, lower=1, trans_a=1, diag=1)
        sketch = blas.dgemm(-1.0, U, product(L.T, left), 1.0, sketch, overwrite_c=1)
        crosses.append((L, U))
        rows = np.append(rows, new)
    L = np.concatenate([L.T for L, _ in crosses]).T
    return rows, blas.dtrsm(1.0, L[rows], L, side=1, lower=1, diag=1, overwrite_b=1)


def pooled_pivoting(A: Array, k: int | None = None, rtol: float = 0) -> Result:
    """Draw a large pool by the rows' residuals on a few probes, pivot its Gram matrix, and project
    (after Dong, Chen, Martinsson and Pearce, arXiv:2309.16002)."""
    cap, probes = k or min(A.shape), RNG.standard_normal((A.shape[1], 8 if k else 16))
    residual, rows = product(A, probes), np.empty(0, np.intp)
    weights = np.einsum("ij,ij->i", residual, residual)
    limit = (0.8 * rtol) ** 2 * weights.sum()
    blocks: list[tuple[Array, Array]] = []  # A is about the sum of their L @ Q.T
    while len(rows) < cap and weights.sum() > limit:
        size = min(3 * (k - len(rows)) + 32 if k else max(128, 2 * len(rows)), len(A) - len(rows))
        pool = np.argpartition(RNG.exponential(size=len(A)) / (weights + 1e-300), size - 1)[:size]
        V = A[pool].T
        for L, Q in blocks:
            V = blas.dgemm(-1.0, Q, L[pool], 1.0, V, trans_b=1, overwrite_c=1)
        gram = blas.dsyrk(1.0, V, trans=1)
        R, order, count, _ = lapack.dpstrf(gram, tol=1e-14 * gram.diagonal().max())
        if not k:  # as many as take the pool's own error well below what is still to be gained
            left = (np.triu(R[:count]) ** 2).sum(axis=1)[::-1].cumsum()
            count = min(np.count_nonzero(left > 0.1 * left[-1] * limit / weights.sum()), size // 2)
        order = order[: min(max(count, 1), cap - len(rows))] - 1
        V, rows = V[:, order], np.append(rows, pool[order])
        for _, Q in blocks:
            V = blas.dgemm(-1.0, Q, product(Q.T, V), 1.0, V, overwrite_c=1)
        Q = scipy.linalg.qr(V, mode="economic", check_finite=False)[0]
        blocks.append((L := product(A, Q), Q))
        if len(rows) < cap:
            residual = blas.dgemm(-1.0, L, product(Q.T, probes), 1.0, residual, overwrite_c=1)
            weights = np.einsum("ij,ij->i", residual, residual)
            weights[rows] = 0
    L = blocks[0][0] if len(blocks) == 1 else np.concatenate([L.T for L, _ in blocks]).T
    if not k:  # the last block may have gone too far
        dropped = np.einsum("ij,ij->j", L, L)[::-1].cumsum() * probes.shape[1]
        rows = rows[: max(np.count_nonzero(weights.sum() + dropped > limit), 1)]
    L = L[:, : len(rows)]
    inverse = lapack.dtrtri(np.tril(L[rows]), lower=1)[0]
    return rows, blas.dtrmm(1.0, inverse, L, side=1, lower=1, overwrite_b=1)


def whole_qr(A: Array, rtol: float) -> Result:
    """LAPACK's whole pivoted QR, cut where its diagonal falls below the tolerance."""
    geqp3 = scipy.linalg.get_lapack_funcs("geqp3", (A,))
    R, order, *_ = geqp3(A.T, lwork=64 * len(A))
    k = int(np.count_nonzero(abs(R.diagonal()) > rtol * abs(R[0, 0])))
    W = np.eye(len(A), k, dtype=A.dtype)
    W[k:] = scipy.linalg.solve_triangular(R[:k, :k], R[:k, k:], check_finite=False).T
    return order[:k] - 1, W[np.argsort(order)]


def nearly_full(m: int, n: int, dtype: str) -> Array:
    """A wide block whose singular values fall evenly from 1 to 1e-11."""
    parts = (RNG.standard_normal((side, 2 * m)).view(dtype)[:, :m] for side in (m, n))
    U, V = (np.linalg.qr(part).Q for part in parts)
    return U * np.geomspace(1, 1e-11, m) @ V.T


def cross_lu(K: Coulomb, k: int) -> Result:
    """Random columns, their pivot rows, and the pivot columns of those. W fits all columns."""
    drawn = K.columns(RNG.choice(K.shape[1], k, replace=False))
    chosen = K.columns(_lu_pivots(K.rows(_lu_pivots(drawn)).T))
    return _fitted(np.hstack([chosen, drawn]), _lu_pivots(chosen))


def aca(K: Coulomb, k: int) -> Result:
    """Adaptive cross approximation, with partial pivoting."""
    U, V = (np.zeros((side, k), order="F") for side in K.shape)
    rows = np.zeros(k + 1, np.intp)
    for j in range(k):
        done = max(j, 1)  # BLAS takes no empty matrix
        row = blas.dgemv(-1.0, V[:, :done], U[rows[j], :done], 1.0, K.rows(rows[j : j + 1])[0])
        pivot = blas.idamax(row)
        column = K.columns(np.array([pivot]))[:, 0]
        column = blas.dgemv(-1.0, U[:, :done], V[pivot, :done], 1.0, column)
        U[:, j], V[:, j] = column / row[pivot], row
        column[rows[: j + 1]] = 0
        rows[j + 1] = blas.idamax(column)
    return rows[:k], blas.dtrsm(1.0, U[rows[:k]], U, side=1, lower=1)


def error_on(sample: Array, rows: Indices, W: Array) -> float:
    """The relative error on some columns, or on random combinations of all."""
    return float(scipy.linalg.norm(sample - product(W, sample[rows])) / scipy.linalg.norm(sample))


def sparse_lu(A: scipy.sparse.csr_array, k: int) -> Result:
    """`sketch_lu` on the rows that are not empty."""
    filled = np.flatnonzero(np.diff(A.indptr))
    B, W = A[filled], np.zeros((A.shape[0], k))
    narrow, wide = ((B @ _signs(A.shape[1], width)).toarray("F") for width in (k, 3 * k))
    rows, W[filled] = _fitted(wide, _lu_pivots(narrow))
    return filled[rows], W


def block_cholesky(columns: Callable[[Indices], Array], n: int, k: int) -> Array:
    """F for a kernel with a unit diagonal: pivots drawn by the residual, 50 at a time."""
    F, residual, rank = np.empty((n, k), order="F"), np.ones(n), 0
    while rank < k:
        rows = np.unique(RNG.choice(n, min(50, k - rank), p=residual / residual.sum()))
        G = columns(rows) - product(F[:, :rank], F[rows, :rank].T) if rank else columns(rows)
        R = scipy.linalg.cholesky(G[rows] + 1e-13 * np.eye(len(rows)))
        G = F[:, rank : rank + len(rows)] = blas.dtrsm(1.0, R, G, side=1, overwrite_b=True)
        residual, rank = (residual - np.einsum("ij,ij->i", G, G)).clip(0), rank + len(rows)
    return F
