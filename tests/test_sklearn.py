"""The estimators for scikit-learn."""

import pickle
import re
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from cyarp.sklearn import ARPNystroem, ARPSelector
from helpers import gaussian, low_rank, python, succeeded


@parametrize_with_checks([ARPSelector(1), ARPSelector(rtol=0.1), ARPNystroem(n_components=1)])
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


def test_nystroem_differs_from_scikit_learns_only_in_its_landmarks(rng):
    X = np.vstack([gaussian(rng, (300, 3)) / 9, 3 * gaussian(rng, (15, 3))])
    options = {"gamma": 0.3, "n_components": 25, "random_state": 0}
    ours, theirs = ARPNystroem(**options).fit(X), Nystroem(**options).fit(X)
    assert set(vars(ours)) - set(vars(theirs)) == {"refine", "keep", "exclude"}
    assert set(vars(theirs)) <= set(vars(ours))
    errors = [1 - (model.transform(X) ** 2).sum() / len(X) for model in (ours, theirs)]
    assert errors[0] < errors[1] / 10
    theirs.components_, theirs.normalization_ = ours.components_, ours.normalization_
    assert np.allclose(pickle.loads(pickle.dumps(ours)).transform(X), theirs.transform(X))
    assert ours.get_feature_names_out()[1] == "arpnystroem1"


def test_nystroem_with_each_kind_of_kernel(rng):
    X, new = gaussian(rng, (40, 3)), gaussian(rng, (5, 3))
    options, parameters = {"n_components": 9, "random_state": 0}, {"scale": 0.3}
    named = ARPNystroem(gamma=0.3, degree=2, kernel_params=parameters, **options).fit(X)
    assert parameters == {"scale": 0.3}
    expected = named.transform(new)
    sparse = ARPNystroem(gamma=0.3, **options).fit(sp.csr_matrix(X))
    assert np.allclose(sparse.transform(sp.csc_array(new)), expected)

    def kernel(x, y, scale):
        return np.exp(-scale * np.dot(x - y, x - y))

    called = ARPNystroem(kernel, kernel_params=parameters, **options).fit(X)
    assert np.allclose(called.transform(new), expected)
    given = ARPNystroem("precomputed", **options).fit(rbf_kernel(X, gamma=0.3))
    for columns in (X, named.components_):
        assert np.allclose(given.transform(rbf_kernel(new, columns, gamma=0.3)), expected)
    with pytest.raises(ValueError, match="Don't pass gamma"):
        ARPNystroem(kernel, gamma=1).fit(X)
    with pytest.warns(UserWarning, match="drawn uniformly"):
        assert ARPNystroem("additive_chi2", **options).fit_transform(abs(X)).shape == (40, 9)
    with pytest.warns(UserWarning, match="n_components > n_samples"):
        features = ARPNystroem().fit_transform(X)
    assert np.allclose(features @ features.T, rbf_kernel(X))


@pytest.mark.parametrize("kernel", ["rbf", "precomputed"])
def test_nystroem_in_a_grid_search(kernel, rng):
    X = gaussian(rng, (150, 2))
    pipeline = make_pipeline(ARPNystroem(kernel, random_state=0), Ridge(1e-3))
    search = GridSearchCV(pipeline, {"arpnystroem__n_components": [2, 40]}, cv=3)
    search.fit(X if kernel == "rbf" else rbf_kernel(X), np.sin(X).sum(axis=1))
    assert search.best_params_ == {"arpnystroem__n_components": 40}
    assert search.best_score_ > 0.95


NYSTROEM_SWAPPED = """
import sys, pytest, sklearn.kernel_approximation, cyarp.sklearn
sklearn.kernel_approximation.Nystroem = cyarp.sklearn.ARPNystroem
pytest.main(sys.argv[1:])
"""


@pytest.mark.thorough
def test_scikit_learns_own_tests_pass_but_for_those_that_the_manual_lists(tmp_path):
    file = tmp_path / "test_theirs.py"
    file.symlink_to(find_spec("sklearn.tests.test_kernel_approximation").origin)
    arguments = file, "-k", "nystroem and not array_api", "-rf"
    report = succeeded(python("-c", NYSTROEM_SWAPPED, *arguments, cwd=tmp_path))
    assert set(re.findall(r"FAILED \S+::(\w+)", report)) == {"test_nystroem_callable"}, report
    assert int(re.search(r"(\d+) passed", report)[1]) >= 6


def test_a_callable_gets_the_samples_as_they_are_and_each_pair_once(rng):
    bits, calls = rng.integers(0, 2**40, (30, 4)), []

    def shared_bits(a, b):
        calls.append(frozenset([tuple(a), tuple(b)]))
        return np.bitwise_count(a & b).sum()

    features = ARPNystroem(shared_bits, n_components=30, random_state=0).fit(bits)
    assert len(calls) == len(set(calls)) == 30 * 31 // 2
    F = features.transform(bits)
    assert np.allclose(F @ F.T, np.bitwise_count(bits[:, None] & bits).sum(axis=2))


@pytest.mark.parametrize("dtype", ["u1", bool])
def test_a_callable_that_fails_on_integers_gets_floats(dtype, rng):
    X = rng.integers(0, 200 if dtype == "u1" else 2, (30, 12)).astype(dtype)
    features = ARPNystroem(lambda a, b: np.exp(-abs(a - b).sum() / 100), n_components=30).fit(X)
    F, distances = features.transform(X), abs(X[:, None] * 1.0 - X).sum(axis=2)
    assert np.allclose(F @ F.T, np.exp(-distances / 100))
    with pytest.raises(ZeroDivisionError):
        ARPNystroem(lambda a, b: 1 // 0, n_components=3).fit(X)
