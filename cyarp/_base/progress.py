"""How a long call shows its progress: the logger "cyarp", and an optional bar."""

import logging
from collections.abc import Iterable, Sequence
from typing import TypeVar

from .validate import optional_module

T = TypeVar("T")

log = logging.getLogger("cyarp")


def tracked(blocks: Sequence[T], label: str, show: bool) -> Iterable[T]:
    if not show:
        return blocks
    tqdm = optional_module("tqdm.auto", "progress", "progress=True").tqdm
    bar: Iterable[T] = tqdm(blocks, desc=label, unit="block", leave=False)
    return bar
