"""What a pool's errors on the sample say of the rank that a tolerance needs. All are squares."""

import math
from typing import NamedTuple, Self

import numpy as np

from .._base.types import Array
from .refine import pool_size

SAFETY = 1.5  # in the error: it covers the margin of a check, on a residual of any rank
SLACK, SPARE = 1.1, 3  # rows to spare, as a factor and a number, where SAFETY would cost more


def first(squares: Array, aim: float | Array) -> int:
    """The least rank that meets the aim, or else one more than the last."""
    return [*(squares <= aim).tolist(), True].index(True)


class Forecast(NamedTuple):
    errors: Array  # of the first 0, 1, 2, ... candidates
    aim: float
    sound: int  # how many of them can be of use, for all that rounding hides

    def raised(self, shares: Array) -> Self:
        """For a fit of whose errors these are only a share."""
        return self._replace(errors=self.errors / shares)

    @property
    def needed(self) -> int:
        return min(first(self.errors, self.aim), self.sound)

    @property
    def safe(self) -> int:
        return first(self.errors, self.aim / SAFETY**2)

    @property
    def ample(self) -> int:
        """For a projection, which drops what it can anyway."""
        return min(math.ceil(SLACK * self.needed) + SPARE, first(self.errors, self.aim / SAFETY**4))

    def pool_needed(self, most: int) -> int:
        """If the errors go on falling as in their second half, with some doubt about that."""
        size, logs = len(self.errors) - 1, np.log(np.maximum(self.errors / self.aim, 1e-300))
        rate = (logs[size // 2] - logs[size]) / (size - size // 2)
        needed = size + SAFETY * max(logs[size], 0) / rate if rate > 0 else most
        return min(pool_size(int(SLACK * min(needed, most))), most)
