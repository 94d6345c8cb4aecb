"""The rounding model: how large an error rounding alone can make, in each kind of computation.

Every decision that tells a signal from rounding takes its threshold from here. The thresholds are
relative, and describe what is likely, not the worst case: errors add up like a random walk.
"""

import math
from functools import cache

import numpy as np

from .types import DType

FIT_GROWTH = 32  # by which a sound W may magnify the rounding errors in what it is applied to
ROW_ERROR = 16  # in eps: how much of a row can seem to lie outside a span that holds it
SPAN_ERROR = 2  # in eps: how far the computed span of some rows can move an error


@cache
def eps(dtype: DType) -> float:
    return float(np.finfo(dtype).eps)


def is_single(dtype: DType) -> bool:
    return dtype.char in "fF"


def largest_norm(dtype: DType) -> float:
    """Of a matrix whose sketches stay finite, though they exceed it by a modest random factor."""
    return 1e36 if is_single(dtype) else 1e306


def unit_scale(size: float, dtype: DType) -> float:
    """A power of two that brings a matrix of norm `size` to where it is safe to square."""
    limit = 126 if is_single(dtype) else 1022
    exponent = math.frexp(size)[1]
    return 1.0 if abs(exponent) <= limit // 6 else 2.0 ** -max(-limit, min(exponent, limit))


def sketch_error(n: int, dtype: DType) -> float:
    """In a sketch of n columns. A smaller error that is measured there says nothing."""
    return (16 + math.sqrt(n) / 4) * eps(dtype)


def range_error(k: int, n: int, dtype: DType) -> float:
    """How much of a combination of n columns can seem to lie outside k that span them."""
    return (8 * math.sqrt(k) + math.sqrt(n)) * eps(dtype)


def pivot_error(steps: int, dtype: DType) -> float:
    """The share of its row or column below which a pivot is rounding, after so many steps."""
    return (8 + math.sqrt(steps)) * eps(dtype)


def square_error(terms: int, dtype: DType) -> float:
    """In a squared Frobenius norm: short sums in this type, and so many terms in double.

    A squared error that is found by subtracting from that norm is uncertain by as much.
    """
    return 512 * eps(dtype) + terms * 2.0**-55


def reproducible(dtype: DType) -> float:
    """The size above which a direction keeps a third of its digits.

    A choice that rested on a smaller one would change with the layout of the matrix.
    """
    return float(eps(dtype) ** (2 / 3))


def entry_error(dtype: DType) -> float:
    """The most by which a kernel that is meant to be semidefinite may fall short of that.

    Whatever its type, it may have been computed in single precision, or printed to seven digits.
    """
    return float(max(eps(dtype) ** (1 / 3), 512 * eps(np.dtype(np.float32))))
