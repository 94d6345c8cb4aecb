"""From the arguments of the drop-in's functions to cyarp's, and from the results back."""

import sys
from collections.abc import Callable
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np

from .._api import mirror
from .._api.cur import cur
from .._api.decompositions import column_id, row_id
from .._api.deim import deim
from .._api.nystrom import nystrom
from .._api.subsets import Axis
from .._base.types import Array, MatrixLike
from .._io.write import one_based

MIRRORED = ("arp", "acc_rpqr", "sketchy_pivoting", "rejection_rpqr", "rpqr_ck", "rejection_sample")
_FACTS = "rank error_estimate converged method refined"
# Each with the names of its outputs, and with the fields of `info`.
FUNCTIONS: dict[str, tuple[Callable[..., Any], str, str]] = {
    "cyarp_row_id": (row_id, "indices W", _FACTS),
    "cyarp_column_id": (column_id, "indices W", _FACTS),
    "cyarp_deim": (deim, "indices W", f"{_FACTS} constant"),
    "cyarp_nystrom": (nystrom, "indices F W", "rank error max_error converged refined"),
    "cyarp_cur": (cur, "rows columns U", "rank error_estimate converged refined"),
}


def _plain(value: Array | str) -> Any:
    """Every MATLAB number is a matrix; make a scalar of one that is 1 x 1, and None of []."""
    if isinstance(value, str):
        return value or None
    return value.item() if value.size == 1 else value.tolist() if value.size else None


def _subset(name: str, value: Any) -> Array | None:
    if value is None:
        return None
    vector: Array = np.squeeze(value)
    if vector.dtype == bool:
        return vector
    if vector.dtype != float or not (np.isfinite(vector) & (vector == vector.round())).all():
        raise ValueError(f"{name} must hold whole numbers, or be a logical mask")
    return vector.clip(-(2**53), 2**53).astype(np.int64)


def _options(function: Callable[..., Any], arguments: list[Any]) -> dict[str, Any]:
    """MATLAB's spelling, as in 'PowerIters', works too."""
    names = [x for x in signature(function).parameters if x not in ("progress", "rng")][1:]
    known, options = {name.replace("_", ""): name for name in names}, {}
    if arguments and not isinstance(arguments[0], str):
        arguments = ["rank", *arguments]
    for name in arguments[::2]:
        if not isinstance(name, str) or name.lower().replace("_", "") not in known:
            raise ValueError(f"an option must be one of {', '.join(names)}, got {_plain(name)!r}")
    if len(arguments) % 2:
        raise ValueError(f"the option {arguments[-1]} has no value")
    for name, value in zip(arguments[::2], arguments[1::2], strict=True):
        key = known[name.lower().replace("_", "")]
        if key == "product" and not isinstance(value, str) and min(value.shape):
            options[key] = value.ravel() if 1 in value.shape else value
        elif (value := _plain(value)) is not None:
            options[key] = bool(value) if key == "refine" and value in (0, 1) else value
    return options


def _decomposed(function: Callable[..., Any], A: Any, options: dict[str, Any]) -> Any:
    is_empty = 0 in A.shape or options.get("rank") == 0  # solvers ask for these all the time
    sides = {"": 0, "_columns": 1} if function is cur else {"": int(function is column_id)}
    for suffix, side in sides.items():
        axis = Axis(A.shape[side], ("rows", "columns")[side], suffix=suffix, origin=1)
        names = f"keep{suffix}", f"exclude{suffix}"
        keep, exclude = (_subset(name, options.get(name)) for name in names)
        keep, exclude = axis.constraints(keep, exclude, 0, axis.size)
        options |= {names[0]: keep, names[1]: exclude}
        if is_empty and len(keep):
            raise ValueError(f"{names[0]} must be empty where the rank is 0")
    if not is_empty:
        return function(A, **options)
    if function is deim:
        return replace(row_id(A[:, :0], atol=1), constant=1.0)
    anything = "max_error" if function is nystrom else "atol"
    return function(A, **options | {"rank": None, anything: sys.float_info.max})


def call(name: str, count: int, seed: list[int], arguments: list[MatrixLike]) -> list[Any]:
    """The first `count` outputs, of which the first is the indices. The functions cyarp_* add the
    names of the fields of `info`, and their values."""
    A, *others = arguments
    if name in MIRRORED:
        options = others if name == "rejection_sample" else map(_plain, others)
        indices, *factors = getattr(mirror, name)(A, *options, rng=seed)
        return [one_based(indices), *factors][:count]
    function, outputs, fields = FUNCTIONS[name]
    result = _decomposed(function, A, _options(function, others) | {"rng": seed})
    arrays = [getattr(result, output) for output in outputs.split()[:count]]
    rank = max(len(x) for x in arrays if x.ndim == 1)
    facts = [rank, *(getattr(result, field) for field in fields.split()[1:])]
    facts = [float(fact) if type(fact) is int else fact for fact in facts]
    return [*(one_based(x) if x.ndim == 1 else x for x in arrays), fields, *facts]
