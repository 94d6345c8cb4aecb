"""A SciPy LinearOperator, used only through block products."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import linalg
from .._base.embedding import Embedding
from .._base.progress import tracked
from .._base.threads import spans
from .._base.types import Array, DType, Indices
from .base import Source

BLOCK_COLUMNS = 256


class MissingAdjointError(TypeError):
    """The method needs products with A*, which the operator does not define."""


@dataclass(frozen=True, eq=False)
class OperatorSource(Source):
    sketch_is_cheap = False

    _operator: Any
    _dtype: DType
    _progress: bool
    _flipped: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        m, n = map(int, self._operator.shape)
        return (n, m) if self._flipped else (m, n)

    @property
    def dtype(self) -> DType:
        return self._dtype

    def _lacks_adjoint(self) -> bool:
        try:
            self._operator.rmatvec(np.zeros(self._operator.shape[0], self.dtype))
        except NotImplementedError:
            try:  # SciPy does not derive rmatvec from rmatmat in every version
                self._operator.rmatmat(np.zeros((self._operator.shape[0], 1), self.dtype))
            except (NotImplementedError, TypeError):
                return True
        return False

    def _product(self, x: Array, adjoint: bool) -> Array:
        """The caller's operator, or its adjoint, times x."""
        try:
            result = np.asarray((self._operator.rmatmat if adjoint else self._operator.matmat)(x))
        except (NotImplementedError, TypeError) as error:
            if not (adjoint and self._lacks_adjoint()):
                raise
            raise MissingAdjointError(
                f"{self.name} is a LinearOperator without an adjoint, and this call needs one: "
                "define rmatvec or rmatmat. Without it, only rows can be selected, by the methods "
                "'arp', 'skarp' and 'skqr' with power_iters=0"
            ) from error
        expected = (self._operator.shape[adjoint], x.shape[1])
        if result.shape != expected or (result.dtype.kind == "c" and self.dtype.kind != "c"):
            raise ValueError(
                f"a product with the LinearOperator {self.name} must have shape {expected} and fit "
                f"its dtype {self.dtype}, got shape {result.shape} and dtype {result.dtype}"
            )
        return result

    def _in_blocks(self, width: int, block: Callable[[slice], Array], adjoint: bool) -> Array:
        """A or A* times a matrix that `block` supplies a few columns at a time."""
        out = np.empty((self.shape[adjoint], width), self.dtype, order="F")
        for columns in tracked(spans(width, BLOCK_COLUMNS), "multiplying", self._progress):
            x = np.array(block(columns), self.dtype)  # a copy, in case the operator writes to it
            if self._flipped:
                out[:, columns] = self._product(x.conj(), not adjoint).conj()
            else:
                out[:, columns] = self._product(x, adjoint)
        return out

    def sketch(self, embedding: Embedding) -> tuple[Array, None]:
        stored = embedding.transposed().tocsr()

        def block(columns: slice) -> Array:
            dense = stored[columns.start : min(columns.stop, embedding.width - 1)].toarray()
            return np.vstack([dense, embedding.probe][: 1 + (columns.stop == embedding.width)]).T

        return self._in_blocks(embedding.width, block, False), None

    def times(self, x: Array) -> Array:
        return self._in_blocks(x.shape[1], lambda columns: x[:, columns], False)

    def adjoint_times(self, x: Array) -> Array:
        return self._in_blocks(x.shape[1], lambda columns: x[:, columns], True)

    def rows(self, indices: Indices) -> Array:
        def block(columns: slice) -> Array:
            return np.equal.outer(np.arange(self.shape[0]), indices[columns])

        return linalg.adjoint(self._in_blocks(len(indices), block, True))

    def squared_row_norms(self, factor: float) -> Array:
        n, out = self.shape[1], np.zeros(self.shape[0])
        for columns in spans(n, BLOCK_COLUMNS):
            units = np.eye(n, columns.stop - columns.start, -columns.start, self.dtype)
            out += linalg.squared_row_norms(self.times(units), factor)
        return out

    def has_adjoint(self) -> bool:
        return self._flipped or not self._lacks_adjoint()

    def transposed(self) -> Source:
        return replace(self, _flipped=not self._flipped)
