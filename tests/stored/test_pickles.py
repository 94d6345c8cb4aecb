"""Pickles written by cyarp 0.1.0, from the matrix A below."""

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


def test_new_pickles_name_no_other_modules():
    stored = pickle.dumps([cyarp.row_id(A, 2), cyarp.cur(A, 2), cyarp.incremental_qr(A)])
    names = {text for _, text, _ in pickletools.genops(stored) if str(text).startswith("cyarp")}
    assert names == {"cyarp", "cyarp._steps.interpolate", "cyarp._incremental_qr"}
