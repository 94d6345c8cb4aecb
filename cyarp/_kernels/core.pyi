from cyarp._base.types import Array, Indices

LARGEST_COEFFICIENT: float

def refine(
    stack: Array, size: int, fixed: int, count: int, k: int, eps: float, damping: float
) -> tuple[Indices, Array]: ...
def bound_coefficients(w: Array, selected: Indices, fixed: int) -> None: ...
