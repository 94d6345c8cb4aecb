"""ARP's selection: draw rows from the volume sampling distribution of an orthonormal basis."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from .._base import linalg, products, validate
from .._base.deferred import step
from .._base.types import NO_ROWS, Array, Indices, Matrix, Proposals, Propose
from .._engine.options import Constraints
from .._engine.sample import priorities
from .._kernels import rejection
from .._teams.serial import Team
from .orthonormalize import Basis, orthonormalize


@step
def _normalized(rows: Array, squares: Array) -> Array:
    rows /= np.sqrt(squares)[:, None]
    return rows


def proposer(fetch: Callable[[Indices], Array], weights: Array, cdf: Array) -> Propose:
    """Propose rows in proportion to their `weights`, whose running sums are `cdf`."""

    def propose(uniforms: Array) -> tuple[Indices, Array]:
        indices = cdf.searchsorted(uniforms * cdf[-1], "right")
        return indices, _normalized(fetch(indices), weights[indices])

    return propose


def expected_proposals(k: int) -> int:
    """An upper bound on the mean number of proposals that RejectionRPQR needs."""
    return math.ceil(k * (math.log(k) + 1))


class VolumeSampler:
    """RejectionRPQR (Algorithm 3): O(mk) to set up, then O(k^3 + k^2 log k) for each draw."""

    def __init__(
        self, basis: Basis, team: Team, name: str = "basis", taken: Indices = NO_ROWS
    ) -> None:
        """The basis must be zero, but for rounding, on the rows `taken`."""
        self._team, self._name = team, name
        leverage = basis.leverage()
        if len(taken):
            leverage = priorities(leverage, 1, team.held(taken))
        cdf, k = leverage.cumsum(), basis.width
        self._k, self._dtype = k, basis.columns.dtype
        self._weight = cdf[-1] if team.local else cdf.sum()
        total = sum(team.everyone(self._weight))
        if math.isnan(total):
            raise validate.not_finite(name)
        if abs(total - k) > 0.01 * k:
            raise self._not_orthonormal(f"their squared norms add up to {total:.6g}")
        self._propose = proposer(basis.rows, leverage, cdf)
        self._direct = None
        if team.size == 1 and isinstance(basis.columns, np.ndarray):
            self._direct = (basis.columns, leverage, cdf)

    def _not_orthonormal(self, finding: str) -> ValueError:
        return ValueError(
            f"the {self._k} columns of {self._name} must be orthonormal, but {finding}"
        )

    def draw(self, rng: np.random.Generator) -> Indices:
        if self._direct is not None:
            return self._run(self._direct, rng)
        return self._team.sample(
            self._weight, self._propose, lambda propose: self._run(propose, rng), rng
        )

    def _run(self, proposals: Proposals, rng: np.random.Generator) -> Indices:
        k, dtype = self._k, self._dtype
        frame, chosen = np.zeros((k, k), dtype, order="F"), np.empty(k, np.intp)
        # On an orthonormal basis, the chance of spending this budget is below exp(-100).
        block, budget = max(3 * k, 32), 128 * expected_proposals(k)
        if rejection.run_rounds(frame, None, chosen, 0, block, budget, proposals, rng) < k:
            raise self._not_orthonormal("they are linearly dependent")
        return chosen


def constrained_sample(
    basis: Basis, team: Team, constraints: Constraints, rng: np.random.Generator
) -> Indices:
    """A volume sample, given that it starts with the kept rows and has no excluded one."""
    if not constraints.bind(team):
        return VolumeSampler(basis, team).draw(rng)
    keep = constraints.keep
    if len(keep) == basis.width:
        return keep
    if constraints.allowed < team.height:
        rows, right = _others(team, constraints.excluded), basis.right
        basis, R = orthonormalize(basis.columns[rows], team, implicit=right is not None)
        if right is not None:
            mixer = team.decide(lambda: linalg.qr(products.matmul(R.astype(right.dtype), right))[0])
            basis = basis.combined(mixer.astype(basis.columns.dtype))
        basis = basis._replace(columns=_among_zeros(team, basis.columns, rows))
    if len(keep):
        basis = basis.combined(team.gather_then(keep, basis.rows, _complement))
    return np.concatenate([keep, VolumeSampler(basis, team, taken=keep).draw(rng)])


@step
def _others(team: Team, rows: Indices) -> Indices:
    return np.delete(np.arange(team.local), rows)


@step
def _among_zeros(team: Team, a: Matrix, rows: Indices) -> Matrix:
    ones, shape = np.ones(len(rows), a.dtype), (team.local, len(rows))
    return cast(Matrix, csr_array((ones, (rows, np.arange(len(rows)))), shape) @ a)


def _complement(rows: Array) -> Array:
    """Orthonormal columns that these rows of a basis annihilate, one fewer for each row.

    A row that depends on the others still takes a place, so it costs the weakest direction.
    """
    count, width = rows.shape
    spanning = products.adjoint(rows[linalg.independent_rows(rows, 1)])
    weakest = np.eye(width, count - spanning.shape[1], dtype=rows.dtype)[::-1]
    Q: Array = scipy.linalg.qr(np.hstack([spanning, weakest]), check_finite=False)[0]
    return Q[:, count:]
