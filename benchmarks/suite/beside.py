"""asv: each route beside its rivals, at the same rank. lead.py compares them at the same error."""

from functools import partial

import numpy as np

import cyarp

from . import rivals

ADAPTIVE = ("iterative_cur", "pooled_pivoting")  # they take a rank or a tolerance


def ours(A: object, *rank: int, **options: float) -> rivals.Result:
    result = cyarp.row_id(A, *rank, rng=0, **options)
    return result.indices, result.W


class _Beside:
    param_names = ("contender", "shape")

    def time_call(self, *_: object) -> None:
        self.call()

    def track_error(self, *_: object) -> float:
        return rivals.error_on(self.sample, *self.call())

    track_error.unit = "relative error"


class Rank(_Beside):
    params = (
        ["cyarp", "sketch_lu", "project_lu", "sketch_qr", "stopped_qr", *ADAPTIVE],
        [(700, 700), (2000, 2000), (50_000, 200), (300, 30_000)],
    )

    def setup(self, contender: str, shape: tuple[int, int]) -> None:
        A = rivals.Coulomb(*shape).rows()
        if contender not in ("cyarp", "stopped_qr", "pooled_pivoting"):
            A = np.asfortranarray(A)
        self.call, self.sample = partial(getattr(rivals, contender, ours), A, 40), A[:, :100]


class Tolerance(_Beside):
    """The first three shapes are small blocks, which take the route "qr"."""

    params = (
        ["cyarp", "doubling_lu", "stopped_qr", *ADAPTIVE],
        [(128, 128), (128, 2000), (2000, 128), (2000, 2000), (50_000, 200)],
    )

    def setup(self, contender: str, shape: tuple[int, int]) -> None:
        A = rivals.Coulomb(*shape).rows()
        A = np.asfortranarray(A) if contender == "doubling_lu" else A
        self.call, self.sample = partial(getattr(rivals, contender, ours), A, rtol=1e-6), A[:, :100]


class MostlyKept:
    """Wide blocks of which nine rows in ten are needed, as at the top of a hierarchical solver."""

    params = (["cyarp", "whole_qr"], [(140, 1250), (500, 4000)], ["float64", "complex128"])
    param_names = ("contender", "shape", "dtype")

    def setup(self, contender: str, shape: tuple[int, int], dtype: str) -> None:
        A = rivals.nearly_full(*shape, dtype)
        self.call = partial(getattr(rivals, contender, ours), A, rtol=1e-10)

    def time_call(self, *_: object) -> None:
        self.call()

    def track_rank(self, *_: object) -> int:
        return len(self.call()[0])

    track_rank.unit = "rows"


class Landmarks:
    params = (["cyarp", "block_cholesky"], [3000, 20_000])
    param_names = ("contender", "points")

    def setup(self, contender: str, n: int) -> None:
        K = cyarp.kernel_matrix(rivals.RNG.standard_normal((n, 5)), gamma=0.2)
        self.call = partial(rivals.block_cholesky, lambda i: K.block(i, slice(None)).T, n, 100)
        if contender == "cyarp":
            self.call = lambda: cyarp.nystrom(K, 100, rng=0).F

    def time_call(self, *_: object) -> None:
        self.call()

    def track_error(self, _: str, n: int) -> float:
        return float(1 - (self.call() ** 2).sum() / n)

    track_error.unit = "relative trace error"


class Entries(_Beside):
    params = (["cyarp", "cross_lu", "aca"], [(3000, 3000), (50_000, 5000)])

    def setup(self, contender: str, shape: tuple[int, int]) -> None:
        K = rivals.Coulomb(*shape)
        given = cyarp.kernel_matrix(K.X, K.Y, kernel=K.kernel) if contender == "cyarp" else K
        self.call = partial(getattr(rivals, contender, ours), given, 40)
        self.sample = K.columns(np.arange(100))


class Bases:
    params = (["cyarp", "Q-DEIM"], [(500, 20), (20_000, 50)])
    param_names = ("contender", "shape")

    def setup(self, contender: str, shape: tuple[int, int]) -> None:
        self.U = U = np.linalg.qr(rivals.Coulomb(*shape).rows()).Q
        self.call = partial(rivals.stopped_qr, U)
        if contender == "cyarp":
            self.call = lambda: ((result := cyarp.deim(U, rng=0)).indices, result.W)

    def time_call(self, *_: object) -> None:
        self.call()

    def track_constant(self, *_: object) -> float:
        return float(np.linalg.norm(np.linalg.inv(self.U[self.call()[0]]), 2))

    track_constant.unit = "norm of the inverse"
