"""The one product at full size. It gives W, and the error of every row and of every rank.

Each block of rows is multiplied, measured and weighed on its own, and only sums are merged.
"""

import math
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np

from .._base import linalg, matrix, rounding
from .._base.types import CSR, Array, Indices
from .._kernels import dense
from .interpolant import Interpolant
from .interpolate import Pseudoinverse, fit, from_inverse
from .sketch import Scaled

TILE = 1 << 19  # entries of a block of the product, which stays in the cache while it is measured
LONG_SUM = 1 << 17  # terms of a running sum in the norm of a whole matrix
GROWTH = 4  # in eps: by how much a product's rounding errors can seem to exceed their mean


def standard_errors(count: int) -> float:
    """Of margin, on a sum over so many random columns. The worst case is a residual of rank one,
    whose sum is chi-square; it then exceeds the bound about once in a thousand draws."""
    return 2 + 24 / math.sqrt(count)


class Squares(NamedTuple):
    """A squared error: how low it may well be, an estimate, and a confident bound."""

    low: float
    estimate: float
    high: float

    @classmethod
    def of(cls, terms: Array, is_exact: bool = False) -> Self:
        """From the squared norms of the residual times independent random vectors."""
        total, spread = float(terms.sum()), 0 if is_exact else linalg.standard_error(terms)
        return cls(max(total - 2 * spread, 0), total, total + standard_errors(len(terms)) * spread)

    @classmethod
    def about(cls, square: float, doubt: float = 0) -> Self:
        return cls(max(square - doubt, 0), max(square, 0), max(square, 0) + doubt)


def inverse_of(rows: Array, kept: int) -> Pseudoinverse:
    """A kept row that depends on the others gets no weight, nor a direction made of rounding."""
    if not kept:
        return Pseudoinverse.of(rows)
    sound = linalg.independent_rows(rows[:kept], rounding.ROW_ERROR * linalg.norm(rows))
    sound = np.append(sound, np.arange(kept, len(rows)))
    U, R = np.zeros(rows.shape[::-1], rows.dtype, order="F"), np.eye(len(rows), dtype=rows.dtype)
    R *= rounding.eps(rows.dtype) * (linalg.norm(rows) or 1)
    if len(sound):
        U[:, sound], R[np.ix_(sound, sound)], *_ = Pseudoinverse.of(rows[sound])
    return Pseudoinverse(U, np.asfortranarray(R))


def _factors(rows: Array, kept: int, probes: Array) -> tuple[Array, ...]:
    """U beside the part of the probes that is outside it; R and its inverse; by how much rounding
    in each coordinate grows on its way through W; and the rows' own squares in each direction."""
    V, R, *_ = inverse_of(rows, kept)
    if probes.size:
        probes = np.array(probes / math.sqrt(probes.shape[1]), V.dtype, order="F")
        linalg.matmul(V, linalg.adjoint_matmul(V, probes), subtract_from=probes)
        V = matrix.dense_side_by_side(V, probes)
    inverse, longest = linalg.invert_upper(R), math.sqrt(linalg.squared_row_norms(R.T).max())
    growth = linalg.squared_row_norms(inverse.T, rounding.eps(R.dtype) * longest)
    return V, R, inverse, growth, linalg.squared_row_norms(R)


class Fit:
    """The projections of the rows of B on the first 0, 1, ..., k of some of them.

    With B[rows] = R* U*, W is B U R^-*. A dense B U is kept; a sparse B stays a factor of W.
    """

    def __init__(
        self, B: Scaled, rows: Indices, kept: int, probes: Array, known: Array | float | None
    ) -> None:
        """`probes` are Gaussian vectors, if any. `known` is the squared norm of each row of B, or
        only that of B."""
        self.B, self.rows, self._given, k = B, rows, (kept, probes, known), len(rows)
        factors = B.team.gather_then(rows, B.rows, lambda P: _factors(P, kept, probes))
        V, self.R, self._inverse, growth, own = factors
        self.U, squares = V[:, :k], known if isinstance(known, np.ndarray) else None
        sums = B.team.add(B.A.in_one_pass("a product", lambda: self._measured(V, squares)))
        self.others, self.probed, (left, total) = sums[:k], sums[k:-2], sums[-2:].tolist()
        self.dropped, self.rounding = np.zeros((2, k + 1))  # by each rank
        self.dropped[k - 1 :: -1] = (self.others + own)[::-1].cumsum()
        self.rounding[1:] = (self.others * growth).cumsum()
        terms = len(V)  # of the longest sum behind the difference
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

    def on(self, rows: Indices) -> "Fit":
        return Fit(self.B, rows, *self._given)

    def _measured(self, V: Array, squares: Array | None) -> Array:
        """The squares of the other rows in each column, and then the sums of their `residuals`
        and `squares`. Without probes, residuals come by Pythagoras, if at all."""
        A, k, own = self.B.A, len(self.rows), self.B.team.held(self.rows)
        self.residuals = np.zeros(A.shape[0]) if squares is None else squares.copy()
        self.residuals[own], sums = 0, np.zeros(V.shape[1] + 2)
        sums[-1], first = self.residuals.sum(), k if squares is None or V.shape[1] > k else 0

        def visit(block: slice, product: Array) -> None:
            product = matrix.rescale(product, self.B.unit)
            dense.measure(product, block.start, own, first, self.residuals, sums)

        product = A.times_in_blocks(V, max(TILE // V.shape[1], 2048), visit)
        self._coordinates = None if product is None else product[:, :k]
        sums[-2] = self.residuals.sum()
        return sums

    def gram(self) -> Array:
        """That of the coordinates of all rows."""
        if self._coordinates is None:
            product = matrix.normal_product(self._sparse(), self.U)
            return self.B.team.add(linalg.adjoint_matmul(self.U, product))
        return self.B.team.add(linalg.hermitian_gram(self._coordinates))

    def _sparse(self) -> CSR:
        """A copy, since the caller may change A before W is formed."""
        return cast(CSR, self.B.A.in_memory()) * self.B.unit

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
        if is_exact and len(self.U) > 2 * k and all(A.team.everyone(self._coordinates is not None)):
            # The long sums of the product may all err alike, which cancels on its own rows.
            return fit(A, cast(Array, self._coordinates)[:, :k], rows).formed()
        if self._coordinates is None:
            U = self.U[:, :k] if shares is None else self.U[:, :k] * shares
            return from_inverse(A, self._sparse(), rows, Pseudoinverse(U, R))
        # A product with the inverse is far faster than a solve, and will do if it adds no error.
        is_safe = GROWTH**2 * self.rounding[k] < 0.01 * square
        factor = np.array(self._inverse[:k, :k] if is_safe else R, order="F")
        if shares is not None and is_safe:
            factor, shares = factor * shares, None
        W = self._coordinates[:, :k] if last else np.array(self._coordinates[:, :k], order="F")
        if shares is not None:
            W *= shares
        (linalg.multiply_upper if is_safe else linalg.solve_upper)(W, factor, adjoint=True)
        places, selected = A.team.own(rows)
        dense.set_unit_rows(W, selected, places)
        return Interpolant.of(A, rows, W, None)
