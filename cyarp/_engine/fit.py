"""The one product at full size. It gives W, and the error of every row and of every rank.

Each block of rows is multiplied, measured and weighed on its own, and only sums are merged.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np

from .._base import linalg, matrix, products, rounding
from .._base.deferred import step
from .._base.types import CSR, Array, Indices
from .._kernels import dense
from .._sources import Source
from .interpolant import Interpolant
from .interpolate import Pseudoinverse, fit, from_inverse
from .sketch import Scaled

TILE = 1 << 19  # entries of a block of the product, which stays in the cache while it is measured
LONG_SUM = 1 << 17  # terms of a running sum in the norm of a whole matrix
GROWTH = 4  # in eps: by how much a product's rounding errors can seem to exceed their mean


class Squares(NamedTuple):
    """A squared error: how low it may well be, an estimate, and a confident bound."""

    low: float
    estimate: float
    high: float

    @classmethod
    def of(cls, terms: Array, is_exact: bool = False) -> Self:
        """From the squared norms of the residual times independent random vectors. At worst it has
        rank one, and their sum is chi-square; that exceeds the bound about once in a thousand."""
        total, spread = float(terms.sum()), 0 if is_exact else linalg.standard_error(terms)
        margin = (2 + 24 / math.sqrt(len(terms))) * spread
        return cls(max(total - 2 * spread, 0), total, total + margin)

    @classmethod
    def about(cls, square: float, doubt: float = 0) -> Self:
        return cls(max(square - doubt, 0), max(square, 0), max(square, 0) + doubt)


def _factors(rows: Array, kept: int, probes: Array) -> tuple[Array, ...]:
    """U beside the part of the probes that is outside it; R and its inverse; by how much rounding
    in each coordinate grows on its way through W; and the rows' own squares in each direction."""
    V, R = Pseudoinverse.of(rows, kept=kept)
    if probes.size:
        probes = np.array(probes / math.sqrt(probes.shape[1]), V.dtype, order="F")
        products.matmul(V, products.adjoint_matmul(V, probes), subtract_from=probes)
        V = matrix.dense_side_by_side(V, probes)
    inverse, longest = linalg.invert_upper(R), linalg.longest_row(R.T)
    growth = linalg.squared_row_norms(inverse.T, rounding.eps(R.dtype) * longest)
    return V, R, inverse, growth, linalg.squared_row_norms(R)


class Measures(NamedTuple):
    """Of a block of rows."""

    coordinates: Array | None  # those of a sparse block are not kept
    residuals: Array  # without probes they come by Pythagoras, if at all
    sums: Array  # the squares of the other rows in each column, and then of whole rows


