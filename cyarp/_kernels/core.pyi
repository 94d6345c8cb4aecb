from cyarp._base.types import Array, Indices

def refine(
    stack: Array, first: int, fixed: int, count: int, aims: Array, outside: float, noise: float
) -> tuple[Indices, Array]: ...
