"""The Python end of ``matlab/private/cyarp_bridge.m``: ``python -m cyarp._cli.bridge FOLDER``.

The folder holds matrix.mat (``A``) and request.mat (``name``, ``options``, ``outputs``, ``seed``).
The answer is reply.mat, with ``out1``, ``out2``, ... or else ``message``.
"""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from .._api import mirror
from .._base.types import Array
from .._io.layout import TableOptions
from .._io.read import read_matrix
from .._io.write import atomically, one_based, save_mat
from .main import describe

FUNCTIONS: dict[str, Callable[..., tuple[Array, ...]]] = {
    name: getattr(mirror, name)
    for name in ("arp", "acc_rpqr", "sketchy_pivoting", "rejection_rpqr", "rpqr_ck")
}


def _option(value: Array) -> Any:
    """Every MATLAB value is a matrix; make strings and scalars of those that stand for them."""
    return value.item() if value.size == 1 else value.tolist() if value.size else None


def _call(folder: Path) -> dict[str, Any]:
    request = scipy.io.loadmat(folder / "request.mat", mat_dtype=True)
    options = [_option(value) for value in request["options"].ravel()]
    seed = request["seed"].ravel().astype(np.uint32).tolist()
    with ExitStack() as stack:
        loaded = read_matrix(folder / "matrix.mat", "A", TableOptions(), stack)
        A = np.asarray(loaded.matrix).T if loaded.transposed else loaded.matrix
        idx, *factors = FUNCTIONS[request["name"].item()](A, *options, rng=seed)
    outputs = [one_based(idx), *factors][: int(request["outputs"].item())]
    return {f"out{number}": value for number, value in enumerate(outputs, start=1)}


def serve(folder: Path) -> None:
    try:
        reply = _call(folder)
        atomically(folder / "reply.mat", lambda file: save_mat(file, reply))
    except Exception as error:
        scipy.io.savemat(folder / "reply.mat", {"message": describe(error)})


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
