"""Checks on the arguments of public functions. Each error names the argument and its value."""

import importlib
import math
import numbers
from collections.abc import Collection
from types import ModuleType
from typing import Any

import numpy as np
from scipy.sparse import issparse

from . import foreign
from .types import Array, DType

BLAS_INT_MAX = 2**31 - 1


def is_default(value: object) -> bool:
    """Whether an optional argument was left out, by ``None`` or by MATLAB's ``[]``."""
    if isinstance(value, (list, tuple, np.ndarray)):
        return np.size(value) == 0
    return value is None


def integer(name: str, value: Any, low: int, high: int | None = None, why: str = "") -> int:
    """A whole number in [low, high]; `why` says where the upper limit comes from."""
    if type(value) is int and low <= value and (high is None or value <= high):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and low <= value < (math.inf if high is None else high + 1) and value % 1 == 0:
        return int(value)
    allowed = f"at least {low}" if high is None else f"from {low} to {high}{why and f' ({why})'}"
    error = ValueError if is_number else TypeError
    raise error(f"{name} must be an integer {allowed}, got {value!r}")


def rank(name: str, value: Any, shape: tuple[int, int] | None) -> int:
    """A number of rows or columns to select from a matrix of this shape, if that is known."""
    try:
        return integer(name, value, 1, shape and min(shape), "the shorter side of the matrix")
    except ValueError as error:
        advice = f"; where a tolerance is taken, give it by name, as rtol={value}"
        raise ValueError(f"{error}{advice * bool(0 < value < 1)}") from None


def tolerance(name: str, value: Any, below: float) -> float:
    """A number in [0, below), with None for zero."""
    if value is None:
        return 0.0
    if type(value) is float and 0 <= value < below:
        return value
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and 0 <= value < below:
        return float(value)
    error = ValueError if is_number else TypeError
    raise error(f"{name} must be a number with 0 <= {name} < {below:g}, got {value!r}")


def real(name: str, value: Any, low: float = -math.inf) -> float:
    """A finite number, and at least `low`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and math.isfinite(value) and value >= low:
        return float(value)
    error, limit = ValueError if is_number else TypeError, f" of at least {low:g}"
    raise error(f"{name} must be a finite number{limit * (low > -math.inf)}, got {value!r}")


def flag(name: str, value: Any, default: bool) -> bool:
    if value is None or isinstance(value, (bool, np.bool_)):
        return default if value is None else bool(value)
    raise TypeError(f"{name} must be True, False or None, got {value!r}")


def seed(value: Any) -> None:
    """For a call that draws nothing. Making a generator would take a good part of its time."""
    if not (value is None or (type(value) is int and value >= 0)):
        np.random.default_rng(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if isinstance(value, str) and value in allowed:
        return value
    raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, got {value!r}")


def working_dtype(name: str, dtype: DType) -> DType:
    """The one of BLAS's four types in which to compute."""
    if dtype.char in "fdFD" and dtype.isnative:
        return dtype
    if dtype.kind in "biu":
        return np.dtype(np.float64)
    if dtype.kind == "f" and dtype.itemsize <= 8:
        return np.dtype(np.float64 if dtype.itemsize == 8 else np.float32)
    if dtype.kind == "c" and dtype.itemsize <= 16:
        return np.dtype(np.complex128 if dtype.itemsize == 16 else np.complex64)
    raise TypeError(
        f"{name} must hold booleans, integers, or real or complex numbers of at most double "
        f"precision, got dtype {dtype}"
    )


def matrix_shape(
    name: str, shape: tuple[int, ...], *, at_least: tuple[int, int] = (1, 1)
) -> tuple[int, int]:
    if len(shape) != 2:
        raise ValueError(f"{name} must be two-dimensional, got shape {shape}")
    if math.isnan(shape[0] + shape[1]):
        raise ValueError(f"{name} has the unknown shape {shape}; call its compute_chunk_sizes()")
    if shape[0] < at_least[0] or shape[1] < at_least[1]:
        raise ValueError(f"{name} must have at least one row and one column, got shape {shape}")
    if max(shape) > BLAS_INT_MAX:
        raise ValueError(f"{name} has shape {shape}, but BLAS allows at most {BLAS_INT_MAX} a side")
    return int(shape[0]), int(shape[1])


def is_sparse(value: object) -> bool:
    return issparse(value)


def array(name: str, value: Any) -> Array:
    """An ndarray of any shape and type, without a copy where `value` is one already."""
    if type(value) is np.ndarray:
        return value
    if is_sparse(value := foreign.unwrapped(name, value)):
        return np.asarray(value.toarray())
    if hasattr(type(value), "__dask_graph__"):
        value = value.compute()  # conversion by NumPy would drop a mask
    try:
        values = np.asanyarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    require_unmasked(name, value if isinstance(value, (list, tuple)) else values)
    return np.asarray(values)


def require_block(name: str, block: Any, shape: tuple[int, int], dtype: DType) -> None:
    """For a part of a matrix that other code has made, before any kernel sees it."""
    if block.shape != shape or not np.can_cast(block.dtype, dtype, "same_kind"):
        raise ValueError(
            f"{name} must have shape {shape} and fit its dtype {dtype}, got shape {block.shape} "
            f"and dtype {block.dtype}"
        )


def require_unmasked(name: str, value: Any) -> None:
    """For an array or a list of rows."""
    parts = value if isinstance(value, (list, tuple)) else [value]
    masks = [part.mask for part in parts if isinstance(part, np.ma.MaskedArray)]
    if count := sum(map(np.count_nonzero, masks)):
        raise ValueError(f"{name} must have no masked entries, got {count}; fill them first")


def not_finite(name: str) -> ValueError:
    return ValueError(f"{name} must hold only finite numbers, but it contains NaN or inf")


def finite_array(name: str, value: Any) -> Array:
    """A finite ndarray in a BLAS type. For operands that are small beside the work done on them."""
    values = array(name, value)
    values = values.astype(working_dtype(name, values.dtype), copy=False)
    if not np.isfinite(values).all():
        raise not_finite(name)
    return values


def operand_shape(name: str, shape: tuple[int, ...], rows: int) -> None:
    if len(shape) not in (1, 2) or shape[0] != rows:
        raise ValueError(f"{name} must be a vector or matrix with {rows} rows, got shape {shape}")


def operand(name: str, value: Any, rows: int) -> Array:
    """A dense vector or matrix with this many rows, for a linear map to act on."""
    values = array(name, value)
    operand_shape(name, values.shape, rows)
    return values.astype(working_dtype(name, values.dtype), copy=False)


def optional_module(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a dependency that belongs to an extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.split('.')[0]}, from cyarp's '{extra}' extra. "
            f'In a cyarp checkout, run: pip install ".[{extra}]"'
        ) from error


def size_text(count: float) -> str:
    power = min(max(0, (len(f"{count:.0f}") - 1) // 3), 6)
    return f"{count / 1000**power:.1f} {['B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB'][power]}"
