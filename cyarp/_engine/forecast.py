"""Predict from the surrogate what rank an error needs, before any rows are selected."""

from collections.abc import Callable

import numpy as np

from .._base import linalg
from .._base.types import Array
from .surrogate import TARGET_HEIGHT, Surrogate

Penalty = Callable[[Array], Array | float]  # by how much a fit of each rank exceeds the basis

FIRST_RANK = 96
PROBES = 16  # columns beyond a rank, on which its error is measured
ROOM = 4 / 3  # a sketch tells the error at a rank only if its sides are this much longer


def _range_squares(mixed: Array, rank: int, spectral: bool) -> Array:
    """The mean square of the other columns outside the span of the first 0, 1, ..., rank.

    For the spectral norm, the most that one further column takes off that stands in.
    """
    R = np.zeros((mixed.shape[1],) * 2, mixed.dtype)
    R[: len(mixed)] = linalg.r_factor(mixed)
    others = np.arange(len(R), 0, -1)
    if spectral:
        gains = linalg.squared_row_norms(R[: rank + 1, rank + 1 :]) / others[rank + 1]
        return np.maximum.accumulate(gains[::-1])[::-1]
    return np.asarray(linalg.squared_row_norms(R)[::-1].cumsum()[::-1] / others)[: rank + 1]


class Forecast:
    """A randomized range finder's error at each rank, as far as it has been asked for."""

    def __init__(self, surrogate: Surrogate, spectral: bool, rng: np.random.Generator) -> None:
        self._surrogate, self._rng, self._spectral = surrogate, rng, spectral
        self._errors = np.array([surrogate.norm])

    def _extend(self, most: int) -> None:
        """Double the rank, but use up the surrogate's width before it is widened."""
        surrogate, known = self._surrogate, len(self._errors) - 1
        rank = min(max(2 * known, FIRST_RANK), most)
        if not surrogate.complete and known < int(surrogate.width / ROOM):
            rank = min(rank, int(surrogate.width / ROOM))
        surrogate.widen(int(ROOM * rank))
        T, team = surrogate.target(int(ROOM * rank) + TARGET_HEIGHT), surrogate.A.team
        weights = (self._rng.random((rank + PROBES, surrogate.width)).T - 0.5).astype(T.dtype)
        squares = 12 * team.decide(
            lambda: _range_squares(linalg.matmul(T, weights), rank, self._spectral)
        )
        if not self._spectral:  # at rank r, the basis has also absorbed r dimensions of each sketch
            ranks = np.arange(rank + 1)
            squares /= surrogate.free_share(ranks)
            if len(T) < surrogate.A.placement.original.height:
                squares /= 1 - ranks / len(T)
        self._errors = np.sqrt(squares)

    def rank_for(self, error: float, most: int, penalty: Penalty = lambda _: 1) -> int | None:
        """The least rank up to `most` that should meet this error, or reach rounding level."""
        while True:
            errors = self._errors[1 : most + 1]
            ranks = np.arange(1, len(errors) + 1)
            met = errors <= np.maximum(error / penalty(ranks), self._surrogate.floor)
            if met.any():
                return int(ranks[met][0])
            if len(errors) == most:
                return None
            self._extend(most)
