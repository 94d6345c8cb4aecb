from collections.abc import Sequence

from cyarp._base.types import Array, Indices

def decompose(
    tasks: Sequence[tuple[Array, int, tuple[float, float, bool] | None, Indices, Indices, float]],
) -> list[tuple[Indices, Array, float, bool, float]]: ...
