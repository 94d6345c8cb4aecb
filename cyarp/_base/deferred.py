"""Values with an entry for each row of a matrix that is never held whole.

The engine is written for rows that are at hand. Where they are not, each such value is only a
recipe, which can be followed on any block of rows. A team follows it on all blocks when it is asked
for something small, such as a sum.
"""

from collections.abc import Callable
from functools import wraps
from operator import getitem, mul, truediv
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

    It is typed as whatever it stands for. An array's type and width are known at once, since the
    recipe can be followed on no rows at all.
    """

    def __init__(self, task: Callable[..., Any], *arguments: Any) -> None:
        self._task = task
        self._arguments = [x.recipe if isinstance(x, HasRecipe) else x for x in arguments]
        self._is_blockwise = any(map(is_blockwise, self._arguments))

    @property
    def recipe(self) -> "Deferred":  # type: ignore[override]
        return self

    @property
    def shape(self) -> tuple[Any, ...]:
        return Deferred(getattr, self, "shape")[0], *evaluate(self, {}).shape[1:]

    @property
    def dtype(self) -> Any:
        return evaluate(self, {}).dtype

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return Deferred(getattr, self, name)

    def __getitem__(self, key: Any) -> Any:
        return Deferred(getitem, self, key)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return Deferred(_call, self, options, *arguments)

    def __mul__(self, other: Any) -> Any:
        return Deferred(mul, self, other)

    def __truediv__(self, other: Any) -> Any:
        return Deferred(truediv, self, other)

    def __bool__(self) -> NoReturn:
        raise TypeError("a deferred value can be looked at only within a step")

    __iter__ = __array__ = __bool__


def blockwise(empty: Any) -> Any:
    """A value that a stream gives each block apart, and that is `empty` for no rows. Whatever is
    made from it can be computed only on whole blocks."""
    value = Deferred(getitem, [empty], 0)
    value._is_blockwise = True
    return value


def is_blockwise(value: object) -> bool:
    return isinstance(value, Deferred) and value._is_blockwise


def evaluate(value: Deferred, known: dict[Any, Any]) -> Any:
    """From what is `known` of one block, to which all that is found is added."""
    if value not in known:
        arguments = [evaluate(x, known) if isinstance(x, Deferred) else x for x in value._arguments]
        known[value] = value._task(*arguments)
    return known[value]


def step(function: Callable[P, T]) -> Callable[P, T]:
    """For a function of a block of rows: with any deferred argument, it is deferred itself.

    It may be run many times, and on any rows, so each row's result must depend on that row alone,
    unless it is `blockwise`. It may overwrite a matrix that nothing else needs, but no vector,
    since those may be remembered.
    """

    @wraps(function)
    def run(*arguments: P.args, **options: P.kwargs) -> Any:
        for x in arguments:
            if isinstance(x, HasRecipe):
                return Deferred(_call, run, options, *arguments)
        return function(*arguments, **options)

    return run
