"""cyarp under programs that were written for something else."""

import sys

import numpy as np
import pytest

import cyarp
import cyarp.interpolative

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore")]  # their deprecations


def test_quimbs_tensor_network_operators(monkeypatch, rng):
    tensor = pytest.importorskip("quimb.tensor")
    left, right = rng.standard_normal((6, 7, 3)), rng.standard_normal((3, 5, 8))
    network = tensor.Tensor(left, "abx") & tensor.Tensor(right, "xcd")
    operator, A = network.aslinearoperator(["a", "b"], ["c", "d"]), np.tensordot(left, right, 1)
    values = np.linalg.svdvals(A.reshape(42, 40))[:3]
    assert np.allclose(cyarp.interpolative.svd(operator, 3, rng=0)[1], values)
    monkeypatch.setattr(sys.modules["quimb.tensor.decomp"], "sli", cyarp.interpolative)
    for extent in ({"max_bond": 3, "cutoff": 0}, {"cutoff": 1e-9}):
        parts = tensor.tensor_split(
            operator, ["a", "b"], right_inds=["c", "d"], method="isvd", **extent
        )
        assert np.allclose((parts ^ all).transpose(*"abcd").data, A)


def test_points_for_a_basis_of_pymors(rng):
    ei = pytest.importorskip("pymor.algorithms.ei")
    space = pytest.importorskip("pymor.vectorarrays.numpy").NumpyVectorSpace
    snapshots = 1 / (np.linspace(1, 2, 400)[:, None] + 3 * rng.random(30)) ** 3
    theirs, basis, _ = ei.deim(space.from_numpy(snapshots), modes=5, rtol=0, atol=0)
    U = basis.to_numpy()
    assert cyarp.deim(U, rng=0).constant <= 1.1 * np.linalg.norm(np.linalg.inv(U[theirs]), 2)
