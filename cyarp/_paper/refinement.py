"""The steps of a refined decomposition, which a rank and a tolerance share."""

import numpy as np

from .._base import linalg
from .._base.embedding import Block
from .._base.types import Indices
from .._engine import interpolate
from .._engine.bound import REFITS, bounded
from .._engine.choose import target_height
from .._engine.constraints import Constraints
from .._engine.fit import fit_surrogate
from .._engine.interpolant import Interpolant
from .._engine.options import Options
from .._engine.refine import Refiner
from .._engine.surrogate import TALL_TARGET, TARGET_HEIGHT, Surrogate
from .._sources import Source
from .selection import choose_pool


class Refinement:
    def __init__(
        self,
        A: Source,
        options: Options,
        rng: np.random.Generator,
        size: int,
        width: int,
        check: Block,
    ) -> None:
        """One pass, for a sketch of this width and a first pool of this size."""
        constraints = Constraints.of(A.team, options.keep, options.exclude)
        A, self.constraints = constraints.compact(A, size)
        self.options, self.rng, self.team = options, rng, A.team
        self.surrogate = Surrogate(A, width + options.oversample, check, self._height(A, size), rng)
        self.refiner: Refiner  # for the last pool,
        self._others: Indices  # and what came with it

    def _height(self, A: Source, size: int) -> int:
        """Of the target. Exchanges with all rows would fit the noise of a short one."""
        if self.options.selector != "lu":
            return TALL_TARGET
        return size + TARGET_HEIGHT if self.options.tolerance else target_height(A, size)

    def pool(self, size: int, at_least: int) -> Indices:
        surrogate, constraints = self.surrogate, self.constraints
        size = min(size, constraints.allowed, surrogate.A.shape[1])
        target = surrogate.target(self._height(surrogate.A, size))
        if len(target) >= 4 * surrogate.width:  # its R factor has the same errors
            target = linalg.r_factor(np.array(target, order="F"))
        self.refiner, at_least = (
            Refiner(surrogate, target, self.team, constraints),
            min(at_least, size),
        )
        rows, self._others = choose_pool(
            surrogate, size, at_least, self.options, constraints, self.rng
        )
        return rows

    def refined(self, pool: Indices, k: int, start: int = 0) -> Indices:
        """At least as many rows, with the best k first and ranked, from the first `start` or all.

        A named method also looks for better ones among all rows.
        """
        rows = self.refiner.ranked(np.append(pool, self._others), k, start or len(pool))[0]
        # A round costs O(k^3), while what one poor row can add to the error falls like 1 / k.
        rounds = 0 if self.options.selector == "lu" else min(2 + 128 // k, 5)
        return self.refiner.exchanged(rows, k, rounds, self.rng)

    def fitted(self, indices: Indices, project: bool) -> tuple[Indices, Interpolant, float | None]:
        """The rows, W within its bound, and its error where that comes for free."""
        surrogate, refiner, error = self.surrogate, self.refiner, None
        for refits in range(REFITS, -1, -1):
            if project and not surrogate.complete:
                W = interpolate.fit_projection(surrogate.sketch, indices)
            else:
                W, error = fit_surrogate(surrogate, indices, self.options.is_sketch)
            W, indices, swaps = bounded(W, indices, self.team, self.constraints)
            if not (swaps and refits):
                break
            indices = refiner.ranked(indices)[0]
        return indices, W, None if swaps or self.constraints.bind(self.team) else error
