"""Fit a polynomial when each label is expensive."""

import numpy as np

import cyarp

x = np.linspace(-1, 1, 10_000)
X = np.polynomial.legendre.legvander(x, 9)


def experiment(indices: np.ndarray) -> np.ndarray:
    return np.abs(x[indices])


y = experiment(np.arange(len(x)))  # only to judge the fits
least = np.linalg.lstsq(X, y)[1][0]
for repeats in (1, 10, 100):
    fit = cyarp.active_lstsq(X, experiment, repeats=repeats, rng=0)
    ratio = np.linalg.norm(X @ fit.coef - y) ** 2 / least
    print(
        f"{len(fit.indices):4} labels: {ratio:.2f} times the least squared residual "
        f"({1 + X.shape[1] / repeats:.2f} in expectation)"
    )
