import numpy as np

from cyarp._base.types import Array, Indices, Proposals

def sample_submatrix(h: Array, bars: Array) -> Indices: ...
def run_rounds(
    frame: Array,
    tau: Array | None,
    chosen: Indices,
    count: int,
    block: int,
    budget: int,
    proposals: Proposals,
    rng: np.random.Generator,
) -> int: ...
