from cyarp._base.types import Array, Indices

def eliminate(a: Array, g: Array, fixed: int, left: int) -> tuple[Indices, Array]: ...
def improve(
    a: Array,
    g: Array,
    fixed: int,
    k: int,
    error: float,
    share: float,
    rounding: float,
    bound: float,
) -> tuple[Indices, float]: ...
def bound_coefficients(w: Array, selected: Indices, fixed: int, bound: float) -> None: ...
