"""From the arguments of the drop-in's functions to cyarp's, and from the results back."""

import sys
from typing import Any

import numpy as np

from .._api import mirror
from .._api.decompositions import column_id, row_id
from .._api.options import Arguments
from .._api.subsets import Axis
from .._base.types import Array, MatrixLike
from .._io.write import one_based

MIRRORED = ("arp", "acc_rpqr", "sketchy_pivoting", "rejection_rpqr", "rpqr_ck", "rejection_sample")
# So that MATLAB's spelling, as in 'PowerIters', works too.
OPTIONS = {name.replace("_", ""): name for name in Arguments._fields}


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


def _options(arguments: list[Any], axis: Axis) -> dict[str, Any]:
    if arguments and not isinstance(arguments[0], str):
        arguments = ["rank", *arguments]
    options = {}
    for name in arguments[::2]:
        if not isinstance(name, str) or name.lower().replace("_", "") not in OPTIONS:
            raise ValueError(
                f"an option must be one of {', '.join(OPTIONS.values())}, got {_plain(name)!r}"
            )
    if len(arguments) % 2:
        raise ValueError(f"the option {arguments[-1]} has no value")
    for name, value in zip(arguments[::2], map(_plain, arguments[1::2]), strict=True):
        if value is not None:
            options[OPTIONS[name.lower().replace("_", "")]] = value
    if options.get("refine") in (0, 1):
        options["refine"] = bool(options["refine"])
    keep, exclude = (_subset(name, options.get(name)) for name in ("keep", "exclude"))
    options["keep"], options["exclude"] = axis.constraints(keep, exclude, 0, axis.size)
    return options


def call(name: str, count: int, seed: list[int], arguments: list[MatrixLike]) -> list[Any]:
    """The first `count` outputs, of which the first is the indices."""
    A, *others = arguments
    if name in MIRRORED:
        options = others if name == "rejection_sample" else map(_plain, others)
        indices, *factors = getattr(mirror, name)(A, *options, rng=seed)
        return [one_based(indices), *factors][:count]
    side = ("cyarp_row_id", "cyarp_column_id").index(name)
    axis = Axis(A.shape[side], ("rows", "columns")[side], origin=1)
    named: dict[str, Any] = _options(others, axis) | {"rng": seed}
    if 0 in A.shape or named.get("rank") == 0:  # hierarchical solvers ask for these all the time
        if len(named["keep"]):
            raise ValueError("keep must be empty where the rank is 0")
        named |= {"rank": None, "atol": sys.float_info.max}
    result = column_id(A, **named) if side else row_id(A, **named)
    facts = [float(result.error_estimate), result.converged, result.method, result.refined]
    return [one_based(result.indices), *facts, *([result.W] if count > 1 + len(facts) else [])]
