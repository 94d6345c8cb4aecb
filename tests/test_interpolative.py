"""The drop-in for scipy.linalg.interpolative."""

import inspect
import re
import shutil
from importlib.util import find_spec

import numpy as np
import pytest
import scipy.linalg.interpolative as scipy_id
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cyarp.interpolative as sli
from cyarp.interpolative import interp_decomp
from forms import FORMS
from helpers import every_dtype, gaussian, low_rank, python, succeeded, with_spectrum

SWAPPED = """
import sys, pytest, scipy.linalg, cyarp.interpolative
scipy.linalg.interpolative = sys.modules["scipy.linalg.interpolative"] = cyarp.interpolative
if sys.argv[1] == "large":
    cyarp._engine.block.MAX_ENTRIES = 0
status = pytest.main(sys.argv[2:])
assert sys.modules["test_interpolative"].pymatrixid is cyarp.interpolative
sys.exit(status)
"""


@pytest.mark.both_sizes
def test_scipys_own_tests_pass(request, tmp_path):
    """test_badcall demands that single precision be refused, which we accept on purpose."""
    pytest.importorskip("scipy.linalg.tests", reason="conda-forge ships SciPy's tests apart")
    file = tmp_path / "test_interpolative.py"
    shutil.copy(find_spec("scipy.linalg.tests.test_interpolative").origin, file)
    size = request.node.callspec.params["size"]
    report = succeeded(python("-c", SWAPPED, size, file, "-k", "not test_badcall", cwd=tmp_path))
    assert int(re.search(r"(\d+) passed, 1 deselected", report)[1]) >= 40


