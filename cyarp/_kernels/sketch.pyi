import numpy as np

from cyarp._base.types import Array

SIGN_CODE: int
COLUMN_CODE: int
COLUMN_TERMS: int
VECTOR_PATHS: tuple[str, ...]

def draw_entries(entries: Array, first: int, width: int, rng: np.random.Generator) -> None: ...
def apply_dense(
    a: Array,
    entries: Array,
    scale: memoryview,
    dense: memoryview,
    out: Array,
    accumulate: bool,
    path: int,
) -> float: ...
def packed(x: Array, path: int) -> Array: ...
def multiply(a: Array, x: Array, out: Array, adds: bool, is_lower: bool, path: int, /) -> None: ...
def decay(x: Array, path: int) -> None: ...