@step
def _measured(A: Source, unit: float, V: Array, rows: Indices, squares: Array | None) -> Measures:
    k, own, sums = len(rows), A.team.held(rows), np.zeros(V.shape[1] + 1)
    residuals = np.zeros(A.shape[0]) if squares is None else squares.copy()
    residuals[own] = 0
    sums[-1], terms = residuals.sum(), {}
    by_pythagoras = squares is not None and V.shape[1] == k
    left = 0 if by_pythagoras else k  # the first column that counts in a row's square

    def visit(block: slice, product: Array) -> None:
        matrix.rescale(product, unit)
        terms[block.start], found = dense.measure(product, block.start, own, left)
        residuals[block] = residuals[block] - found if by_pythagoras else found

    product = A.times_in_blocks(V, max(TILE // V.shape[1], 2048), visit)
    for start in sorted(terms):
        sums[:-1] += terms[start]
    return Measures(None if product is None else product[:, :k], residuals, sums)


@step
def _totals(measures: Measures, watched: float) -> Array:
    is_sparse = measures.coordinates is None
    return np.concatenate([measures.sums, (measures.residuals.sum(), watched, is_sparse)])


def _sparse(A: Source, unit: float) -> CSR:
    """A copy, since the caller may change A before W is formed."""
    return cast(CSR, A.in_memory()) * unit


@step
def _gram(A: Source, unit: float, coordinates: Array | None, U: Array) -> Array:
    if coordinates is not None:
        return products.hermitian_gram(coordinates)
    gram = products.adjoint_matmul(U, matrix.normal_product(_sparse(A, unit), U))
    return gram.astype(np.result_type(gram, float), copy=False)


@step
def _weights(
    A: Source,
    unit: float,
    coordinates: Array | None,
    rows: Indices,
    inverse: Pseudoinverse,
    shares: Array | None,
    factor: Array | None,
    last: bool,
) -> Interpolant:
    """`factor` is the inverse of R, if a product with that is accurate enough."""
    (U, R), k = inverse, len(rows)
    if coordinates is None:
        inverse = inverse if shares is None else Pseudoinverse(U * shares, R)
        return from_inverse(A, _sparse(A, unit), rows, inverse)
    W = coordinates[:, :k] if last else np.array(coordinates[:, :k], order="F")
    if factor is not None:
        products.multiply_upper(W, factor if shares is None else factor * shares, adjoint=True)
    else:
        W = W if shares is None else np.multiply(W, shares, out=W)
        products.solve_upper(W, R, adjoint=True)
    return Interpolant.of(A, rows, W, None).with_unit_rows()


class Fit:
    """The projections of the rows of B on the first 0, 1, ..., k of some of them.

    With B[rows] = R* U*, W is B U R^-*. A dense B U is kept; a sparse B stays a factor of W.
    """

    def __init__(
        self,
        B: Scaled,
        rows: Indices,
        kept: int,
        probes: Array,
        known: Array | float | None,
        watch: Callable[[Array], float] = lambda residuals: 0,
    ) -> None:
        """`probes` are Gaussian vectors, if any. `known` is the squared norm of each row of B, or
        only that of B. The same pass adds up what `watch` makes of the rows' squared errors."""
        self.B, self.rows, self._given, k = B, rows, (kept, probes, known), len(rows)
        factors = B.team.gather_then(rows, B.rows, lambda P: _factors(P, kept, probes))
        V, self.R, self._inverse, self._growth, own = factors
        self.U, squares = V[:, :k], None if isinstance(known, float) else known
        measures = B.A.in_one_pass("a product", lambda: _measured(B.A, B.unit, V, rows, squares))
        self._coordinates, self.residuals = measures.coordinates, measures.residuals
        sums = B.team.add(_totals(measures, watch(self.residuals)))
        self.others, self.probed = sums[:k], sums[k:-4]
        total, self.left, self.watched, self._has_sparse = sums[-4:].tolist()
        self.dropped, self.rounding = np.zeros((2, k + 1))  # by each rank
        self.dropped[k - 1 :: -1] = (self.others + own)[::-1].cumsum()
        self.rounding[1:] = (self.others * self._growth).cumsum()
        left, terms = self.left, len(V)  # of the longest sum behind the difference
        if squares is None:
            total = known or 0
            left, terms = total - self.dropped[0], LONG_SUM
        elif probes.size:
            left, terms = total - self.others.sum(), LONG_SUM
        doubt = math.inf if known is None else rounding.square_error(terms, V.dtype) * total
        self.pythagoras = self.outside = Squares.about(left, doubt)
        if probes.size and (probed := Squares.of(self.probed)).high - probed.estimate < doubt:
            is_closer = left > doubt / 8  # Pythagoras is seldom off by more than a fraction of that
            self.outside = probed._replace(estimate=min(left, probed.high)) if is_closer else probed

    def useful(self, floor: float) -> int:
        """After how many rows the rest add no more than rounding takes. `floor` is an error at that
        level. A direction that is lost in rounding, as a duplicate's is, can take no more off."""
        eps, lengths = rounding.eps(self.R.dtype), np.sqrt(linalg.squared_row_norms(self.R.T))
        is_lost = abs(self.R.diagonal()) <= rounding.ROW_ERROR * eps * (lengths + lengths.max() / 4)
        gains = np.where(is_lost & (self.others > floor**2), 0, -np.diff(self.dropped))
        totals = np.append(gains[::-1].cumsum()[::-1], 0) + self.rounding
        noise = (rounding.SPAN_ERROR * eps) ** 2 * self.dropped[0]
        return int((totals <= totals.min() + noise).argmax())

    def blur(self, k: int) -> float:
        """The rounding in the error of the first k rows, with that on the rows that they drop."""
        dropped = self._growth[:k] * linalg.squared_row_norms(self.R[:k, k:])
        return float(self.rounding[k] + dropped.sum())

    def on(self, rows: Indices) -> "Fit":
        return Fit(self.B, rows, *self._given)

    def gram(self) -> Array:
        """That of the coordinates of all rows."""
        return self.B.team.add(_gram(self.B.A, self.B.unit, self._coordinates, self.U))

    @cached_property
    def _shares(self) -> Array:
        """How much of each direction to keep, by the positive-part rule of James and Stein.

        In a sketch, what lies outside the selected rows spreads evenly over all directions. So each
        direction along them holds as much noise as one of the others, and may hold nothing else.
        """
        noise = self.outside.estimate / (len(self.U) - len(self.R))
        return np.asarray(1 - noise / np.maximum(self.others, noise or 1), self.R.real.dtype)

    def unsketched(self, square: float) -> float:
        """The squared error of a fit on the sketch B, from what shows of it on B itself.

        Each direction that is fitted hides its share of the error, and then adds that to it.
        """
        width, k = self.U.shape
        return float(square * (width + self._shares.sum() * width / (width - k)) / (width - k))

    def weights(self, k: int, *, shrunk: bool, last: bool) -> Interpolant:
        """W for the first k rows. If it is the `last` to be asked for, it takes over the memory."""
        A, rows, R = self.B.A, self.rows[:k], self.R[:k, :k]
        # Where most digits cancel, the spectrum decays, and there is little noise to fit.
        is_noisy = self.outside.estimate > math.sqrt(rounding.eps(R.dtype)) * self.others.sum()
        shares = self._shares[:k] if shrunk and is_noisy and len(self.R) < len(self.U) else None
        square = self.outside.low + self.dropped[k]
        noise = rounding.sketch_error(len(self.U), R.dtype) ** 2 * self.dropped[0]
        is_exact = square < GROWTH**2 * noise and not (shrunk or self._given[0])
        if is_exact and len(self.U) > 2 * k and not self._has_sparse:
            # The long sums of the product may all err alike, which cancels on its own rows.
            return fit(A, cast(Array, self._coordinates)[:, :k], rows).formed()
        # A product with the inverse is far faster than a solve, and will do if it adds no error.
        factor = self._inverse[:k, :k] if GROWTH**2 * self.rounding[k] < 0.01 * square else None
        inverse = Pseudoinverse(self.U[:, :k], R)
        return _weights(A, self.B.unit, self._coordinates, rows, inverse, shares, factor, last)
