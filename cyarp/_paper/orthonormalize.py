"""An orthonormal basis for a sketch: Cholesky QR when a check allows it, else Householder QR.

Cholesky QR squares the condition number, so Y is first divided by the R factor of a small left
sketch, which leaves it well conditioned however ill conditioned it was.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._base import linalg, matrix, products, rounding
from .._base.deferred import Deferred, is_blockwise, step
from .._base.embedding import LEFT_ZETA, Block, Embedding, sketch_left
from .._base.types import CSR, Array, Indices, Matrix
from .._kernels import dense
from .._teams.serial import Team
from .implicit import normal_product, row_squares

MIN_FAST_FLOPS = 1 << 20  # below this, Householder QR is over before the fast path has started
MAX_SPREAD = 8  # of the preconditioned Gram matrix; a sound left sketch gives about 2
MAX_IMPLICIT_ERROR = 1e-6  # eps * cond(Y), up to which a basis may stay a sparse product


class Basis(NamedTuple):
    """Orthonormal columns: `columns` itself, or, if it is sparse, its product with `right`."""

    columns: Matrix
    right: Array | None = None

    @property
    def width(self) -> int:
        return int((self.columns if self.right is None else self.right).shape[1])

    def leverage(self) -> Array:
        if self.right is None or isinstance(self.columns, np.ndarray):
            return matrix.squared_row_norms(self.columns)
        return row_squares(self.columns, self.right)

    def rows(self, indices: Indices) -> Array:
        if self.right is None:
            return matrix.take_rows(self.columns, indices)
        return matrix.times(self.columns[indices], self.right)

    def times(self, x: Array) -> Array:
        x = x if self.right is None else products.matmul(self.right, x)
        return matrix.times(self.columns, x)

    def leading(self, k: int) -> "Basis":
        """The first k columns, while `right` is still triangular."""
        right = None if self.right is None else np.ascontiguousarray(self.right[:k, :k])
        return Basis(self.columns[:, :k], right)

    def combined(self, mixer: Array) -> "Basis":
        """This basis times a matrix with orthonormal columns."""
        if self.right is None:
            return Basis(matrix.times(self.columns, mixer))
        return Basis(self.columns, products.matmul(self.right, mixer))


def orthonormalize(
    Y: Matrix, team: Team, *, extra: Array | None = None, implicit: bool = True
) -> tuple[Basis, Array]:
    """[Y, extra] = Q R, leaving both as they are. Q has full rank even if Y has not."""
    if extra is None:
        extra = matrix.to_dense(Y[:, :0])
    k = Y.shape[1] + extra.shape[1]
    is_sparse = isinstance(Y, csr_array) and Y.nnz <= matrix.MAX_SPARSE_FILL * Y.shape[0] * k
    if implicit and all(team.everyone(is_sparse or not team.local)):
        factors = _implicit_cholesky_qr(matrix.to_csr(Y), extra, team)
        if factors is not None:
            return factors

    def fresh_copy() -> Array:
        return matrix.dense_side_by_side(Y, extra)

    if team.height >= 4 * k and team.height * k * k >= MIN_FAST_FLOPS:
        factors = _cholesky_qr(fresh_copy(), team)
        if factors is not None:
            return factors
    Q, R = team.qr(fresh_copy())
    return Basis(Q), R


def nearly_orthonormal(Y: Array) -> Array | None:
    """Q by one step of Cholesky QR, if the columns are well conditioned once scaled. It is Y itself
    if they are orthonormal already. None also stands for a Y that is not safe to square."""
    gram = products.gram(Y) if Y.flags.f_contiguous else np.tril(products.adjoint_matmul(Y, Y))
    if dense.distance_from_identity(gram) <= rounding.pivot_error(len(gram), Y.dtype):
        return Y
    lengths = np.sqrt(gram.diagonal().real)
    extremes = float(lengths.min()), float(lengths.max())
    if not all(0 < x < math.inf and rounding.unit_scale(x, Y.dtype) == 1 for x in extremes):
        return None
    factors = _cholesky(gram / lengths / lengths[:, None])
    return None if factors is None else products.matmul(Y, factors[1] / lengths[:, None])


@step
def _left_sketch(Y: Matrix, team: Team) -> Array:
    """Q depends on it only through rounding, so it takes nothing from the caller's generator."""
    rng = np.random.default_rng(team.first)
    embedding = Embedding.single(Y.shape[0], Block(2 * Y.shape[1] + 16, LEFT_ZETA), rng)
    return sketch_left(Y, embedding)[0]


def _preconditioner(Y: Matrix, team: Team) -> Array | None:
    """The R of a left sketch, unless it is singular. A deferred Y may round differently in each
    pass, and only Householder QR keeps a direction that rests on rounding orthonormal then."""
    if is_blockwise(Y):
        return None
    is_held = not isinstance(Y, Deferred)
    least = rounding.eps(Y.dtype) ** 2 if is_held else rounding.reproducible(Y.dtype)

    def factor(sketch: Array) -> Array | None:
        # Where Y is singular, R is made of rounding errors, which had best be those of Y alone.
        R = linalg.r_factor(np.asarray(sketch, np.result_type(sketch, float))).astype(sketch.dtype)
        diagonal = np.abs(R.diagonal())
        return R if diagonal.min() > least * diagonal.max() else None

    return team.add_then(_left_sketch(Y, team), factor)


def _cholesky(gram: Array) -> tuple[Array, Array] | None:
    """R and its inverse from the lower triangle of R* R, if that is well conditioned."""
    if (factors := linalg.cholesky_and_inverse(gram)) is None:
        return None
    R, inverse = factors
    # mean(s^2) mean(s^-2) over the singular values; it bounds the loss of orthogonality by a
    # multiple of k * eps, as for Householder QR. NaN fails the comparison too.
    spread = linalg.norm(R) * linalg.norm(inverse) / len(R)
    return (R, inverse) if spread <= math.sqrt(MAX_SPREAD) else None


def _cholesky_qr(Y: Array, team: Team) -> tuple[Basis, Array] | None:
    """Overwrites Y, even where it then fails its check."""
    first = _preconditioner(Y, team)
    if first is None:
        return None
    Z = step(products.solve_upper)(Y, first)
    second = team.add_then(step(products.gram)(Z), _cholesky)
    if second is None:
        return None
    R, inverse = second
    return Basis(step(products.multiply_upper)(Z, inverse)), products.multiply_upper(R, first)


def _implicit_cholesky_qr(Y: CSR, extra: Array, team: Team) -> tuple[Basis, Array] | None:
    """The same by sparse products, in O(nnz k + k^3). Its error is eps * cond(Y), so it is
    guarded by that, and runs in double precision whatever the type of Y."""
    Y = matrix.to_csr(matrix.side_by_side(Y, extra))
    Y = matrix.with_dtype(Y, np.result_type(Y.dtype, np.float64))
    first = _preconditioner(Y, team)
    if first is None:
        return None

    def invert() -> Array | None:
        X = linalg.invert_upper(first)
        condition = linalg.norm(first) * linalg.norm(X) / math.sqrt(len(X))
        return X if condition * rounding.eps(X.dtype) <= MAX_IMPLICIT_ERROR else None

    X = team.decide(invert)
    if X is None:
        return None
    second = team.add_then(
        normal_product(Y, X), lambda total: _cholesky(products.adjoint_matmul(X, total))
    )
    if second is None:
        return None
    R, inverse = second
    right = np.ascontiguousarray(products.multiply_upper(X, inverse))
    return Basis(Y, right), products.multiply_upper(R, first)
