"""From the caller's `keep` and `exclude` to indices, and from indices to labels."""

from collections import Counter
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np

from .._base import foreign, validate
from .._base.types import NO_ROWS, Indices, MatrixLike


@dataclass(frozen=True)
class Axis:
    """The rows or columns of a caller's matrix."""

    size: int
    noun: str = "rows"
    labels: Any = None  # a pandas.Index or, where there is no pandas, an array
    suffix: str = ""  # of the names of the arguments
    origin: int = 0  # the number by which the caller knows the first

    @classmethod
    def of(cls, A: MatrixLike, shape: tuple[int, int], axis: int, suffix: str = "") -> Self:
        noun, labels = ("rows", "columns")[axis], foreign.labels(A, axis)
        if labels is not None and len(labels) != A.shape[axis]:
            raise ValueError(f"A has {A.shape[axis]} {noun}, but {len(labels)} labels for them")
        return cls(shape[axis], noun, labels, suffix)

    def labels_at(self, indices: Indices) -> Any:
        return None if self.labels is None else self.labels[indices]

    def labels_in(self, value: Any) -> list[Any] | None:
        """The labels that this is a list of. Integers are positions, except in a pandas.Index."""
        if self.labels is None or value is None:
            return None
        items = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
        is_index = hasattr(value, "get_loc")
        return (
            items
            if is_index or not all(isinstance(x, (Integral, np.bool_)) for x in items)
            else None
        )

    def locate(self, label: Any) -> Indices:
        """Every row that has this label."""
        if self.labels is None:
            return NO_ROWS
        if isinstance(self.labels, np.ndarray):
            return np.flatnonzero(self.labels == label)
        try:
            place = self.labels.get_loc(label)
        except (KeyError, TypeError):
            return NO_ROWS
        return (
            np.array([place]) if isinstance(place, Integral) else np.arange(len(self.labels))[place]
        )

    def joined(self, name: str, labels: list[Any], places: list[Indices]) -> Indices:
        for label, found in zip(labels, places, strict=True):
            if not len(found):
                raise ValueError(f"{name} has {label!r}, which labels none of the {self.noun}")
        return np.concatenate([NO_ROWS, *places])

    def indices(self, name: str, value: Any) -> Indices:
        if value is None:
            return NO_ROWS
        if isinstance(value, (set, frozenset)):
            value = sorted(value)
        if (labels := self.labels_in(value)) is not None:
            return self.joined(name, labels, [self.locate(label) for label in labels])
        given = np.atleast_1d(validate.array(name, value))
        if not given.size:
            return NO_ROWS
        if given.ndim != 1:
            raise ValueError(f"{name} must be one-dimensional, got shape {given.shape}")
        if given.dtype == bool:
            if len(given) != self.size:
                raise ValueError(
                    f"{name} as a mask must have an entry for each of the {self.size} {self.noun}, "
                    f"got {len(given)}"
                )
            return np.flatnonzero(given)
        if given.dtype.kind not in "iu":
            raise TypeError(
                f"{name} must hold integers, a boolean mask, or the labels of a DataFrame, got "
                f"dtype {given.dtype}"
            )
        first, last = self.origin, self.origin + self.size - 1
        outside = given[(given < first) | (given > last)]
        if len(outside):
            raise ValueError(f"{name} must hold indices from {first} to {last}, got {outside[0]}")
        return given.astype(np.intp) - first

    def constraints(
        self, keep: Any, exclude: Any, least: int, most: int
    ) -> tuple[Indices, Indices]:
        """The kept rows in order and the excluded ones, for a selection of `least` to `most`."""
        if keep is None and exclude is None:
            return NO_ROWS, NO_ROWS
        keeping, excluding = "keep" + self.suffix, "exclude" + self.suffix
        kept, excluded = self.indices(keeping, keep), np.unique(self.indices(excluding, exclude))
        distinct, counts = np.unique(kept, return_counts=True)
        if len(distinct) < len(kept):
            raise ValueError(
                f"{keeping} must not repeat, but has {self._named(distinct[counts > 1])} twice"
            )
        if len(both := np.intersect1d(kept, excluded)):
            raise ValueError(
                f"{keeping} and {excluding} must not overlap, but both have {self._named(both)}"
            )
        if len(kept) > most:
            raise ValueError(
                f"{keeping} has {len(kept)} {self.noun}, but the rank is at most {most}"
            )
        if self.size - len(excluded) < least:
            raise ValueError(
                f"{excluding} leaves {self.size - len(excluded)} of the {self.size} {self.noun}, "
                f"but {least} must be selected"
            )
        return kept, excluded

    def _named(self, indices: Indices) -> str:
        label = "" if self.labels is None else f" ({self.labels[indices[0]]!r})"
        return f"{indices[0] + self.origin}{label}"


def matched(wanted: Any, defaults: Any, X: MatrixLike, axis: int) -> Indices | None:
    """Where X has these labels along its first or last axis, or None if it goes by position.

    `defaults` are the labels that they would be if none had been given.
    """
    given = None if wanted is None or not len(getattr(X, "shape", ())) else foreign.labels(X, axis)
    if given is None or (given := list(given)) == list(wanted):
        return None
    places: dict[Any, list[int]] = {}
    for place, label in enumerate(given):
        places.setdefault(label, []).append(place)
    missing = [label for label in wanted if label not in places]
    # A default index says nothing. One that only looks like it counts if it has every label.
    is_range = hasattr(foreign.labels(X, axis), "step")
    if len(missing) == len(wanted) or (given == list(range(len(given))) and (is_range or missing)):
        return None
    repeated = [x for x, count in Counter(wanted).items() if max(count, len(places.get(x, ()))) > 1]
    if (missing or repeated) and list(wanted) == list(defaults):
        return None
    if missing:
        names = ", ".join(map(repr, missing[:10])) + ", ..." * (len(missing) > 10)
        raise ValueError(f"X has only some of the selected labels, and lacks {names}")
    if repeated:
        raise ValueError(
            f"X cannot be matched by label, since {repeated[0]!r} repeats: give it the order of "
            "the selected labels, or no labels"
        )
    return np.array([places[label][0] for label in wanted], np.intp)