def test_the_signatures_are_scipys():
    def parameters(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    assert set(sli.__all__) == set(scipy_id.__all__) - {"rand", "seed"}  # since removed by SciPy
    for name in sli.__all__:
        assert parameters(getattr(sli, name)) == parameters(getattr(scipy_id, name))


def rebuilt(A, k, idx, proj):
    A = A.astype(proj.dtype)
    assert sorted(idx) == list(range(A.shape[1]))
    assert proj.shape == (k, A.shape[1] - k)
    skeleton = scipy_id.reconstruct_skel_matrix(A, k, idx)
    return scipy_id.reconstruct_matrix_from_id(skeleton, idx, proj)


@every_dtype
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_output_works_with_scipys_functions(dtype, form, rng):
    A = low_rank(rng, 40, 30, 5, dtype)
    idx, proj = interp_decomp(form(A), 5, rng=0)
    tolerance = 1e4 * np.finfo(dtype).eps
    assert np.allclose(rebuilt(A, 5, idx, proj), A, atol=tolerance)
    assert np.allclose(
        A[:, idx[:5]] @ scipy_id.reconstruct_interp_matrix(idx, proj), A, atol=tolerance
    )
    U, s, V = scipy_id.id_to_svd(A[:, idx[:5]].astype(proj.dtype), idx, proj)
    assert np.allclose((U * s) @ V.conj().T, A, atol=tolerance)


@pytest.mark.both_sizes
@pytest.mark.parametrize("rand", [True, False])
@pytest.mark.parametrize(("decay", "eps"), [(0.6, 1e-10), (0.97, 0.2)])
def test_eps_is_relative_to_the_spectral_norm(rand, decay, eps, rng):
    A = 1e9 * with_spectrum(rng, 200, 150, decay ** np.arange(150))
    k, idx, proj = interp_decomp(A, eps, rand, 0)
    assert k < 150
    assert abs(proj).max() <= 2
    assert np.linalg.norm(A - rebuilt(A, k, idx, proj), 2) <= eps * 1e9


def test_inputs_that_have_troubled_scipy(rng):
    fortran = np.asfortranarray(gaussian(rng, (8, 6)))
    for A, argument, rank in [
        (np.array([[1.0, 2, 3, 4]]), 1e-8, 1),
        (np.arange(20).reshape(4, 5), 1e-10, 2),
        (fortran, 6, 6),
        (fortran.T, 6.0, 6),
        (low_rank(rng, 9, 9, 3), 3.7, 3),
        (low_rank(rng, 100, 100, 52), 1e-10, 52),
        (np.zeros((3, 4)), 1e-8, 0),
    ]:
        before = A.copy()
        *k, idx, proj = interp_decomp(A, argument, rng=0)
        assert k == ([rank] if argument < 1 else [])
        assert np.allclose(rebuilt(A, rank, idx, proj), A)
        assert np.array_equal(A, before)
    with pytest.raises(ValueError, match="eps_or_k must be an integer from 1 to 6"):
        interp_decomp(fortran, 10)
    with pytest.raises(ValueError, match="finite"):
        interp_decomp(fortran * np.nan, 1e-3)


def test_rand_false_is_repeatable(rng):
    A = gaussian(rng, (30, 30))
    assert np.array_equal(*(interp_decomp(A, 9, rand=False)[0] for _ in range(2)))


def test_rand_false_fits_by_least_squares(sketching, rng):
    A = gaussian(rng, (400, 60))
    idx, proj = interp_decomp(A, 5, rand=False)
    assert np.allclose(proj, np.linalg.lstsq(A[:, idx[:5]], A[:, idx[5:]])[0])


@pytest.mark.both_sizes
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_function_takes_every_source(form, rng):
    values = 0.5 ** np.arange(30)
    A = with_spectrum(rng, 40, 30, values)
    given = form(A.copy(), rng)
    U, S, V = sli.svd(given, 1e-5, rng=0)
    assert np.linalg.norm(A - U * S @ V.T, 2) <= 1e-5
    assert np.allclose(U.T @ U, np.eye(len(S)))
    assert np.allclose(V.T @ V, np.eye(len(S)))
    assert interp_decomp(given, 4, rng=0)[1].shape == (4, 26)
    assert sli.estimate_rank(given, 1.5e-3, rng=0) == 10
    assert sli.estimate_spectral_norm(given, rng=0) == pytest.approx(1)
    assert sli.estimate_spectral_norm_diff(given, 1j * A, rng=0) == pytest.approx(2**0.5)


@every_dtype
@pytest.mark.parametrize("exponent", [-0.7, 0, 0.7])
def test_types_and_scales(dtype, exponent, rng):
    scale = float(np.finfo(dtype).max) ** exponent
    A = with_spectrum(rng, 20, 30, scale * np.array([3, 2, 1]), dtype)
    U, S, V = sli.svd(A, 3)
    assert U.dtype == V.dtype == np.result_type(dtype, float)
    assert S.dtype == float
    assert S / scale == pytest.approx([3, 2, 1], rel=1e-5)
    assert np.allclose(U * (S / scale) @ V.conj().T, A / scale, atol=1e-5)
    assert sli.estimate_spectral_norm(A, rng=0) / scale == pytest.approx(3, rel=1e-5)
    assert sli.estimate_rank(A, 1e-4) == 3


def test_the_norm_estimate_is_closer_than_the_power_methods(rng):
    A = gaussian(rng, (200, 200))
    ours, theirs = (module.estimate_spectral_norm(A, 10, 0) for module in (sli, scipy_id))
    assert theirs < ours <= np.linalg.norm(A, 2)


def test_zero_and_bad_input():
    Z = np.zeros((3, 4))
    assert [x.shape for x in sli.svd(Z, 0.1)] == [(3, 0), (0,), (4, 0)]
    assert sli.estimate_rank(Z, 0.1) == sli.estimate_spectral_norm(Z) == 0
    assert sli.estimate_spectral_norm_diff(Z + 1, Z + 1) == 0
    for call, message in [
        (lambda: sli.estimate_spectral_norm(Z + np.nan), "A must hold only finite"),
        (lambda: sli.estimate_spectral_norm_diff(Z, Z + np.inf), "B must hold only finite"),
        (lambda: sli.estimate_spectral_norm_diff(Z, Z.T), "B must have the shape"),
        (lambda: sli.estimate_spectral_norm(Z, 0), "its must be"),
        (lambda: sli.estimate_rank(Z, -1), "eps must be"),
        (lambda: sli.svd(Z, np.nan), "eps_or_k must be"),
        (lambda: sli.svd(Z, -0.5), "eps_or_k must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("dtype", [np.float32, complex])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_whatever_is_decomposed_can_be_rebuilt(form, dtype, rng):
    A = low_rank(rng, 30, 20, 4, dtype)
    given = form(A.copy(), rng)
    for rank in (4, 20):
        idx, proj = interp_decomp(given, rank, rng=0)
        B = sli.reconstruct_skel_matrix(given, rank, idx)
        U, S, V = sli.id_to_svd(B, idx, proj)
        assert np.allclose(sli.reconstruct_matrix_from_id(B, idx, proj), A, atol=1e-3)
        assert np.allclose(U * S @ V.conj().T, A, atol=1e-3)
        assert np.allclose(V.conj().T @ V, np.eye(rank))


def test_rank_zero_is_rebuilt_and_wrong_shapes_are_named():
    k, idx, proj = interp_decomp(np.zeros((3, 4)), 0.1)
    B = sli.reconstruct_skel_matrix(np.zeros((3, 4)), k, idx)
    assert sli.reconstruct_matrix_from_id(B, idx, proj).tolist() == [[0] * 4] * 3
    assert [x.shape for x in sli.id_to_svd(B, idx, proj)] == [(3, 0), (0,), (4, 0)]
    with pytest.raises(ValueError, match="B must have a column for each of the 0 rows"):
        sli.id_to_svd(np.ones((3, 1)), idx, proj)
    with pytest.raises(ValueError, match="proj must be k x"):
        sli.reconstruct_interp_matrix(idx[1:], proj)


@pytest.mark.both_sizes
def test_an_operator_never_meets_a_numpy_function(rng):
    A = low_rank(rng, 60, 40, 4)

    class Aloof(type(aslinearoperator(A))):
        def __array_function__(self, *_):
            return NotImplemented

    idx, _ = interp_decomp(Aloof(A), 4, rng=0)
    assert np.allclose(sli.reconstruct_skel_matrix(Aloof(A), 4, idx), A[:, idx[:4]])
    assert len(sli.svd(Aloof(A), 4)[1]) == sli.estimate_rank(Aloof(A), 1e-8) == 4
    assert sli.estimate_spectral_norm_diff(Aloof(A), Aloof(A)) == 0


def test_an_adjoint_that_refers_back_to_its_operator(rng):
    A = low_rank(rng, 60, 40, 4)

    class Delegating(LinearOperator):
        def _matvec(self, x):
            return A @ x

        def _rmatvec(self, x):
            return A.T @ x

        def _adjoint(self):
            return super()._adjoint()

    norm = sli.estimate_spectral_norm(Delegating(A.dtype, A.shape), rng=0)
    assert np.isclose(norm, np.linalg.norm(A, 2), rtol=1e-3)
