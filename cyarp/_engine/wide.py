"""A wide block that keeps most of its rows, to a tolerance.

The rows are chosen by LAPACK's pivoted QR on a sketch. Only the few others are then fitted and
measured at full size, so the tolerance is still certain.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from .._base import linalg, products, rounding
from .._base.embedding import LEFT_ZETA, Block, Embedding, sketch_right
from .._base.types import Array, DType, Indices
from .._kernels.bound import BOUND
from .options import Options, Tolerance

Found = tuple[Indices, Array, float, bool, float]  # rows, W, its error, whether met, the norm of A

FEWEST, LEAST_SIZE = 48, 1 << 15  # the rows and entries of a block that is worth these calls
MOST = 1024  # rows; beyond that, the vector steps of pivoted QR take longer than the engine
MARGIN = 1.05  # between the error that the sketch foretells and the tolerance
STEPS = 3  # toward the projection; each more than halves the excess of the squared error
ATTEMPTS = 3  # each with a wider margin


def suits(shape: tuple[int, ...], options: Options) -> bool:
    """If the rank turns out high."""
    m, n = shape
    if not (n >= 2 * m and FEWEST <= m <= MOST and m * n >= LEAST_SIZE and options.tolerance):
        return False
    is_free = not (len(options.keep) or len(options.exclude)) and 2 * options.rank > m
    return is_free and options.refine and options.method in (None, "qr") and not options.is_sketch


def _pivoted(A: Array) -> tuple[Indices, Array, float]:
    """The order of the rows, the R of their sketch, and what share of its columns a row uses up."""
    width, is_sketched = 2 * len(A) + 40, A.shape[1] > 4 * len(A) + 80
    if is_sketched:  # the result is checked, so the seed need not be the caller's
        embedding = Embedding.single(A.shape[1], Block(width, LEFT_ZETA), np.random.default_rng(0))
        A = np.asarray(sketch_right(A, embedding))
    R = linalg.r_factor(np.array(A.T, order="F"))
    R, order, _, _ = linalg.lapack("geqp3", R, lwork=64 * len(R))
    return order.astype(np.intp) - 1, np.triu(R), is_sketched / width


def _fitted(
    A: Array, order: Indices, R: Array, k: int, used: float, dtype: DType
) -> Iterator[tuple[Array, Array]]:
    """The other rows of W in that type, and their residuals as columns: first from the sketch, and
    then after each step on the normal equations, whose matrix the sketch has nearly factored."""
    top, mixer = np.asfortranarray(R[:k, :k].conj()), np.zeros((len(A), len(A) - k), A.dtype)
    T = products.solve_upper(R[:k, k:].T.copy("F"), top, adjoint=True)
    mixer[order[k:], np.arange(len(T))] = 1
    for _ in range(STEPS + 1 if used else 1):
        mixer[order[:k]] = -T.T.astype(dtype)
        yield T.astype(dtype), (E := products.matmul(A.T, mixer))
        change = np.asfortranarray(products.adjoint_matmul(E, A.T)[:, order[:k]].conj())
        products.solve_upper(products.solve_upper(change, top), top, adjoint=True)
        T += (1 - k * used) ** 2 * change


def decompose(block: Array, cap: int, tolerance: Tolerance) -> Found | None:
    """None unless at most `cap` rows meet the tolerance with W within the bound."""
    A = np.ascontiguousarray(block, np.result_type(block, float))
    m, norm = len(A), linalg.norm(A)
    if not 0 < norm < rounding.largest_norm(block.dtype):
        return None
    A = A if (unit := rounding.unit_scale(norm, A.dtype)) == 1 else A * unit
    size = linalg.largest_singular_value if tolerance.spectral else linalg.norm
    whole = linalg.spectral_norm(A) if tolerance.spectral else norm * unit
    allowed = tolerance.allowed(whole, unit)
    if allowed < rounding.FIT_GROWTH * rounding.eps(block.dtype) * norm * unit:
        return None
    order, R, used = _pivoted(A)
    aim = allowed / (MARGIN if used else 1)

    def fewest(power: float) -> int:
        """The sketch shows a share of the projection's squared error, and less of its own fit's."""
        return bisect_left(
            range(m), True, 1, key=lambda k: size(R[k:, k:]) <= aim * (1 - k * used) ** power
        )

    for _ in range(ATTEMPTS):
        k, plain = fewest(0.5), fewest(1)
        if (k := plain if plain <= min(k + 1 + k // 50, cap) else k) > cap:  # it spares the steps
            break
        for T, E in _fitted(A, order, R, k, used, block.dtype):
            if (error := size(E)) <= allowed and abs(T).max(initial=0) <= BOUND:
                W = np.zeros((m, k), block.dtype, order="F")
                W[order[:k], np.arange(k)], W[order[k:]] = 1, T
                return order[:k], W, linalg.norm(E) / (norm * unit), True, norm
        if not allowed < error < math.inf:
            break
        aim *= allowed / error / MARGIN
    return None
