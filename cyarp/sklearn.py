"""Feature selection by ARP, for scikit-learn. Needs the ``sklearn`` extra."""

from typing import Any, Self

import numpy as np

from ._api.decompositions import column_id
from ._base import validate
from ._base.types import Array, MatrixLike

validate.optional_module("sklearn", "sklearn", "cyarp.sklearn")

from sklearn.base import BaseEstimator  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.utils.validation import check_array, check_is_fitted, validate_data  # noqa: E402

__all__ = ["ARPSelector"]

_ACCEPTED = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}


class ARPSelector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Select the features from which the others can best be interpolated. Unsupervised.

    The data are neither centred nor scaled; put a scaler first if they should be. Fitting costs
    what `cyarp.column_id` does.

    Parameters
    ----------
    n_features_to_select : int, optional
        At most the smaller of the numbers of samples and features. With `rtol` it is a cap. With
        neither, half of the features are selected, or as many as there are samples if fewer.
    rtol, method, oversample, power_iters : optional
        As for `cyarp.column_id`.
    random_state : int, RandomState or Generator, optional
        The source of randomness.

    Attributes
    ----------
    indices_ : (k,) ndarray
        The selected features in ascending order, which is that of `transform`'s columns.
    components_ : (k, n_features_in_) ndarray
        ``X ≈ transform(X) @ components_``.
    error_estimate_ : float
        The relative Frobenius error of that on the training data.
    n_features_in_, feature_names_in_
        As for any scikit-learn estimator.

    Examples
    --------
    >>> from cyarp.sklearn import ARPSelector
    >>> X = np.add.outer(np.arange(20.0), np.arange(6.0))
    >>> selector = ARPSelector(2, random_state=0).fit(X)
    >>> np.allclose(selector.inverse_transform(selector.transform(X)), X)
    True
    """

    def __init__(
        self,
        n_features_to_select: int | None = None,
        *,
        rtol: float | None = None,
        method: str = "skarp",
        oversample: int = 0,
        power_iters: int = 0,
        random_state: Any = None,
    ) -> None:
        self.n_features_to_select = n_features_to_select
        self.rtol = rtol
        self.method = method
        self.oversample = oversample
        self.power_iters = power_iters
        self.random_state = random_state

    def fit(self, X: MatrixLike, y: object = None) -> Self:
        """Select features of the (n_samples, n_features) matrix X. y is ignored."""
        X = validate_data(self, X, **_ACCEPTED)
        m, n = X.shape
        k, seed = self.n_features_to_select, self.random_state
        if k is not None:
            most = min(m, n) if self.rtol is None else None
            why = f"X has n_samples={m}, n_features={n}"
            k = validate.integer("n_features_to_select", k, 1, most, why)
        elif self.rtol is None:
            k = min(m, max(1, n // 2))
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31, size=4)
        result = column_id(
            X,
            k,
            rtol=self.rtol,
            method=self.method,
            oversample=self.oversample,
            power_iters=self.power_iters,
            rng=seed,
        )
        order = np.argsort(result.indices)
        self.indices_, self.components_ = result.indices[order], result.W[order]
        self.error_estimate_ = result.error_estimate
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.indices_)

    def inverse_transform(self, X: MatrixLike) -> Array:
        """Interpolate all features from the selected ones. The result is dense."""
        check_is_fitted(self)
        X = check_array(X, ensure_min_features=0, **_ACCEPTED)
        if X.shape[1] != len(self.indices_):
            raise ValueError(f"X must have {len(self.indices_)} features, got {X.shape[1]}")
        return np.asarray(X @ self.components_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
