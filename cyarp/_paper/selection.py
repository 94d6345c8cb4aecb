"""The select step, by one of the paper's methods."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._base import linalg, matrix
from .._base.deferred import Deferred
from .._base.embedding import Embedding, sketch_right
from .._base.types import Array, Indices, Matrix
from .._engine import interpolate
from .._engine.certify import residual_squares
from .._engine.interpolant import Interpolant
from .._engine.options import Constraints, Options
from .._engine.sketch import Sketch
from .._engine.surrogate import Surrogate
from .._sources import Source, alongside
from .fits import fit_basis, fit_projection
from .orthonormalize import Basis
from .pivoting import Residuals, greedy_pivots, random_pivots, sequential_sample
from .range_finder import find_range
from .volume import constrained_sample


class Selection(NamedTuple):
    indices: Indices
    basis: Basis | None = None
    coordinates: Array | None = None  # of A along the selected rows, where they come for free


def _is_singular(rows: Array) -> bool:
    """Constraints can force such rows of a basis, though a volume sample never has them."""
    return len(linalg.independent_rows(rows, 1)) < len(rows)


class Chooser(NamedTuple):
    """What all selections from one matrix share."""

    sketch: Sketch
    options: Options
    constraints: Constraints
    rng: np.random.Generator

    def select(self, Y: Matrix, complete: bool, k: int, at_least: int | None = None) -> Selection:
        """Choose k rows, given the sketch Y. The other arguments are those of `find_range`."""
        sketch, options, _, rng = self
        if options.selector == "rpqr":
            is_light = isinstance(sketch.A.in_memory(), csr_array) or sketch.team.size > 1
            keep = options.fit is not None and not is_light  # or W comes from a further pass
            state = self._residuals(sketch.A, sketch.unit, k, keep)
            random_pivots(state, rng, k, eager=True)
            return Selection(state.padded(rng), coordinates=state.coordinates())
        if options.selector == "greedy":
            return Selection(self._sketchy_pivots(Y, complete, k))
        # A basis left as a sparse product cannot be swept densely, nor fitted on once truncated.
        implicit = options.selector == "rejection" and not (
            options.fit == "basis" and Y.shape[1] > k
        )
        basis = find_range(
            sketch,
            Y,
            k,
            rng,
            complete=complete,
            power_iters=options.power_iters,
            implicit=implicit,
            krylov=options.krylov,
            at_least=at_least,
        )
        return self.sample(basis)

    def sample(self, basis: Basis) -> Selection:
        if self.options.selector == "sequential":
            Q = matrix.to_dense(basis.columns)
            return Selection(sequential_sample(Q, basis.width, self.rng), basis)
        indices = constrained_sample(basis, self.sketch.team, self.constraints, self.rng)
        return Selection(indices, basis)

    def narrowed(self, Y: Surrogate, k: int) -> Matrix:
        """The sketch from which to select k rows, at no further pass."""
        block = self.options.selection_block(k, Y.team.height, Y.width)
        if block.is_identity:
            return Y.columns if Y.view.unit == 1 else Y.columns * Y.view.unit
        if Y.complete:  # with fewer than 16 entries on average, some columns would be empty
            block = block._replace(zeta=max(block.zeta, 16 * block.width // Y.width))
            embedding = Embedding.single(Y.width, block, self.rng)
        else:  # adding up neighbouring columns of a SparseStack gives a narrower one, as sparse
            places = np.arange(Y.width) * block.width // Y.width
            embedding = Embedding.sending(places, block.width, self.rng.random(Y.width) < 0.5)
        return matrix.rescale(sketch_right(Y.columns, embedding), Y.view.unit)

    def _residuals(self, A: Source, unit: float, k: int, keeps: bool) -> Residuals:
        """They are held for all rows at once, which a stream numbers as the caller does."""
        constraints = self.constraints
        if isinstance(constraints.excluded, Deferred):
            constraints = constraints._replace(excluded=self.options.exclude)
        return Residuals(A, unit, k, keeps, constraints)

    def _sketchy_pivots(self, Y: Matrix, complete: bool, k: int) -> Indices:
        sketch = self.sketch
        columns = alongside(sketch.A, matrix.merged(Y), Y.shape[1])
        state = self._residuals(columns, 1.0, k, False)
        greedy_pivots(state)
        found = state.chosen[: state.factor.count]
        if not (state.is_full or complete):
            # Y has run out of rank. If its pivots do not explain the probe, then A has not.
            missed = sketch.norm
            if len(found):
                W = interpolate.fit(sketch.A, Y, found)
                missed = math.sqrt(residual_squares(W, sketch.probe, found, sketch.team)[0])
            if missed > sketch.noise(k):
                return self._sketchy_pivots(sketch.gaussian(2 * k + 4, self.rng), True, k)
        return state.padded(self.rng)

    def fit(self, selection: Selection) -> Interpolant:
        """W for the fits "basis" and "projection", which need no sketch of their own."""
        A, (indices, basis, coordinates) = self.sketch.A, selection
        if self.options.fit == "basis" and basis is not None:
            if isinstance(basis.columns, csr_array):
                return interpolate.fit(A, matrix.with_dtype(basis.columns, A.dtype), indices)
            if self.constraints.bind(A.team) and A.team.gather_then(
                indices, basis.rows, _is_singular
            ):
                return interpolate.fit(
                    A, self.sketch.gaussian(2 * len(indices) + 4, self.rng), indices
                )
            return fit_basis(A, basis.columns, indices)
        if coordinates is not None:
            return interpolate.fit(A, coordinates, indices)
        return fit_projection(self.sketch, indices)
