"""One pass over A that takes every sketch the later steps need."""

import math
from dataclasses import dataclass

import numpy as np

from .._base import linalg, matrix, rounding, validate
from .._base.embedding import Block, Embedding
from .._base.types import Array, DType, Indices, Matrix
from .._sources import Source
from .._teams.serial import Team


@dataclass
class Scaled:
    """unit * A. The power of two keeps squares in range."""

    A: Source
    unit: float

    @property
    def team(self) -> Team:
        return self.A.team

    def rows(self, local: Indices) -> Array:
        return matrix.rescale(self.A.rows(local), self.unit)

    def times(self, x: Array) -> Array:
        """By a further pass."""
        return matrix.rescale(self.A.in_one_pass("a product", lambda: self.A.times(x)), self.unit)

    def adjoint_times(self, x: Array) -> Array:
        """This member's term, likewise."""
        return self.A.in_one_pass("an adjoint product", lambda: self.A.adjoint_times(x)) * self.unit


@dataclass
class Sketch(Scaled):
    """With random combinations of its columns."""

    norm: float  # the Frobenius norm of unit * A
    norm_is_exact: bool
    probe: Array  # unit * A times a Gaussian vector; it exposes what a SparseStack has missed
    embedding: Embedding
    columns: Matrix

    def part(self, first: int, last: int | None = None) -> Matrix:
        """The columns of the blocks from `first` to `last`, inclusive."""
        edges = self.embedding.edges
        return self.columns[:, edges[first] : edges[(last or first) + 1]]

    def noise(self, k: int) -> float:
        """How much of the probe rounding alone can leave outside the range of k columns."""
        return rounding.range_error(k, self.A.shape[1], self.A.dtype) * self.norm

    def gaussian(self, width: int, rng: np.random.Generator) -> Array:
        """A dense sketch, by a further pass. Unlike a SparseStack, it never loses rank."""
        weights = rng.standard_normal((self.A.shape[1], width)) / math.sqrt(width)
        return self.times(weights.astype(self.A.dtype))


def check_norm(name: str, norm: float, dtype: DType) -> None:
    """Refuse a matrix that is not finite, or so large that its sketches might not be."""
    limit = rounding.largest_norm(dtype)
    if not norm < math.inf:
        raise ValueError(f"{validate.not_finite(name)} (or its norm overflows)")
    if norm > limit:
        raise ValueError(f"the norm of {name} must be below {limit:.1e}, got {norm:.1e}; scale it")


def normalized(name: str, a: Array) -> Array:
    """A finite array at a scale that is safe to square; a copy only if it has to be rescaled."""
    norm = linalg.norm(a)
    check_norm(name, norm, a.dtype)
    unit = rounding.unit_scale(norm, a.dtype)
    return a if unit == 1 else a * unit


def scale_of(A: Source, local_norm: float) -> tuple[float, float]:
    """The `unit` of A and the norm of unit * A, from the norms of the members' rows."""
    norm = math.hypot(*A.team.everyone(local_norm))
    check_norm(A.name, norm, A.dtype)
    unit = rounding.unit_scale(norm, A.dtype)
    return unit, norm * unit


def take_sketch(
    A: Source, blocks: list[Block], rng: np.random.Generator, probe_gain: float = 1
) -> Sketch:
    """Apply independent embeddings to A in one pass, which also measures it and finds NaN.

    The last of the columns is the probe times `probe_gain`.
    """
    n = A.shape[1]
    # Later blocks have their own stream, so that asking for them does not change the selection.
    normals, streams = rng.standard_normal(n + 1), [(blocks[0], rng)]
    if len(blocks) > 1:
        others = np.random.default_rng(normals[n:].view(np.uint64))
        streams += [(block, others) for block in blocks[1:]]
    matrix.rescale(normals, probe_gain)
    embedding = Embedding.draw(n, streams, normals[:n])

    columns, norm = A.in_one_pass("the sketch", lambda: A.sketch(embedding))
    local = norm
    if local is None:
        local = _estimate_norm(matrix.to_dense(columns), [*blocks, Block(1, 1, probe_gain)])
    unit, total = scale_of(A, local)
    columns = matrix.rescale(columns, unit)
    probed = matrix.rescale(matrix.to_dense(columns[:, -1:]).copy(), 1 / probe_gain)
    is_exact = all(A.team.everyone(norm is not None)) or any(block.is_identity for block in blocks)
    return Sketch(A, unit, total, is_exact, probed, embedding, columns)


def _estimate_norm(columns: Array, blocks: list[Block]) -> float:
    """Each block preserves the norm in the mean, the more closely the wider it is."""
    first, shares = 0, []
    for block in blocks:
        norm = linalg.norm(columns[:, first : first + block.width]) / block.gain
        if block.is_identity:
            return norm
        shares.append(norm * math.sqrt(block.width / columns.shape[1]))
        first += block.width
    return math.hypot(*shares)
