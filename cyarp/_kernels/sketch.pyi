import numpy as np

from cyarp._base.types import Array

SIGN_CODE: int
COLUMN_CODE: int
VECTOR_PATHS: tuple[str, ...]

def draw_entries(entries: Array, first: int, width: int, rng: np.random.Generator) -> None: ...
def apply_dense(
    a: Array,
    entries: Array,
    scale: memoryview,
    probe: memoryview,
    out: Array,
    accumulate: bool,
    path: int,
) -> float: ...
def decay(x: Array, path: int) -> None: ...
