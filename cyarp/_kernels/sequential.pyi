import numpy as np

from cyarp._base.types import Array, Indices

def sample_columns(b: Array, chosen: Indices, rng: np.random.Generator) -> None: ...
