"""asv: the steps on their own."""

from tempfile import TemporaryFile

import numpy as np

import cyarp
from cyarp._base.embedding import Block, Embedding
from cyarp._cli import gallery
from cyarp._engine import interpolate
from cyarp._engine.refine import Pool
from cyarp._kernels.blas import VECTOR_PATHS, set_path
from cyarp._paper.fits import fit_basis
from cyarp._paper.orthonormalize import orthonormalize
from cyarp._sources import as_source


class Sketch:
    params = ([10, 1000], ["float32", "float64", "complex128"], ["C", "F"])
    param_names = ("k", "dtype", "order")

    def setup(self, k: int, dtype: str, order: str) -> None:
        self.source = as_source(np.ones((4000, 4000), dtype, order))
        self.embedding = Embedding.single(4000, Block(k, 4), np.random.default_rng(0))

    def time_sketch(self, *_: object) -> None:
        self.source.sketch(self.embedding)


class VectorPaths:
    """The sketch of row-major input."""

    params = ("portable", "avx2", "avx512")
    param_names = ("path",)

    def setup(self, path: str) -> None:
        if path not in VECTOR_PATHS:
            raise NotImplementedError  # which is how asv is told to skip
        self.source = as_source(np.ones((4000, 4000)))
        self.embedding = Embedding.single(4000, Block(500, 6), np.random.default_rng(0))

    def time_sketch(self, path: str) -> None:
        set_path(VECTOR_PATHS.index(path))
        self.source.sketch(self.embedding)
        set_path(len(VECTOR_PATHS) - 1)


class OnDisk:
    """From the page cache; out_of_core.py has the cold case."""

    params = ("C", "F")
    param_names = ("order",)

    def setup(self, order: str) -> None:
        with TemporaryFile() as file:
            self.A = np.memmap(file, float, "w+", shape=(20_000, 1500), order=order)
        self.A[:] = np.arange(1500)

    def time_sketch(self, _: str) -> None:
        as_source(self.A).sketch(Embedding.single(1500, Block(60, 4), np.random.default_rng(0)))


class SelectAndInterpolate:
    params = (30, 300)
    param_names = ("k",)

    def setup(self, k: int) -> None:
        self.B = np.asfortranarray(gallery.dense_matrix(5000, 2 * k))
        self.source = as_source(self.B)
        self.Q = np.linalg.qr(self.B[:, :k]).Q
        self.indices = cyarp.volume_sample(self.Q, orthonormal=True, rng=0)

    def time_orthonormalize(self, k: int) -> None:
        orthonormalize(self.B[:, :k], self.source.team)

    def time_rejection_sampler(self, _: int) -> None:
        cyarp.volume_sample(self.Q, orthonormal=True, rng=0)

    def time_sequential_sampler(self, _: int) -> None:
        cyarp.rpqr_ck(self.Q.T, rng=0)

    def time_refine(self, k: int) -> None:
        Pool.of(self.B[self.indices], self.B[:128], 0, k).ranked(9 * k // 10)

    def time_fit_on_basis(self, _: int) -> None:
        fit_basis(self.source, self.Q, self.indices).matrix()

    def time_fit_on_sketch(self, _: int) -> None:
        interpolate.fit(self.source, self.B, self.indices).matrix()
