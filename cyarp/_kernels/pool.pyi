from cyarp._base.types import Array, Indices

def uniforms_needed(rows: int, columns: int, others: int, height: int) -> int: ...
def candidates(
    matrix: Array,
    rows: Indices,
    factors: Array,
    unit: float,
    is_sketch: bool,
    fold: int,
    fixed: int,
    last: int,
    size: int,
    least: int,
    others: int,
    level: float,
    uniforms: Array,
    stack: Array,
) -> tuple[Indices, int]: ...
