"""Block Krylov iteration."""

import numpy as np
import pytest

from cyarp._base.embedding import Block
from cyarp._engine.sketch import take_sketch
from cyarp._paper.range_finder import find_range
from cyarp._sources import wrap
from helpers import with_spectrum


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("steps", [1, 3])
def test_the_basis_is_the_best_one_in_the_krylov_space(dtype, steps, rng):
    A = with_spectrum(rng, 120, 90, np.linspace(1, 0.2, 90), dtype)
    sketch = take_sketch(wrap(A), [Block(6, 4)], rng)
    Y, options = sketch.part(0), {"complete": True, "power_iters": steps, "implicit": False}
    plain, Q = (find_range(sketch, Y, 6, rng, krylov=x, **options).columns for x in (False, True))
    blocks = [np.linalg.matrix_power(A @ A.conj().T, q) @ Y for q in range(steps + 1)]
    K = np.linalg.qr(np.hstack(blocks))[0]
    best = K @ np.linalg.svd(K.conj().T @ A)[0][:, :6]
    assert np.allclose(Q @ Q.conj().T, best @ best.conj().T)
    assert np.linalg.norm(Q.conj().T @ A) > np.linalg.norm(plain.conj().T @ A)
