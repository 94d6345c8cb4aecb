"""The spectral norm of an operator E, from both sides, by block Lanczos on E* E.

After q steps from Gaussian vectors G, the largest Ritz value gives a lower bound t on s = |E|. For
the upper bound, the steps are a Gauss quadrature that is exact for x T(sqrt(x) / t)^2, where T is
Chebyshev's polynomial of degree 2q - 2. Since |T| <= 1 at all nodes,

    s^2 T(s / t)^2 |v* G|^2 <= |E G|_F^2

for the first right singular vector v. Only the chi-square variable |v* G|^2 is unknown, so one
unlikely event, that it is tiny, covers the bounds of all steps.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import gammaincinv

from .._base import linalg
from .._base.reflectors import Reflectors
from .._base.types import Array, DType, Indices
from .._teams.serial import Team
from .interpolant import Interpolant
from .sketch import Scaled

FAILURE = 1e-10  # the probability that any upper bound of one run is wrong
WIDTH = 16  # a pass is still bound by memory, and the chi-square variable is seldom small
STEPS = 16  # they bring the two bounds within 3%


def least_overlap(width: int) -> float:
    """Below which the chi-square variable of so many vectors falls with that probability."""
    return 2 * float(gammaincinv(width / 2, FAILURE))


class Lanczos:
    """`block` is the next one to multiply by E* E, and `absorb` takes that product."""

    def __init__(self, start: Array, steps: int) -> None:
        n, width = start.shape
        self._basis = Reflectors(n, min(n, width * steps), start.dtype)
        self._ritz = np.zeros((len(self._basis.tau),) * 2, start.dtype)
        self._extend(start)
        self._start = np.triu(self._basis.packed[: self._basis.count, : self._basis.count])
        self._least_overlap = least_overlap(width)
        self._steps = 0

    def _extend(self, columns: Array) -> None:
        known = self._basis.count
        self._basis.append(columns[:, : len(self._basis.tau) - known])
        self.block = self._basis.q_columns(known)

    def absorb(self, product: Array) -> tuple[float, float]:
        """A lower and an upper bound on |E|."""
        count, width, self._steps = self._basis.count, len(self._start), self._steps + 1
        overlaps = self._basis.rotate(product, adjoint=True)[:count]
        self._ritz[:count, count - product.shape[1] : count] = overlaps
        self._extend(product)
        lower = linalg.largest_root(self._ritz[:count, :count])
        if count == len(product) or not lower:
            return lower, lower
        if self._steps == 1:
            return lower, math.inf
        first = linalg.matmul(self._ritz[:width, :width], self._start)
        sampled = abs(np.vdot(self._start, first))  # |E G|_F^2
        growth = max(math.sqrt(sampled / self._least_overlap) / lower, 1)
        return lower, lower * math.cosh(math.acosh(growth) / (2 * self._steps - 2))


def norm_bounds(
    normal: Callable[[Array], Array],
    start: Array,
    steps: int,
    dtype: DType,
    team: Team,
) -> Iterator[tuple[float, float]]:
    """Ever closer bounds on |E|. `normal` gives this member's term of E* E X."""
    lanczos = Lanczos(start.astype(np.result_type(dtype, float)), steps)

    def absorb(product: Array) -> tuple[tuple[float, float], Array]:
        return lanczos.absorb(product), lanczos.block

    block = lanczos.block
    while block.size:
        bounds, block = team.add_then(normal(block.astype(dtype)), absorb)
        yield bounds


def check_error(
    B: Scaled, W: Interpolant, indices: Indices, allowed: float, rng: np.random.Generator
) -> tuple[bool, float]:
    """Whether the spectral error of W is sure to be within `allowed`, and a lower bound on it.

    It takes two passes for each step, and the fewer steps the clearer the case.
    """
    A, team = B.A, B.team
    places, selected = team.own(indices)

    def normal(X: Array) -> Array:
        Y = B.times(X)
        Y -= W.times_kept(team.gather(indices, Y.__getitem__))
        Y[selected] -= team.add(W.adjoint_times_kept(Y))[places]
        return B.adjoint_times(Y)

    start = rng.standard_normal((A.shape[1], WIDTH))
    for lower, upper in norm_bounds(normal, start, STEPS, A.dtype, team):
        if not lower <= allowed < upper:
            break
    return upper <= allowed, lower
