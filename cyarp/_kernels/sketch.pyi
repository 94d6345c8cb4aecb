import numpy as np

from cyarp._base.types import Array

SIGN_CODE: int
COLUMN_CODE: int

def draw_entries(entries: Array, first: int, width: int, rng: np.random.Generator) -> None: ...
def apply_dense(
    a: Array, entries: Array, scale: memoryview, probe: memoryview, out: Array, accumulate: bool
) -> float: ...
def decay(x: Array) -> None: ...
