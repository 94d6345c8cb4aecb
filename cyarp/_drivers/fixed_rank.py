"""Adaptive randomized pivoting (the paper's Algorithm 1) and its baselines, at a fixed rank."""

import math
from typing import Literal, NamedTuple

import numpy as np

from .._base import matrix
from .._base.embedding import ZETA, Block
from .._base.types import Array, Indices, Matrix
from .._sources import Source, wrap
from .._steps.fit import interpolate
from .._steps.fit.estimate import residual_squares
from .._steps.fit.interpolant import Interpolant
from .._steps.select.pivoting import Residuals, greedy_pivots, random_pivots
from .._steps.select.volume import VolumeSampler, sequential_sample
from .._steps.sketch.one_pass import Sketch, take_sketch
from .._steps.sketch.orthonormalize import Basis
from .._steps.sketch.range_finder import find_range

Selector = Literal["rejection", "sequential", "greedy", "rpqr"]
Fit = Literal["basis", "sketch", "both sketches", "projection"]

CHECK_WIDTH, CHECK_ZETA = 32, 2


class Plan(NamedTuple):
    """A method: how to select rows, and what to fit W on."""

    selector: Selector
    fit: Fit | None
    zeta: int = ZETA
    oversample: int = 0
    power_iters: int = 0

    def selection_block(self, k: int, m: int, n: int) -> Block:
        """The sketch from which rows are selected."""
        if self.selector == "rpqr":
            return Block(1, 1)  # unused, but the pass still measures A and finds NaN
        width = (
            2 * k + self.oversample if self.selector == "greedy" else min(k + self.oversample, m)
        )
        # Side by side with a sketch twice as wide, this gain gives all columns the same weight.
        return Block.for_rows_of(n, width, self.zeta, math.sqrt(0.5))


class Selection(NamedTuple):
    indices: Indices
    basis: Basis | None = None
    coordinates: Array | None = None  # of A along the selected rows, where they come for free
    leverage: Array | None = None  # each row's chance of being in the sample


class Decomposition(NamedTuple):
    indices: Indices  # into the caller's matrix
    W: Interpolant | None
    error: float  # relative and estimated; NaN unless asked for
    converged: bool = True
    projected: bool = False  # a tolerance made W the projection, though the plan had a cheaper fit


def decompose(
    A: Source,
    k: int,
    plan: Plan,
    rng: np.random.Generator,
    *,
    estimate: bool = False,
    basis: Array | None = None,
) -> Decomposition:
    """Algorithm 1: sketch, select, fit. A `basis` takes the place of the range finder's."""
    if basis is None:
        A = A.compacted(k)
    n = A.shape[1]
    blocks = [plan.selection_block(k, A.team.height, n) if basis is None else Block(1, 1)]
    if plan.fit in ("sketch", "both sketches"):
        blocks.append(Block.for_rows_of(n, 2 * k, plan.zeta))
    if estimate:
        blocks.append(Block.for_rows_of(n, CHECK_WIDTH, CHECK_ZETA))

    sketch = take_sketch(A, blocks, rng)
    selection = select(sketch, sketch.part(0), blocks[0].is_identity, k, plan, rng, basis)
    W, error = None, math.nan
    if plan.fit in ("sketch", "both sketches"):
        both = plan.fit == "both sketches" and not blocks[1].is_identity
        W = interpolate.fit_sketch(sketch, sketch.part(0 if both else 1, 1), selection.indices, rng)
    elif plan.fit is not None:
        W = fit_without_sketch(sketch, selection, plan)
    if W is not None and estimate:
        squares = residual_squares(W, sketch.part(len(blocks) - 1), selection.indices, A.team)
        error = math.sqrt(squares.sum()) / (sketch.norm or 1)
    return Decomposition(A.placement.original_indices(selection.indices), W, error)


def select(
    sketch: Sketch,
    Y: Matrix,
    complete: bool,
    k: int,
    plan: Plan,
    rng: np.random.Generator,
    given: Array | None = None,
    enough: float = 0,
) -> Selection:
    """Choose k rows, given the sketch Y. `complete` says that Y is A itself."""
    A = sketch.A
    if plan.selector == "rpqr":
        stored = A.in_memory()
        keep = plan.fit is not None and (stored is None or isinstance(stored, np.ndarray))
        state = Residuals(A, sketch.unit, k, keep)
        random_pivots(state, rng, k, eager=True, enough=enough)
        return Selection(state.padded(rng), coordinates=state.coordinates())
    if plan.selector == "greedy":
        return Selection(_sketchy_pivots(sketch, Y, complete, k, rng))

    if given is not None:
        basis = Basis(given)
    else:
        # A basis left as a sparse product cannot be swept densely, nor fitted on once truncated.
        implicit = plan.selector == "rejection" and not (plan.fit == "basis" and Y.shape[1] > k)
        basis = find_range(
            sketch, Y, k, rng, complete=complete, power_iters=plan.power_iters, implicit=implicit
        )
    if plan.selector == "sequential":
        return Selection(sequential_sample(matrix.to_dense(basis.columns), k, rng), basis)
    sampler = VolumeSampler(basis, A.team)
    return Selection(sampler.draw(rng), basis, leverage=sampler.leverage)


def _sketchy_pivots(
    sketch: Sketch, Y: Matrix, complete: bool, k: int, rng: np.random.Generator
) -> Indices:
    state = Residuals(wrap(matrix.merged(Y)), 1.0, k, False)
    greedy_pivots(state)
    found = state.chosen[: state.factor.count]
    if len(found) < k and not complete:
        # Y has run out of rank. If its pivots do not explain the probe, then A has not.
        missed = sketch.norm
        if len(found):
            W = interpolate.fit(sketch.A, Y, found)
            missed = math.sqrt(residual_squares(W, sketch.probe, found, sketch.team)[0])
        if missed > sketch.noise(k):
            return _sketchy_pivots(sketch, sketch.gaussian(2 * k + 4, rng), True, k, rng)
    return state.padded(rng)


def fit_without_sketch(sketch: Sketch, selection: Selection, plan: Plan) -> Interpolant:
    """W for the fits "basis" and "projection"."""
    A, (indices, basis, coordinates, _) = sketch.A, selection
    if plan.fit == "basis" and basis is not None:
        if isinstance(basis.columns, np.ndarray):
            return interpolate.fit_basis(A, basis.columns, indices)
        return interpolate.fit(A, matrix.with_dtype(basis.columns, A.dtype), indices)
    if coordinates is not None:
        return interpolate.fit(A, coordinates, indices)
    return interpolate.fit_projection(sketch, indices)
