"""A linear operator, used only through its products."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._base import linalg, products, validate
from .._base.embedding import Embedding
from .._base.progress import tracked
from .._base.threads import spans
from .._base.types import Array, DType, Indices
from .base import Source

BLOCK_COLUMNS = 256


class MissingAdjointError(TypeError):
    """The method needs products with A*, which the operator does not define."""


def is_operator(a: object) -> bool:
    """Whether SciPy's `aslinearoperator` would take it for one, as it does PyLops's."""
    return hasattr(a, "shape") and callable(getattr(a, "matvec", None))


def _takes_blocks(operator: Any, adjoint: bool) -> bool:
    """Whether its block product is more than SciPy's loop over columns.

    That loop stacks the results only at the end, so if a solver returns the same buffer each time,
    all columns come out as the last.
    """
    kind, name = type(operator), "rmatmat" if adjoint else "matmat"
    if kind.__name__ == "_CustomLinearOperator":  # what LinearOperator(shape, matvec) makes
        return getattr(operator, f"{kind.__name__}__{name}_impl", None) is not None
    if kind.__module__ == LinearOperator.__module__:  # a sum, a product; or, of one, a transpose
        operands = getattr(operator, "args", ())
        inner = [operand for operand in operands if isinstance(operand, LinearOperator)]
        return all(_takes_blocks(operand, adjoint != (len(operands) == 1)) for operand in inner)

    def defines(method: str) -> bool:
        return getattr(kind, method) is not getattr(LinearOperator, method)

    if defines(name) or defines("_" + name):
        return True
    if not (adjoint and defines("_adjoint")):
        return False
    flipped = operator.H  # which may only refer back to this one
    is_wrapper = any(operand is operator for operand in getattr(flipped, "args", ()))
    return not is_wrapper and _takes_blocks(flipped, False)


@dataclass(frozen=True, eq=False)
class OperatorSource(Source):
    sketch_is_cheap = False

    _operator: Any
    _dtype: DType
    _progress: bool
    _flipped: bool = False

    @classmethod
    def of(cls, a: Any, name: str, progress: bool) -> Self:
        dtype = getattr(a, "dtype", None)
        if dtype is None:  # SciPy allows that
            dtype = np.result_type(np.asarray(a.matvec(np.zeros(a.shape[1]))), np.float64)
        dtype = validate.working_dtype(name, np.dtype(dtype))
        if not isinstance(a, LinearOperator):
            back = "rmatvec" if hasattr(a, "rmatvec") else "rmatmat"
            a = LinearOperator(a.shape, a.matvec, dtype=dtype, **{back: getattr(a, back, None)})
        return cls(a, dtype, progress, name=name)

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

    def _times(self, x: Array, adjoint: bool) -> Any:
        operator = self._operator
        if x.ndim == 2:
            return (operator.rmatmat if adjoint else operator.matmat)(x)
        try:
            return (operator.rmatvec if adjoint else operator.matvec)(x)
        except (NotImplementedError, IndexError, ValueError) as error:
            # A part of a sum may have only rmatmat, and a matvec may be written for one column.
            try:
                return self._times(x[:, None], adjoint)[:, 0]
            except (IndexError, ValueError):
                raise error from None

    def _product(self, x: Array, adjoint: bool) -> Array:
        """The caller's operator, or its adjoint, times x. Its next call may overwrite that."""
        try:
            product = self._times(x, adjoint)
        except (NotImplementedError, TypeError) as error:
            if not (adjoint and self._lacks_adjoint()):
                raise
            raise MissingAdjointError(
                f"{self.name} is a LinearOperator without an adjoint, and this call needs one: "
                "define rmatvec or rmatmat. Without it, only rows can be selected, by the methods "
                "'arp', 'skarp' and 'skqr' with power_iters=0"
            ) from error
        result = validate.array(f"a product with {self.name}", product)
        expected = (self._operator.shape[adjoint], *x.shape[1:])
        if result.shape != expected or (result.dtype.kind == "c" and self.dtype.kind != "c"):
            raise ValueError(
                f"a product with the LinearOperator {self.name} must have shape {expected} and fit "
                f"its dtype {self.dtype}, got shape {result.shape} and dtype {result.dtype}"
            )
        return result

    def _in_blocks(self, width: int, block: Callable[[slice], Array], adjoint: bool) -> Array:
        """A or A* times a matrix that `block` supplies a few columns at a time."""
        out = np.empty((self.shape[adjoint], width), self.dtype, order="F")
        takes_blocks = _takes_blocks(self._operator, adjoint != self._flipped)
        for columns in tracked(spans(width, BLOCK_COLUMNS), "multiplying", self._progress):
            x = np.array(block(columns), self.dtype)  # a copy, in case the operator writes to it
            # A matvec gets the 1-D vectors that it is written for, as in SciPy's solvers.
            for some in [slice(None)] if takes_blocks else range(x.shape[1]):
                part = x[:, some].conj() if self._flipped else x[:, some]
                product = self._product(
                    part if takes_blocks else part.copy(), adjoint != self._flipped
                )
                out[:, columns][:, some] = product.conj() if self._flipped else product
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

        return products.adjoint(self._in_blocks(len(indices), block, True))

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
