"""The team of an MPI communicator. No message grows with the number of rows.

Rank 0 makes every decision and broadcasts it. Ranks on different processors round differently,
and would otherwise come to disagree, and then wait for each other for ever.
"""

import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from mpi4py.util import pkl5

from .._base import linalg, products
from .._base.threads import spans
from .._base.types import Array, Indices, Propose
from .serial import Team, dealt

T = TypeVar("T")
Outcome = tuple[Any, Exception | None]

MAX_COUNT = 2**31 - 1  # of the items in one message, before MPI 4


def _attempt(task: Callable[[], Any]) -> Outcome:
    """The task's result, or its exception in a form that can be sent."""
    try:
        return task(), None
    except Exception as error:
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:
            return None, RuntimeError(f"{type(error).__name__}: {error}")
        return None, error


def _raise_first(errors: list[Exception | None]) -> None:
    for member, error in enumerate(errors):
        if error is not None:
            error.add_note(f"This happened on MPI rank {member}.")
            raise error


def on_all(comm: Any, task: Callable[[], T]) -> T:
    """Run a local task on every rank. If it fails on one, it raises on all."""
    result, error = _attempt(task)
    errors = comm.allgather(error)
    errors[comm.rank] = error  # the original, which has its traceback
    _raise_first(errors)
    value: T = result
    return value


class MPITeam(Team):
    def __init__(self, comm: Any, rows: int) -> None:
        counts = comm.allgather(rows)
        self._comm, self.size, self.member = comm, comm.size, comm.rank
        # Plain pickles stop at MAX_COUNT bytes. Whatever holds rows or factors goes this way.
        self._large: Any = comm if isinstance(comm, pkl5.Intracomm) else pkl5.Intracomm(comm)
        self.height, self.first, self.local = sum(counts), sum(counts[: comm.rank]), rows

    def over(self, rows: int) -> Team:
        return MPITeam(self._comm, rows)

    def own(self, indices: Indices) -> tuple[Indices, Indices]:
        places = np.flatnonzero((indices >= self.first) & (indices < self.first + self.local))
        return places, indices[places] - self.first

    def each(self, task: Callable[[], T]) -> T:
        return on_all(self._comm, task)

    def everyone(self, value: T) -> list[T]:
        return list(self._comm.allgather(value))

    def decide(self, task: Callable[[], T]) -> T:
        result, error = self._large.bcast(None if self.member else _attempt(task))
        _raise_first([error])
        value: T = result
        return value

    def add_for_leader(self, term: Array) -> Array:
        term = np.asfortranarray(term)
        total = None if self.member else np.empty_like(term)
        for part in spans(term.size, MAX_COUNT):
            self._comm.Reduce(*(x if x is None else x.ravel("F")[part] for x in (term, total)))
        return term if total is None else total

    def gather_then(
        self, indices: Indices, fetch: Callable[[Indices], Any], task: Callable[[Array], T]
    ) -> T:
        places, local = self.own(indices)
        shares = self._large.gather(
            _attempt(lambda: (places, fetch(local)) if len(local) else None)
        )
        return self.decide(lambda: task(_in_order(shares)[0]))

    def qr(self, a: Array) -> tuple[Array, Array]:
        q, r = super().qr(a)
        factors = self._large.gather(r)
        mixers: list[Array] = []

        def merge() -> Array:
            mixers[:], whole = linalg.merge_qr(factors)
            return whole

        whole = self.decide(merge)
        return products.matmul(q, self._large.scatter(mixers or None)), whole

    def sample(
        self,
        weight: float,
        propose: Propose,
        sampler: Callable[[Propose], Indices],
        rng: np.random.Generator,
    ) -> Indices:
        """Rank 0 runs the serial sampler. The others answer its requests for rows."""
        edges = np.cumsum([0.0, *self.everyone(weight)])

        def answer(uniforms: Array) -> list[Outcome]:
            members, local = dealt(uniforms, edges)
            places = np.flatnonzero(members == self.member)

            def share() -> tuple[Indices, Indices, Array] | None:
                if not len(places):
                    return None
                indices, rows = propose(local[places])
                return places, indices + self.first, rows

            return list(self._large.gather(_attempt(share)) or [])

        def request(uniforms: Array) -> tuple[Indices, Array]:
            indices, rows = _in_order(answer(self._comm.bcast(uniforms)))
            return indices, rows

        def lead() -> tuple[Indices, Any]:
            try:
                return sampler(request), rng.bit_generator.state
            finally:
                self._comm.bcast(None)

        if self.member:
            while (uniforms := self._comm.bcast(None)) is not None:
                answer(uniforms)
        indices, rng.bit_generator.state = self.decide(lead)
        return indices


def _in_order(outcomes: list[Outcome]) -> list[Array]:
    """Merge the ranks' shares, each a tuple of positions and of arrays that belong at them."""
    _raise_first([error for _, error in outcomes])
    shares = [share for share, _ in outcomes if share is not None]
    places, *fields = (np.concatenate(field) for field in zip(*shares, strict=True))
    return [field[np.argsort(places)] for field in fields]
