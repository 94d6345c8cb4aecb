from cyarp._base.types import Array, Indices

def uniforms_needed(rows: int, columns: int, others: int, height: int) -> int: ...
def candidates(
    matrix: Array,
    rows: Indices,
    factors: Array,
    reading: tuple[float, int, bool],
    counts: tuple[int, int, int, int, int],
    level: float,
    share: float,
    uniforms: Array,
    stack: Array,
) -> tuple[Indices, int]: ...
