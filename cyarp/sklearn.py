"""Feature selection and kernel approximation, for scikit-learn. Needs the ``sklearn`` extra."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from ._api.decompositions import decomposed
from ._api.deim import deim
from ._api.kernels import kernel_matrix
from ._api.nystrom import filled, nystrom
from ._api.options import Arguments
from ._api.results import ColumnID, RowID
from ._api.subsets import Axis, matched
from ._base import foreign, matrix, products, rounding, validate
from ._base.types import Array, Indices, MatrixLike, Seed, Subset
from ._paper.range_finder import thin_svd
from ._sources.entries import EntryMatrix
from ._uses.nystrom.cholesky import IndefiniteError

validate.optional_module("sklearn", "sklearn", "cyarp.sklearn")

from sklearn.base import BaseEstimator  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.gaussian_process.kernels import Kernel  # noqa: E402
from sklearn.kernel_approximation import Nystroem  # noqa: E402
from sklearn.metrics.pairwise import KERNEL_PARAMS, pairwise_kernels  # noqa: E402
from sklearn.utils import check_random_state  # noqa: E402
from sklearn.utils.validation import check_array, check_is_fitted, validate_data  # noqa: E402

__all__ = ["ARPNystroem", "ARPSelector"]

T = TypeVar("T")

_ACCEPTED = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}
_LEAST_EIGENVALUE = 1e-12  # as in scikit-learn's Nystroem


def _seed(random_state: Any) -> Seed:
    """None stands for NumPy's global state, as it does in scikit-learn."""
    is_legacy = random_state is np.random or isinstance(random_state, np.random.RandomState)
    if random_state is None or is_legacy:
        random_state = check_random_state(random_state).randint(2**31, size=4)
    seed: Seed = random_state
    return seed


def _inverse_root(K: Array) -> Array:
    """That of `Nystroem`, which would magnify the noise in a K of less than double precision.

    Slightly negative eigenvalues show how large that is, and no smaller one is trusted.
    """
    U, s, Vh = thin_svd(K)
    noise = s[np.einsum("ij,ji->i", Vh, U) < 0].max(initial=0)
    is_noise = noise <= rounding.entry_error(K.dtype) * abs(K).max()
    least = max(_LEAST_EIGENVALUE, 2 * noise * is_noise, rounding.eps(K.dtype) * s[0])
    return products.matmul(U / np.sqrt(s.clip(least)).astype(s.dtype), Vh)


