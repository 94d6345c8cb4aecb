"""The spectral norm of an operator E, from both sides, by block Lanczos on E* E.

Steps from Gaussian vectors G = V_0 B_0 give a block tridiagonal T, whose largest eigenvalue is a
lower bound on |E|^2. For an eigenpair (x, v) of E* E above that, let x I - T = L L*, with the
diagonal blocks L_j, and let B_j couple V_j to the block before it. The recurrence then gives

    |v* G| <= |L_0^-1 B_0| |L_1^-1 B_1 L_0^-*| ... |B_q L_(q-1)^-*|,

and each factor falls as x grows. But |v* G|^2 is a chi-square variable. So if the product is tiny
at some x, no eigenvalue lies beyond; and one unlikely event covers all steps.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import gammaincinv

from .._base import linalg, products
from .._base.deferred import step
from .._base.reflectors import Reflectors
from .._base.types import Array, DType, Indices
from .._teams.serial import Team
from .interpolant import Interpolant
from .sketch import Scaled

FAILURE = 1e-10  # the probability that any upper bound of one run is wrong
WIDTH = 16  # a pass is still bound by memory, and the chi-square variable is seldom small
STEPS = 16  # enough for a margin of 2%, however flat the spectrum


def least_overlap(width: int) -> float:
    """Below which the chi-square variable of so many vectors falls with that probability."""
    return 2 * float(gammaincinv(width / 2, FAILURE))


class Lanczos:
    """`block` is the next one to multiply by E* E, and `absorb` takes that product."""

    def __init__(self, start: Array, steps: int, limit: float) -> None:
        n, width = start.shape
        self._basis = Reflectors(n, min(n, width * (steps + 1)), start.dtype)
        self._ritz = np.zeros((len(self._basis.tau),) * 2, start.dtype)
        self._link = self._extend(start)  # the last B, divided by the L before it
        self._square, self._overlap = limit**2, least_overlap(width) ** -0.5

    def _extend(self, columns: Array) -> Array:
        """Returns the coordinates of the columns."""
        basis, known = self._basis, self._basis.count
        basis.append(columns[:, : len(basis.tau) - known])
        self.block = basis.q_columns(known)
        if self.block.shape == columns.shape:
            return np.triu(basis.packed[: basis.count, known : basis.count], -known)
        return basis.rotate(columns, adjoint=True)

    def absorb(self, product: Array) -> tuple[float, bool]:
        """A lower bound on |E|, and whether that is sure to be within the limit."""
        count, link = self._basis.count, self._link
        last, along = slice(count - product.shape[1], count), self._extend(product)
        self._ritz[:count, last] = along[:count]
        lower = linalg.largest_root(self._ritz[:count, :count])
        schur = self._square * np.eye(len(link)) - along[last]
        if last.start:
            schur -= products.matmul(link, products.adjoint(link))
        factors = linalg.cholesky_and_inverse(schur) if lower**2 < self._square else None
        if count == len(product) or not lower or factors is None:
            return lower, (count == len(product) or not lower) and lower**2 <= self._square
        self._overlap *= linalg.largest_singular_value(products.adjoint_matmul(factors[1], link))
        self._link = products.matmul(along[count:], factors[1])
        return lower, self._overlap * linalg.largest_singular_value(self._link) < 1


def norm_bounds(
    normal: Callable[[Array], Array],
    start: Array,
    steps: int,
    dtype: DType,
    team: Team,
    limit: float = 0,
) -> Iterator[tuple[float, bool]]:
    """What `Lanczos.absorb` finds at each step. `normal` gives this member's term of E* E X."""
    lanczos = Lanczos(start.astype(np.result_type(dtype, float)), steps, limit)

    def absorb(product: Array) -> tuple[tuple[float, bool], Array]:
        return lanczos.absorb(product.astype(lanczos.block.dtype, copy=False)), lanczos.block

    block = lanczos.block
    for _ in range(steps):
        if block.size:
            found, block = team.add_then(normal(block.astype(dtype)), absorb)
            yield found


@step
def _residual(Y: Array, W: Interpolant, selected: Array) -> Array:
    Y -= W.times_kept(selected)
    Y[W.selected] = 0
    return Y


@step
def _less_on_selected(Y: Array, W: Interpolant, terms: Array) -> Array:
    Y[W.selected] -= terms[W.places]
    return Y


def check_error(
    B: Scaled, W: Interpolant, indices: Indices, allowed: float, rng: np.random.Generator
) -> tuple[bool, float]:
    """Whether the spectral error of W is sure to be within `allowed`, and a lower bound on it.

    It takes two passes for each step, and the fewer steps the clearer the case.
    """
    A, team = B.A, B.team

    def normal(X: Array) -> Array:
        Y = B.times(X)
        Y = _residual(Y, W, team.gather(indices, Y.__getitem__))
        return B.adjoint_times(_less_on_selected(Y, W, team.add(W.adjoint_times_kept(Y))))

    start = rng.standard_normal((A.shape[1], WIDTH))
    for lower, is_within in norm_bounds(normal, start, STEPS, A.dtype, team, allowed):
        if is_within or lower >= allowed:
            break
    return is_within, lower
