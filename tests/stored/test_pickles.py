"""Pickles written by each release, from the matrix A below."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import cyarp

STORED = Path(__file__).parent
A = np.add.outer(np.arange(4.0), np.arange(3.0))


def test_results_pickled_by_the_first_release_still_load():
    stored = (STORED / "results_0.1.0.pickle").read_bytes()
    rows, columns, cur, qr, fit = pickle.loads(stored)
    assert np.allclose(rows.W @ A[rows.indices], A)
    assert np.allclose(columns.interpolate(A[:, columns.indices]), A)
    assert np.allclose(cur.toarray(), A)
    assert np.allclose(qr.getQ() @ qr.getR(), A[:, :2])
    assert (rows.refined, columns.refined, cur.refined, rows.constant) == (
        False,
        False,
        False,
        None,
    )
    assert np.allclose(fit.coef, [-1, 2])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_so_do_a_selector_and_the_other_forms_of_w():
    selector, sparse, formed, points = pickle.loads((STORED / "selector_0.1.0.pickle").read_bytes())
    for fitted in (selector, clone(selector).fit(A)):
        assert np.allclose(fitted.inverse_transform(fitted.transform(A)), A)
    assert np.allclose(sparse.W @ A[sparse.indices], np.vstack([A, np.zeros(3)]))
    for result in (formed, points):
        assert np.allclose(result.interpolate(A[result.indices]), A)


def test_results_pickled_by_the_second_release_still_load():
    stored = pickle.loads((STORED / "results_0.2.0.pickle").read_bytes())
    x = np.linspace(0, 1, 12)
    graded = np.where(np.arange(12) < 5, 0.02, 1)[:, None] / (x[:, None] + x + 0.5)
    for name, B in [("small", A), ("refined", A), ("sparse", A), ("points", A), ("mixed", graded)]:
        result = stored[name]
        assert (result.refined, result.route) == (True, None)
        assert np.allclose(result.interpolate(B[result.indices]), B, atol=1e-3)
        assert np.allclose(result.W @ B[result.indices], B, atol=1e-3)
    assert np.allclose(A[:, stored["columns"].indices] @ stored["columns"].W, A)
    assert np.allclose(stored["cur"].toarray(), A)
    assert np.allclose(stored["qr"].getQ() @ stored["qr"].getR(), A[:, :2])
    assert np.allclose((A @ A.T + np.eye(4)) @ stored["nystrom"].solve(A, 1), A)
    assert np.isclose(stored["nystrom"].logdet(1), np.log(np.linalg.det(A @ A.T + np.eye(4))))
    assert np.allclose(stored["nystrom"].W @ A[stored["nystrom"].indices], A)
    assert (stored["nystrom"].max_error, stored["loaded"].row_coordinates) == (None, None)
    assert cyarp.row_id(stored["loaded"], 1, keep=["café"]).indices.tolist() == [2]


def test_results_pickled_by_the_third_release_still_load():
    stored = pickle.loads((STORED / "results_0.3.0.pickle").read_bytes())
    x = np.linspace(0, 1, 12)
    graded = np.where(np.arange(12) < 5, 0.02, 1)[:, None] / (x[:, None] + x + 0.5)
    for name, B, route in [
        ("small", A, "qr"),
        ("points", A, "qr"),
        ("refined", A, "sketch"),
        ("projected", A, "sketch"),
        ("factors", graded, "sketch"),
        ("mixed", graded, "sketch"),
    ]:
        result = stored[name]
        assert result.route == route
        assert np.allclose(result.interpolate(B[result.indices]), B, atol=1e-4)
        assert np.allclose(result.W @ B[result.indices], B, atol=1e-4)
    assert np.allclose(A[:, stored["columns"].indices] @ stored["columns"].W, A)
    assert np.allclose(stored["cur"].toarray(), A)
    assert np.allclose(stored["qr"].getQ() @ stored["qr"].getR(), A[:, :2])
    assert np.allclose((A @ A.T + np.eye(4)) @ stored["nystrom"].solve(A, 1), A)
    assert stored["nystrom"].max_error < 1e-9
    assert np.allclose(stored["nystrom"].W @ A[stored["nystrom"].indices], A)
    assert np.array_equal(stored["loaded"], A)
    assert stored["loaded"].row_coordinates["x"].tolist() == [0, 10, 0, 10]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_so_do_their_estimators(release):
    selector, features = pickle.loads((STORED / f"estimators_{release}.pickle").read_bytes())
    for fitted in (selector, clone(selector).fit(A)):
        assert np.allclose(fitted.inverse_transform(fitted.transform(A)), A)
    for fitted in (features, clone(features).fit(A)):
        assert np.allclose(fitted.transform(A) @ fitted.transform(A).T, A @ A.T)


def test_new_pickles_name_no_other_modules():
    stored = pickle.dumps([cyarp.row_id(A, 2), cyarp.cur(A, 2), cyarp.incremental_qr(A)])
    names = {text for _, text, _ in pickletools.genops(stored) if str(text).startswith("cyarp")}
    assert names == {"cyarp", "cyarp._steps.interpolate", "cyarp._incremental_qr"}