class ARPSelector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Select the features from which the others can best be interpolated. Unsupervised.

    The data are neither centred nor scaled; put a scaler first if they should be. Fitting costs
    what `cyarp.column_id` does.

    Parameters
    ----------
    n_features_to_select : int or float, optional
        A number of features or, below 1, a fraction of them. With `rtol` it is a cap. With neither,
        half of the features are selected, or as many as there are samples if fewer. Features beyond
        the number of samples are chosen to make interpolation less sensitive to noise, as the
        further points of `cyarp.deim` are.
    rtol, norm, method, refine, oversample, power_iters, iteration : optional
        As for `cyarp.column_id`.
    keep, exclude : array_like, optional
        Features that must, or must not, be selected: indices, a boolean mask or names.
    random_state : int, RandomState or Generator, optional
        The source of randomness. By default it is NumPy's global one, as in scikit-learn.

    Attributes
    ----------
    indices_ : (k,) ndarray
        The selected features in ascending order, which is that of `transform`'s columns.
    ranked_indices_ : (k,) ndarray
        The same in the order selected: kept ones and then, if refined, the most useful first.
    components_ : (k, n_features) ndarray
        ``X ≈ transform(X) @ components_``.
    error_estimate_ : float
        The relative Frobenius error of that on the training data.
    n_features_in_ : int
        As for any scikit-learn estimator.
    feature_names_in_ : ndarray
        Likewise, if X has names.

    See Also
    --------
    cyarp.column_id : The decomposition behind it.

    Examples
    --------
    >>> from cyarp.sklearn import ARPSelector
    >>> X = np.add.outer(np.arange(20.0), np.arange(6.0))
    >>> selector = ARPSelector(2, random_state=0).fit(X)
    >>> np.allclose(selector.inverse_transform(selector.transform(X)), X)
    True
    """

    # For a selector that was pickled without these.
    refine: bool | None = None
    keep: Subset = None
    exclude: Subset = None
    iteration = "subspace"
    norm: str | int = "fro"
    _labels: Any = None

    def __init__(
        self,
        n_features_to_select: float | None = None,
        *,
        rtol: float | None = None,
        norm: str | int = "fro",
        method: str | None = None,
        refine: bool | None = None,
        keep: Subset = None,
        exclude: Subset = None,
        oversample: int = 0,
        power_iters: int = 0,
        iteration: str = "subspace",
        random_state: Any = None,
    ) -> None:
        self.n_features_to_select = n_features_to_select
        self.rtol = rtol
        self.norm = norm
        self.method = method
        self.refine = refine
        self.keep = keep
        self.exclude = exclude
        self.oversample = oversample
        self.power_iters = power_iters
        self.iteration = iteration
        self.random_state = random_state

    def _count(self, m: int, n: int, kept: int, allowed: int) -> int | None:
        k = self.n_features_to_select
        if k is None:
            return max(min(m, n // 2, allowed), kept, 1) if self.rtol is None else None
        if isinstance(k, (float, np.floating)) and 0 < k < 1:
            return max(1, int(k * n))
        most, why = n if self.rtol is None else None, f"X has n_features={n}"
        return validate.integer("n_features_to_select", k, 1, most, why)

    def fit(self, X: MatrixLike, y: object = None) -> Self:
        """Select features of the (n_samples, n_features) matrix X. y is ignored."""
        validate.require_unmasked("X", X)
        given_x, X = X, validate_data(self, X, **_ACCEPTED)
        (m, n), seed = X.shape, _seed(self.random_state)
        axis = Axis(n, "features", foreign.labels(given_x, 1))
        keep, exclude = axis.constraints(self.keep, self.exclude, 1, n)
        k = self._count(m, n, len(keep), n - len(exclude))
        given = Arguments.of(
            self.get_params() | {"rank": k, "atol": None, "keep": keep, "exclude": exclude}
        )
        if k is not None and k > m and self.rtol is None:
            refine = given._replace(rank=k).checked((n, n), axis).refine
            result: RowID | ColumnID = deim(
                X.T, points=k, refine=refine, keep=keep, exclude=exclude, rng=seed
            )
            W = result.W.T
            W[:, result.indices] = np.eye(k)
        else:
            result = decomposed(ColumnID, X, given, False, seed)
            W = result.W
        order = np.argsort(result.indices)
        self.indices_, self.components_ = result.indices[order], W[order]
        self.ranked_indices_, self._labels = result.indices, axis.labels_at(self.indices_)
        self.error_estimate_ = result.error_estimate
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.indices_)

    def inverse_transform(self, X: MatrixLike) -> Array:
        """Interpolate all features from the selected ones. The result is dense.

        Columns that have the names of the selected features are matched by them, in any order.
        """
        check_is_fitted(self)
        validate.require_unmasked("X", X)
        if (places := matched(self._labels, self.indices_, X, -1)) is None:
            places = matched(self.get_feature_names_out(), [f"x{i}" for i in self.indices_], X, -1)
        X = check_array(X, ensure_min_features=0, **_ACCEPTED)
        X = X if places is None else X[:, places]
        if X.shape[1] != len(self.indices_):
            raise ValueError(f"X must have {len(self.indices_)} features, got {X.shape[1]}")
        return np.asarray(X @ self.components_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class _Pairs:
    """The entries of a symmetric kernel that takes two samples, each call of which is dear.

    Small blocks overlap, so their entries are remembered. Long rows are read only once anyway.
    """

    SHORT, REMEMBERED = 512, 1 << 18

    def __init__(self, kernel: Callable[[Any, Any], float], X: Any, n_jobs: int | None) -> None:
        self._kernel, self._X, self._n_jobs = kernel, X, n_jobs
        self._known: dict[tuple[int, int], float] = {}
        self.dtype = np.float32 if X.dtype == np.float32 else np.float64
        self.diagonal = np.array([self._call(i, i) for i in range(X.shape[0])], self.dtype)

    def _call(self, i: int, j: int) -> float:
        X = self._X  # a sparse sample is a matrix of one row, as in scikit-learn
        pair = (X[i], X[j]) if isinstance(X, np.ndarray) else (X[[i], :], X[[j], :])
        return float(np.asarray(self._kernel(*pair)).item())

    def _entry(self, i: int, j: int) -> float:
        if i == j:
            return float(self.diagonal[i])
        if (value := self._known.get(pair := (min(i, j), max(i, j)))) is None:
            value = self._call(*pair)
            if len(self._known) < self.REMEMBERED:
                self._known[pair] = value
        return value

    def __call__(self, rows: Indices, columns: Indices) -> Any:
        if len(columns) > self.SHORT and not np.array_equal(rows, columns):
            X = self._X
            return pairwise_kernels(X[rows], X[columns], metric=self._kernel, n_jobs=self._n_jobs)
        return [[self._entry(i, j) for j in columns.tolist()] for i in rows.tolist()]


class ARPNystroem(Nystroem):  # type: ignore[misc]
    """scikit-learn's `Nystroem`, with landmarks that `cyarp.nystrom` chooses, not uniform ones.

    Fitting takes O(n k^2) time and O(nk) memory for k components, as transforming n samples does.

    Parameters
    ----------
    kernel, gamma, coef0, degree, kernel_params, n_components, random_state, n_jobs : optional
        As for `Nystroem`, so a callable kernel takes two samples, unless it is a kernel object of
        `sklearn.gaussian_process`. It gets them in their own type, or as floats if it raises or
        gives a value that is not finite. For "precomputed", `fit` takes the kernel of the training
        samples, and `transform` that between new samples and those, or between new samples and the
        landmarks. A kernel that shows itself not to be positive semidefinite, as "sigmoid" may,
        gets a warning and uniform landmarks.
    refine : bool, optional
        As for `cyarp.nystrom`.
    keep, exclude : array_like, optional
        Training samples that must, or must not, be landmarks: their positions, or a mask.

    Attributes
    ----------
    components_ : (k, n_features) ndarray or sparse matrix
        The landmarks.
    component_indices_ : (k,) ndarray
        Their positions in the training set.
    normalization_ : (k, k) ndarray
        The inverse square root of their kernel matrix.
    n_features_in_ : int
        As for any scikit-learn estimator.
    feature_names_in_ : ndarray
        Likewise, if X has names.

    See Also
    --------
    cyarp.nystrom : The approximation behind it.

    Examples
    --------
    >>> from cyarp.sklearn import ARPNystroem
    >>> X = np.array([[0.0]] * 999 + [[50.0]])
    >>> np.sort(ARPNystroem(n_components=2, random_state=0).fit(X).components_.ravel())
    array([ 0., 50.])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **Nystroem._parameter_constraints,
        "random_state": ["random_state", np.random.Generator],
        "refine": ["boolean"],
        "keep": "no_validation",
        "exclude": "no_validation",
    }
    keep: Subset = None  # for a pickle that lacks them
    exclude: Subset = None

    def __init__(
        self,
        kernel: Any = "rbf",
        *,
        gamma: float | None = None,
        coef0: float | None = None,
        degree: float | None = None,
        kernel_params: dict[str, Any] | None = None,
        n_components: int = 100,
        random_state: Any = None,
        n_jobs: int | None = None,
        refine: bool = True,
        keep: Subset = None,
        exclude: Subset = None,
    ) -> None:
        super().__init__(
            kernel,
            gamma=gamma,
            coef0=coef0,
            degree=degree,
            kernel_params=kernel_params,
            n_components=n_components,
            random_state=random_state,
            n_jobs=n_jobs,
        )
        self.refine, self.keep, self.exclude = refine, keep, exclude

    def _kernel_parameters(self) -> dict[str, Any]:
        """Those that this kernel takes. A named one ignores the others, as in scikit-learn."""
        own = {name: getattr(self, name) for name in ("gamma", "coef0", "degree")}
        own = {name: value for name, value in own.items() if value is not None}
        given = {**(self.kernel_params or {}), **own}
        if not callable(self.kernel) and self.kernel != "precomputed":
            return {name: given[name] for name in given if name in KERNEL_PARAMS[self.kernel]}
        if own:
            raise ValueError(
                "Don't pass gamma, coef0 or degree to Nystroem if using a callable or precomputed "
                "kernel"
            )
        return given

    def _accepted(self) -> dict[str, Any]:
        """A callable gets the samples in their own type."""
        dtype = "numeric" if callable(self.kernel) else _ACCEPTED["dtype"]
        return {"accept_sparse": "csr", "dtype": dtype}

    def _kernel(self, X: MatrixLike, Y: MatrixLike | None = None) -> MatrixLike:
        kernel = self.kernel
        if callable(kernel) and Y is None and not isinstance(kernel, Kernel):  # which takes blocks
            pairs = _Pairs(partial(kernel, **self._kernel_parameters()), X, self.n_jobs)
            return EntryMatrix(pairs, (X.shape[0],) * 2, dtype=pairs.dtype, diagonal=pairs.diagonal)
        if callable(kernel):
            kernel = partial(pairwise_kernels, metric=kernel, n_jobs=self.n_jobs)
        return kernel_matrix(X, Y, kernel=kernel, **self._kernel_parameters())

    def _landmarks(self, K: MatrixLike, k: int) -> Indices:
        rng = np.random.default_rng(_seed(self.random_state))
        keep, exclude = Axis(K.shape[0], "samples").constraints(self.keep, self.exclude, k, k)
        try:
            return nystrom(K, k, refine=self.refine, keep=keep, exclude=exclude, rng=rng).indices
        except IndefiniteError as error:
            warnings.warn(f"the landmarks are drawn uniformly: {error}", stacklevel=5)
            return filled(keep, k, keep, exclude, K.shape[0], rng)

    def fit(self, X: MatrixLike, y: object = None) -> Self:
        """Choose landmarks among the rows of X. y is ignored."""
        self._validate_params()
        self._kernel_parameters()
        validate.require_unmasked("X", X)
        X = validate_data(self, X, **self._accepted())
        if self.n_components > X.shape[0]:
            warnings.warn(
                f"n_components > n_samples, so all {X.shape[0]} samples are landmarks", stacklevel=2
            )
        return self._in_a_type_that_works(self._fit, X)

    def _in_a_type_that_works(self, task: Callable[[Any], T], X: Any) -> T:
        """A callable that fails on integers or booleans, or overflows, gets floats."""
        if X.dtype.kind in "biu":
            with suppress(Exception), np.errstate(all="ignore"):
                return task(X)
            X = X.astype(float)
        return task(X)

    def _fit(self, X: Any) -> Self:
        K = X if self.kernel == "precomputed" else self._kernel(X)
        chosen = self._landmarks(K, min(self.n_components, X.shape[0]))
        self.component_indices_, self.components_ = chosen, X[chosen]
        self._n_features_out = len(chosen)
        core = self.components_[:, chosen] if K is X else K.block(chosen, chosen)
        self.normalization_ = _inverse_root(matrix.to_dense(core))
        return self

    def _with_landmarks(self, X: Any) -> Array:
        landmarks = self.components_
        is_converted = X.dtype.kind == "f" != landmarks.dtype.kind
        return matrix.to_dense(
            self._kernel(X, landmarks.astype(X.dtype) if is_converted else landmarks)
        )

    def transform(self, X: MatrixLike) -> Array:
        """Return features whose inner products approximate the kernel."""
        check_is_fitted(self)
        validate.require_unmasked("X", X)
        accepted = self._accepted()
        if self.kernel != "precomputed":
            X = validate_data(self, X, reset=False, **accepted)
            # Landmarks in floats show that the fit has needed those.
            X = X.astype(float) if X.dtype.kind != self.components_.dtype.kind == "f" else X
            K = self._in_a_type_that_works(self._with_landmarks, X)
        elif (K := check_array(X, **accepted)).shape[1] != self._n_features_out or (
            self._n_features_out == self.n_features_in_
        ):
            K = validate_data(self, X, reset=False, **accepted)[:, self.component_indices_]
        K = matrix.to_dense(K)
        dtype = np.result_type(K, self.normalization_)
        return products.matmul(self.normalization_.astype(dtype), K.T.astype(dtype, copy=False)).T

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.array_api_support = False
        tags.input_tags.pairwise = self.kernel == "precomputed"
        return tags
