from typing import Any

import numpy as np
from numpy.typing import NDArray

def decompose(
    tasks: list[
        tuple[NDArray[Any], int, tuple[float, float] | None, NDArray[np.intp], NDArray[np.intp]]
    ],
    bound: float,
) -> list[tuple[NDArray[np.intp], NDArray[Any], float, bool, float]]: ...
