"""Values with an entry for each row of a matrix that is never held whole.

The engine is written for rows that are at hand. Where they are not, each such value is only a
recipe, which can be followed on any block of rows. A team follows it on all blocks when it is asked
for something small, such as a sum.
"""

from collections.abc import Callable
from functools import wraps
from operator import getitem
from typing import Any, NoReturn, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class HasRecipe:
    """As the argument of a step, it stands for the value of its `recipe` on the block."""

    recipe: "Deferred"


def _call(task: Callable[..., T], options: dict[str, Any], *arguments: Any) -> T:
    return task(*arguments, **options)


class Deferred(HasRecipe):
    """task(*arguments), whose attributes, items and calls are deferred too.

    It is typed as whatever it stands for.
    """

    def __init__(self, task: Callable[..., Any], *arguments: Any) -> None:
        self._task = task
        self._arguments = [x.recipe if isinstance(x, HasRecipe) else x for x in arguments]

    @property
    def recipe(self) -> "Deferred":  # type: ignore[override]
        return self

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return Deferred(getattr, self, name)

    def __getitem__(self, key: Any) -> Any:
        return Deferred(getitem, self, key)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return Deferred(_call, self, options, *arguments)

    def __bool__(self) -> NoReturn:
        raise TypeError("a deferred value can be looked at only within a step")

    __iter__ = __array__ = __bool__


class _Block(Deferred):
    def __reduce__(self) -> str:
        return "BLOCK"  # so that there is only one, on any worker


BLOCK: Any = _Block(LookupError)  # the source of the rows at hand


def evaluate(value: Deferred, known: dict[Any, Any]) -> Any:
    """From what is `known` of one block, which includes BLOCK. All that is found is added to it."""
    if value not in known:
        arguments = [evaluate(x, known) if isinstance(x, Deferred) else x for x in value._arguments]
        known[value] = value._task(*arguments)
    return known[value]


def step(function: Callable[P, T]) -> Callable[P, T]:
    """For a function of a block of rows: with any deferred argument, it is deferred itself.

    It may be run many times, and on any rows, so each row's result must depend on that row alone.
    It may overwrite a matrix that nothing else needs, but no vector, since those may be remembered.
    """

    @wraps(function)
    def run(*arguments: P.args, **options: P.kwargs) -> Any:
        for x in arguments:
            if isinstance(x, HasRecipe):
                return Deferred(_call, run, options, *arguments)
        return function(*arguments, **options)

    return run
