"""Active regression: Theorem 3.2 by enumeration, and the appendix's worst case."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import cyarp
from helpers import gaussian, volume_law


@pytest.mark.parametrize("dtype", [float, complex])
def test_unbiased_with_k_plus_one_times_the_least_residual(dtype, rng):
    X, y = gaussian(rng, (5, 2), dtype), gaussian(rng, 5, dtype)
    law, coefs = volume_law(X, 2), {}
    while len(coefs) < len(law):
        fit = cyarp.active_lstsq(X, y, rng=rng)
        coefs[tuple(sorted(fit.indices))] = fit.coef
    best, (least,), *_ = np.linalg.lstsq(X, y)
    assert np.allclose(sum(law[S] * coefs[S] for S in law), best)
    mean = sum(law[S] * np.linalg.norm(X @ coefs[S] - y) ** 2 for S in law)
    assert mean == pytest.approx(3 * least)


@pytest.mark.parametrize("k", [1, 4, 9])
def test_the_worst_case_is_attained_by_every_sample(k):
    y = np.ones(k + 1)
    X = scipy.linalg.null_space(y[None])
    for seed in range(10):
        residual = X @ cyarp.active_lstsq(X, y, rng=seed).coef - y
        assert residual @ residual == pytest.approx((k + 1) ** 2)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_repeats_are_averaged_and_no_label_is_asked_twice(form, rng):
    X, y, asked = gaussian(rng, (20, 3)), gaussian(rng, (20, 2), complex), []
    fit = cyarp.active_lstsq(form(X), lambda i: asked.extend(i) or y[i], repeats=12, rng=0)
    assert asked == list(fit.indices) == list(dict.fromkeys(fit.samples.ravel()))
    assert np.allclose(fit.coef, np.mean([np.linalg.solve(X[S], y[S]) for S in fit.samples], 0))
    y[np.setdiff1d(range(20), asked)] = np.nan
    assert np.array_equal(cyarp.active_lstsq(form(X), y, repeats=12, rng=0).coef, fit.coef)


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (np.eye(4, 2), np.ones(3), "y must be a vector or matrix with 4 rows"),
        (np.eye(4, 2), lambda i: np.ones(4), "y at the selected rows must be .* with 2 rows"),
        (np.eye(4, 2), np.full(4, np.nan), "finite"),
        (np.ones((4, 2)), np.ones(4), "numerical rank of X"),
        (np.outer(np.float32([1, 3, 5, 7]), np.float32([1, 0.1])), np.ones(4), "numerical rank"),
        (np.eye(2, 4), np.ones(2), "no more columns than rows"),
    ],
)
def test_bad_input(X, y, message):
    with pytest.raises(ValueError, match=message):
        cyarp.active_lstsq(X, y, rng=0)
