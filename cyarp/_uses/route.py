"""The one place that decides how a matrix is decomposed."""

import numpy as np

from .._base import validate
from .._base.progress import log
from .._base.types import Array, Seed
from .._engine import block, default
from .._engine.cross import widen
from .._engine.options import Decomposition, Options, Route
from .._engine.tolerance import FrobeniusTolerance
from .._paper import arp, named
from .._sources import EntrySource, Source, as_source
from . import tall


def choose_route(A: Source | Array, options: Options) -> Route:
    """Storage changes nothing, except where merely forming A would cost too much."""
    route: Route = "sketch"
    why = "a method is named, or refinement is off"
    if options.method == "qr":
        route, why = "qr", "it is asked for"
    elif options.method is None:
        if isinstance(A, EntrySource) and A.placed is None and options.fit != "projection":
            route, why = "cross", "the matrix is given by its entries"
        elif options.refine:
            route, why = (
                ("qr", "the matrix is small") if block.is_small(A) else (route, "it is large")
            )
    log.debug("route %r, since %s", route, why)
    return route


def follow(
    route: Route, A: Source | Array, options: Options, seed: Seed, *, only_rows: bool = False
) -> Decomposition:
    """With `only_rows`, skip W and its error unless the choice of rows depends on them."""
    if route == "qr":
        validate.seed(seed)
        return block.decompose(A, options)
    A, rng = as_source(A) if isinstance(A, np.ndarray) else A, np.random.default_rng(seed)
    if route == "cross":
        assert isinstance(A, EntrySource)
        A = A.thrifty()
        return widen.decompose(A, options, rng) or run(A.dense(), options, rng)
    if not options.rank:
        return Decomposition.empty(A, 0)
    if not (only_rows or options.tolerance):
        tall.require_room(A, options.rank)
    if tall.should_stream(A, options):
        return tall.decompose(A, options, rng, only_rows)
    if not (options.refine or options.tolerance):
        options = options._replace(fit=None) if only_rows else options
        return arp.decompose(A, options, rng, estimate=not only_rows)
    goal = default.goal_for(A, options, rng)
    if options.selector == "lu":
        return default.search(goal)
    if type(goal) is FrobeniusTolerance and not options.refine and options.fit != "projection":
        named.try_samples(goal)
    return default.search(goal, named.refined)


def run(
    A: Source | Array, options: Options, seed: Seed, *, only_rows: bool = False
) -> Decomposition:
    return follow(choose_route(A, options), A, options, seed, only_rows=only_rows)
