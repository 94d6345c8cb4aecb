"""The one place that decides how a matrix is decomposed."""

from typing import Literal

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

Needs = Literal["rows", "error", "W"]  # each with those before it; what comes later may be left out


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


def by_sketch(
    A: Source, options: Options, rng: np.random.Generator, needs: Needs = "W"
) -> Decomposition:
    if not (options.refine or options.tolerance):
        return arp.decompose(A, options, rng, estimate=needs != "rows")
    goal = default.goal_for(A, options, rng)
    if options.selector == "lu":
        return default.search(goal)
    if type(goal) is FrobeniusTolerance and not options.refine and options.fit != "projection":
        named.try_samples(goal)
    return default.search(goal, named.refined)


def follow(
    route: Route, A: Source | Array, options: Options, seed: Seed, needs: Needs = "W"
) -> Decomposition:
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
    if needs == "W" and not options.tolerance:
        tall.require_room(A, options.rank)
    if needs == "rows" and not (options.refine or options.tolerance):
        options = options._replace(fit=None)
    if not tall.should_stream(A, options):
        return by_sketch(A, options, rng, needs)
    blocks = tall.streamed(A, options)
    return tall.finished(by_sketch(blocks, options, rng, needs), blocks, needs == "W")


def run(A: Source | Array, options: Options, seed: Seed, needs: Needs = "W") -> Decomposition:
    return follow(choose_route(A, options), A, options, seed, needs)
