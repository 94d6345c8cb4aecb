from collections.abc import Sequence

from cyarp._base.types import Array, Indices

_Task = tuple[Array, int, tuple[float, float, bool] | None, Indices, Indices, float, bool]

def decompose(tasks: Sequence[_Task]) -> list[tuple[Indices, Array, float, bool, float] | None]: ...
