"""SparseStack embeddings (the paper's Definition 5.1) and their products with a matrix."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array, csr_array

from .._kernels import sketch, sparse
from . import linalg, products, rounding
from .deferred import step
from .matrix import bounding, csr_parts
from .threads import map_spans
from .types import CSR, Array, DType, Indices, Matrix

MAX_WIDTH = 2**32 // sketch.COLUMN_CODE - 1
ZETA = 4  # the paper's choice for sketching rows
LEFT_ZETA = 8  # a left sketch must preserve a whole subspace, however coherent
MAX_PAIRS = 768  # beyond this, their sums fall out of the cache
MIN_TALL = 256  # with fewer rows, finding pairs costs more than it saves


class Block(NamedTuple):
    """A SparseStack of `width` columns times `gain`, or the identity if zeta is 0."""

    width: int
    zeta: int
    gain: float = 1.0

    @classmethod
    def for_rows_of(cls, n: int, width: int, zeta: int = ZETA, gain: float = 1.0) -> Self:
        """A sketch at least as wide as the matrix could only lose something, so none is taken."""
        return cls(n, 0, gain) if width >= n else cls(width, zeta, gain)

    @property
    def is_identity(self) -> bool:
        return self.zeta == 0


class Embedding(NamedTuple):
    """Blocks side by side, then one dense column, `probe`. One pass over a matrix applies all."""

    entries: Array  # nonzeros per row x n, coded as simd.h says
    scale: Array  # the magnitude of the entries in each column
    probe: Array
    edges: list[int]  # where each block starts, and the last one ends

    @classmethod
    def draw(cls, n: int, blocks: list[tuple[Block, np.random.Generator]], probe: Array) -> Self:
        edges, rows = [0], [0]
        for block, _ in blocks:
            edges.append(edges[-1] + block.width)
            rows.append(rows[-1] + (min(block.zeta, block.width) or 1))
        if edges[-1] > MAX_WIDTH:
            raise ValueError(f"an embedding can have at most {MAX_WIDTH} columns, got {edges[-1]}")
        entries, scale = np.empty((rows[-1], n), np.uint32), np.empty(edges[-1])
        for i, (block, rng) in enumerate(blocks):
            if block.zeta:
                sketch.draw_entries(entries[rows[i] : rows[i + 1]], edges[i], block.width, rng)
            else:
                entries[rows[i]] = np.arange(edges[i], edges[i + 1]) * sketch.COLUMN_CODE
            scale[edges[i] : edges[i + 1]] = block.gain / math.sqrt(rows[i + 1] - rows[i])
        return cls(entries, scale, probe, edges)

    @classmethod
    def single(cls, n: int, block: Block, rng: np.random.Generator) -> Self:
        """One block and a zero probe."""
        return cls.draw(n, [(block, rng)], np.zeros(n))

    @classmethod
    def sending(cls, places: Indices, width: int, negated: Array | bool = False) -> Self:
        """Row i has its only entry, 1 or -1, in column places[i]. The probe is zero."""
        entries = places * sketch.COLUMN_CODE + negated * sketch.SIGN_CODE
        return cls(
            entries.astype(np.uint32)[None], np.ones(width), np.zeros(len(places)), [0, width]
        )

    @property
    def width(self) -> int:
        """The number of columns, with the probe."""
        return len(self.scale) + 1

    def rows(self, rows: slice | Indices) -> "Embedding":
        entries = self.entries[:, rows] if isinstance(rows, slice) else self.entries.take(rows, 1)
        return Embedding(entries, self.scale, self.probe[rows], self.edges)

    def paired(self) -> "tuple[Embedding, Embedding] | None":
        """Two factors of this embedding that are cheaper to apply, if it is narrow and tall.

        Rows then share few distinct pairs of entries. The first factor, with half the nonzeros,
        sums the columns of a matrix that have the same pair, up to sign. The second, which is
        small, sends each sum to the two places of its pair. The probe stays with the first.
        """
        (zeta, n), width = self.entries.shape, len(self.scale)
        most = min(MAX_PAIRS, n * zeta // 64)
        if zeta % 2 or width**2 > most * zeta:  # there are about width^2 / zeta pairs, or more
            return None
        signed = self.entries // sketch.SIGN_CODE  # 2 * column + (1 if negative)
        signs = signed[::2] % 2
        pairs = (signed[::2] - signs) * width + (signed[1::2] ^ signs)
        occurs = np.bincount(pairs.ravel()) > 0
        distinct = np.flatnonzero(occurs).astype(np.uint32)
        count = len(distinct)
        if count > most:
            return None
        numbers = occurs.cumsum(dtype=np.uint32) - 1
        first = numbers[pairs] * sketch.COLUMN_CODE + signs * sketch.SIGN_CODE
        column, other = np.divmod(distinct, 2 * width)
        second = np.array([column * sketch.COLUMN_CODE, other * sketch.SIGN_CODE])
        return (
            Embedding(first, np.ones(count), self.probe, [0, count]),
            Embedding(second, self.scale, np.zeros(count), self.edges),
        )

    def transposed(self) -> "csc_array[np.float64]":
        """The transpose of the blocks, as a SciPy matrix."""
        zeta, n = self.entries.shape
        codes = self.entries.T.ravel()
        columns = (codes // sketch.COLUMN_CODE).astype(np.intp)
        values = np.where(codes & sketch.SIGN_CODE, -1.0, 1.0) * self.scale[columns]
        starts = np.arange(0, zeta * n + 1, zeta)
        return csc_array((values, columns, starts), shape=(len(self.scale), n))


def _multiply(a: Array, embedding: Embedding, out: Array, accumulate: bool) -> float:
    """One call of the dense kernel. Returns the sum of |a|^2."""
    real = np.float32 if rounding.is_single(a.dtype) else np.float64
    scale = embedding.scale.astype(real, copy=False).data.cast("B")
    probe = embedding.probe.astype(real, copy=False).data.cast("B")
    return sketch.apply_dense(a, embedding.entries, scale, probe, out, accumulate)


def sketch_dense(a: Array, embedding: Embedding, out: Array, *, accumulate: bool = False) -> float:
    """Write or add a @ embedding to the column-major `out`; return the Frobenius norm of a."""
    by_columns = products.has_contiguous_columns(a)
    factors = embedding.paired() if len(a) >= MIN_TALL else None
    first = embedding if factors is None else factors[0]

    def task(rows: slice) -> float:
        if factors is None:
            return _multiply(a[rows], first, out[rows], accumulate)
        sums = np.empty((rows.stop - rows.start, first.width), a.dtype, order="F")
        squares = _multiply(a[rows], first, sums, False)
        _multiply(sums[:, :-1], factors[1], out[rows], accumulate)
        with np.errstate(all="ignore"):  # the norm reports entries that are not finite
            out[rows, -1] += sums[:, -1]
        return squares

    # Long runs of a column suit the memory system, but a short matrix is still to be shared out.
    panel = min(4096 // a.itemsize, (len(a) + 63) // 64 * 32) if by_columns else 16
    squares = sum(map_spans(task, len(a), a.size, panel))
    if (1e-22 if rounding.is_single(a.dtype) else 1e-250) < squares < math.inf:
        return math.sqrt(squares)
    return linalg.norm(a)


def sketch_sparse(a: CSR, embedding: Embedding) -> CSR:
    """a @ embedding. The result may hold duplicate entries."""
    data, indices, indptr = csr_parts(a)
    entries = np.ascontiguousarray(embedding.entries)
    lengths = np.minimum(np.diff(indptr) * len(entries), embedding.width - 1) + 1
    starts = np.zeros(len(indptr), np.intp)
    np.cumsum(lengths, out=starts[1:])
    values, columns = np.empty(starts[-1], a.dtype), np.empty(starts[-1], np.int32)

    def task(rows: slice) -> None:
        sparse.sketch_rows(
            data,
            indices,
            bounding(indptr, rows),
            entries,
            embedding.scale,
            embedding.probe,
            values,
            columns,
            bounding(starts, rows),
        )

    map_spans(task, a.shape[0], 4 * a.nnz * len(entries))
    narrow = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    return csr_array((values, columns, narrow), shape=(a.shape[0], embedding.width))


@step
def sketch_right(a: Matrix, embedding: Embedding) -> Matrix:
    """a @ (the blocks of the embedding), for a matrix that this package has made."""
    if not isinstance(a, np.ndarray):
        return sketch_sparse(a, embedding)[:, :-1]
    out = np.empty((len(a), embedding.width), a.dtype, order="F")
    sketch_dense(a, embedding, out)
    return out[:, :-1]


def sketch_left(a: Matrix, embedding: Embedding) -> tuple[Array, float]:
    """(The one block of the embedding).T @ a, in column-major order, and the norm of a."""
    dtype: DType = a.dtype
    height = embedding.width - 1
    if not a.shape[0]:
        return np.zeros((height, a.shape[1]), dtype, order="F"), 0.0
    if isinstance(a, np.ndarray):
        flipped = np.empty((a.shape[1], embedding.width), dtype, order="F")
        norm = sketch_dense(a.T, embedding, flipped)
        return np.asfortranarray(flipped[:, :-1].T), norm
    out = np.zeros((height, a.shape[1]), dtype, order="F")
    sparse.sketch_columns(*csr_parts(a), embedding.entries, out)
    with np.errstate(all="ignore"):  # the norm reports entries that are not finite
        out *= float(embedding.scale[0])
    return out, linalg.norm(a.data[: a.nnz, None])
