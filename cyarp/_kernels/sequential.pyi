import numpy as np

from cyarp._types import Array, Indices

def sample_columns(b: Array, chosen: Indices, rng: np.random.Generator) -> None: ...
