"""From the arguments that the decompositions share to the one value that the drivers take."""

import math
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np

from .._base import validate
from .._base.types import Array, MatrixLike
from .._engine.options import Fit, Options, Selector, Tolerance
from .._sources import Source, as_source
from .subsets import Axis

METHODS: dict[str, tuple[Selector, Fit]] = {
    "arp": ("rejection", "basis"),
    "skarp": ("rejection", "both sketches"),
    "projarp": ("rejection", "projection"),
    "skqr": ("greedy", "sketch"),
    "rpqr": ("rpqr", "projection"),
    "qr": ("greedy", "projection"),
}
ITERATIONS = ("subspace", "krylov")
BLAS_TYPES = frozenset(map(np.dtype, "fdFD"))


def is_plain(A: MatrixLike) -> bool:
    """Whether the kernels can read it as it is."""
    return type(A) is np.ndarray and A.dtype in BLAS_TYPES and A.flags.aligned


def _is_spectral(norm: Any) -> bool:
    if not (np.isscalar(norm) and norm in ("fro", 2)):
        raise ValueError(f"norm must be 'fro' or 2, got {norm!r}")
    return bool(norm == 2)


class Arguments(NamedTuple):
    """As the caller gave them."""

    rank: Any = None
    rtol: Any = None
    atol: Any = None
    method: Any = None
    refine: Any = None
    keep: Any = None
    exclude: Any = None
    oversample: Any = 0
    power_iters: Any = 0
    iteration: Any = "subspace"
    norm: Any = "fro"

    @classmethod
    def of(cls, variables: dict[str, Any]) -> Self:
        """From the `locals()` of a public function, which has all of these by name."""
        return cls._make(_BY_NAME(variables))

    @property
    def has_tolerance(self) -> bool:
        return self.rtol is not None or self.atol is not None

    def source(self, A: MatrixLike, progress: bool) -> Source:
        """An empty matrix has no rank to ask for, but meets any tolerance."""
        return as_source(A, progress=progress, at_least=(0, 0) if self.has_tolerance else (1, 1))

    def checked(self, shape: tuple[int, int], axis: Axis) -> Options:
        method = None if self.method is None else validate.choice("method", self.method, METHODS)
        selector, fit = METHODS[method or "skarp"]
        refine = validate.flag("refine", self.refine, method in (None, "qr"))
        oversample = validate.integer("oversample", self.oversample, 0)
        power_iters = validate.integer("power_iters", self.power_iters, 0)
        krylov = validate.choice("iteration", self.iteration, ITERATIONS) == "krylov"
        if selector != "rejection" and (oversample or power_iters):
            raise ValueError(
                f"oversample and power_iters must be 0 for method {method!r}, which has no basis "
                f"to improve, got {oversample} and {power_iters}"
            )
        if method is None and refine and not power_iters:  # iteration improves a basis to sample
            selector = "lu"

        rank, tolerance, spectral = self.rank, None, _is_spectral(self.norm)
        if self.has_tolerance:
            rank = min(shape) if rank is None else min(validate.integer("rank", rank, 1), *shape)
            rtol = validate.tolerance("rtol", self.rtol, 1)
            tolerance = Tolerance(rtol, validate.tolerance("atol", self.atol, math.inf), spectral)
        elif rank is None:
            raise TypeError("give a rank, or a tolerance as rtol or atol")
        else:
            rank = validate.rank("rank", rank, shape)
        least = min(rank, 1) if tolerance else rank
        keep, exclude = axis.constraints(self.keep, self.exclude, least, rank)
        return Options(
            rank,
            selector,
            fit,
            method=method,
            refine=refine,
            tolerance=tolerance,
            keep=keep,
            exclude=exclude,
            oversample=oversample,
            power_iters=power_iters,
            krylov=krylov,
        )

    def prepared(
        self, A: MatrixLike, side: int, progress: bool = False
    ) -> tuple[Source | Array, Options, Axis]:
        """The matrix with the candidates as its rows, the options, and what those rows are called.

        Wrapping an array and checking options would take longer than a small block does, and
        solvers repeat them. So a plain array goes on as it is, and its checks are remembered.
        """
        if is_plain(A) and A.size and not progress and self.keep is self.exclude is None:
            try:
                return A.T if side else A, *_remembered(A.shape, side, *self)
            except TypeError:  # an argument has no hash, or is wrong, as the long way will say
                pass
        source = self.source(A, progress)
        axis = Axis.of(A, source.shape, side)
        return source.transposed() if side else source, self.checked(source.shape, axis), axis


_BY_NAME = itemgetter(*Arguments._fields)


@lru_cache(4096, typed=True)
def _remembered(shape: tuple[int, ...], side: int, *arguments: Any) -> tuple[Options, Axis]:
    shape = validate.matrix_shape("A", shape)
    axis = Axis.of(None, shape, side)
    return Arguments(*arguments).checked(shape, axis), axis
