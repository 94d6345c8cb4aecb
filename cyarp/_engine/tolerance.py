"""The one loop that finds a rank for a tolerance. A route only says how to try."""

from collections.abc import Callable, Iterable
from itertools import count
from typing import Generic, NamedTuple, TypeVar

from .._base.progress import log
from .refine import pool_size

T = TypeVar("T")

PROGRESS = (
    1.5  # by which a round must lower an error that is close to rounding, to be worth another
)


class Trial(NamedTuple, Generic[T]):
    """A decomposition, and how it did."""

    result: T
    met: bool
    error: float  # what the check could not rule out, in the norm of the tolerance
    offered: int  # how many rows it had to choose from
    is_spent: bool  # its error is close to rounding, or it had no use for all those rows


Attempts = Callable[[float, int], Iterable[Trial[T]]]
"""One round of trials, the cheapest first, that aim at an error with at least so many rows."""


def search(attempts: Attempts[T], allowed: float, least: int, cap: int) -> Trial[T]:
    """The first trial that meets the tolerance, or else the best that `cap` or rounding allow."""
    aim, before = allowed, None
    for number in count(1):
        log.debug("round %d aims at %.3g, with at least %d rows", number, aim, least)
        for trial in attempts(aim, least):
            log.debug(
                "from %d rows: %.3g, where %.3g is allowed", trial.offered, trial.error, allowed
            )
            if trial.met:
                return trial
        if trial.offered >= cap:
            break
        if before and trial.is_spent and PROGRESS * trial.error > before.error:
            return before
        # Aim lower by the factor that was missed, and in any case offer more rows.
        aim *= allowed / max(trial.error, allowed) if allowed else 0
        least, before = pool_size(trial.offered + trial.offered // 8), trial
    return trial
