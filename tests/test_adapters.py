"""The stand-in for SciPy's interp_decomp, and the scikit-learn selector."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg.interpolative as scipy_id
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from cyarp.interpolative import interp_decomp
from cyarp.sklearn import ARPSelector
from helpers import every_dtype, gaussian, low_rank, with_spectrum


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


@pytest.mark.parametrize("rand", [True, False])
@pytest.mark.parametrize(("decay", "eps"), [(0.6, 1e-10), (0.97, 0.2)])
def test_eps_is_relative_to_the_spectral_norm(rand, decay, eps, rng):
    A = 1e9 * with_spectrum(rng, 200, 150, decay ** np.arange(150))
    k, idx, proj = interp_decomp(A, eps, rand, 0)
    assert k < 150
    assert np.linalg.norm(A - rebuilt(A, k, idx, proj), 2) <= eps * 1e9


def test_inputs_that_have_troubled_scipy(rng):
    fortran = np.asfortranarray(gaussian(rng, (8, 6)))
    for A, argument, rank in [
        (np.array([[1.0, 2, 3, 4]]), 1e-8, 1),
        (np.arange(20).reshape(4, 5), 1e-10, 2),
        (fortran, 6, 6),
        (fortran.T, 6.0, 6),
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


@parametrize_with_checks([ARPSelector(1), ARPSelector(rtol=0.1)])
def test_sklearn_checks(estimator, check):
    check(estimator)


def test_pipeline_with_feature_names_and_sparse_input(rng):
    X = low_rank(rng, 50, 12, 3)
    frame, y = pd.DataFrame(X, columns=list("abcdefghijkl")), X.sum(axis=1)
    for data in (sp.csr_array(X), frame):
        pipeline = make_pipeline(ARPSelector(3, random_state=0), LinearRegression()).fit(data, y)
        assert pipeline.score(data, y) > 0.9999
        assert np.allclose(pipeline[0].inverse_transform(pipeline[0].transform(data)), X)
    assert list(pipeline[0].get_feature_names_out()) == list(frame.columns[pipeline[0].indices_])
    assert ARPSelector(random_state=np.random.RandomState(0)).fit(X).get_support().sum() == 6
    with pytest.raises(ValueError, match="n_features_to_select must be an integer from 1 to 12"):
        ARPSelector(13).fit(X)


@pytest.mark.parametrize(("asked", "count"), [(0.25, 3), (0.01, 1), (0.99, 11), (1.0, 1), (4.0, 4)])
def test_a_fraction_of_the_features(asked, count, rng):
    assert ARPSelector(asked).fit(gaussian(rng, (50, 12))).get_support().sum() == count


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("method", [None, "skarp"])
def test_more_features_than_samples(form, method, rng):
    X = gaussian(rng, (6, 40))
    X -= X.mean(axis=0)
    selector = ARPSelector(15, method=method, keep=[39], exclude=range(10), random_state=0)
    chosen = selector.fit(form(X)).indices_
    assert (len(chosen), chosen[0] >= 10, chosen[-1]) == (15, True, 39)
    assert np.array_equal(selector.components_[:, chosen], np.eye(15))
    assert np.allclose(selector.inverse_transform(selector.transform(form(X))), X)
    assert selector.error_estimate_ < 1e-13


def test_features_are_kept_and_excluded_by_name(rng):
    frame = pd.DataFrame(gaussian(rng, (20, 4)), columns=list("abcd"))
    for count in (2, None):
        selector = ARPSelector(count, keep=["d"], exclude=["a", "b"]).fit(frame)
        assert list(selector.get_feature_names_out()) == ["c", "d"]
    assert ARPSelector(keep=[0, 1, 2]).fit(frame).indices_.tolist() == [0, 1, 2]
    with pytest.raises(ValueError, match="keep has 'z', which labels none of the features"):
        ARPSelector(keep=["z"]).fit(frame)


def test_the_selector_follows_numpys_global_seed(rng):
    X, state = rng.standard_normal((40, 60)), np.random.get_state()  # noqa: NPY002

    def selection(seed):
        np.random.seed(seed)  # noqa: NPY002
        return ARPSelector(9, method="skarp").fit(X).indices_.tolist()

    assert selection(1) == selection(1) != selection(2)
    np.random.set_state(state)  # noqa: NPY002
