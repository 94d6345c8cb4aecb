"""Row interpolative decomposition of a matrix spread over MPI ranks. Needs the ``mpi`` extra."""

import hashlib
from typing import Any

import numpy as np

from ._api.options import Arguments
from ._api.results import RowID, warn_unmet
from ._api.subsets import Axis
from ._base import validate
from ._base.types import Indices, MatrixLike, Seed, Subset
from ._engine.options import Options
from ._sources import as_source
from ._uses.route import run

_MPI = validate.optional_module("mpi4py.MPI", "mpi", "cyarp.mpi")

from ._teams.mpi import MPITeam, on_all  # noqa: E402

__all__ = ["row_id"]

_METHODS = ("arp", "skarp", "projarp", "qr")


def _require_agreement(team: MPITeam, values: dict[str, Any]) -> None:
    first, *others = team.everyone(values)
    for member, other in enumerate(others, start=1):
        for name, value in other.items():
            if value != first[name]:
                raise ValueError(
                    f"{name} must be the same on all MPI ranks, got {first[name]} on rank 0 and "
                    f"{value} on rank {member}"
                )


def _digest(indices: Indices) -> str:
    """As much of a list of rows as it takes to compare it, whatever its length."""
    return f"{len(indices)} rows with the hash {hashlib.sha256(indices.tobytes()).hexdigest()[:12]}"


def _without_labels(team: MPITeam, axis: Axis, name: str, value: Subset) -> Subset:
    """Turn labels into global indices. Each rank knows only its own."""
    lists = team.everyone(team.each(lambda: axis.labels_in(value)))
    labels = next((labels for labels in lists if labels is not None), None)
    if labels is None:
        return value
    if any(other not in (None, labels) for other in lists):
        raise ValueError(f"{name} must be the same on all MPI ranks, got different labels")
    shares = team.everyone(team.each(lambda: [axis.locate(label) + team.first for label in labels]))
    return axis.joined(name, labels, [np.concatenate(found) for found in zip(*shares, strict=True)])


def row_id(
    A_local: MatrixLike,
    rank: int | None = None,
    *,
    comm: Any = None,
    rtol: float | None = None,
    atol: float | None = None,
    norm: str | int = "fro",
    method: str | None = None,
    refine: bool | None = None,
    keep: Subset = None,
    exclude: Subset = None,
    oversample: int = 0,
    power_iters: int = 0,
    iteration: str = "subspace",
    progress: bool = False,
    rng: Seed = None,
) -> RowID:
    """`cyarp.row_id` for rows spread over the ranks of a communicator, in rank order.

    Every rank must call it, with the same options. The sampling law is the serial one, and no
    message has an entry for each row, except that by default rank 0 takes all of a small
    matrix. Bad input on any rank raises on all.

    Parameters
    ----------
    A_local : (m_local, n) array_like, sparse matrix, LinearOperator or on-disk array
        This rank's rows. There may be few, or none; n and the type must agree across ranks,
        but the kind of storage need not.
    rank, rtol, atol, norm, refine, oversample, power_iters, iteration : optional
        As for `cyarp.row_id`.
    keep, exclude : array_like, optional
        As for `cyarp.row_id`, and of the whole matrix: global indices, a mask of all its rows, or
        labels from any rank's DataFrame.
    comm : mpi4py.MPI.Intracomm, optional
        ``MPI.COMM_WORLD`` by default.
    method : {"skarp", "arp", "projarp", "qr"}, optional
        As for `cyarp.row_id`. For "qr", rank 0 takes all rows.
    progress : bool, optional
        Show rank 0's progress on each pass.
    rng : optional
        A seed or generator. Only rank 0's is used.

    Returns
    -------
    RowID
        `indices` are global and equal on all ranks, and `shape` is that of the whole matrix.
        `W` and `interpolate` give this rank's rows, without communication.

    See Also
    --------
    cyarp.row_id : On one process, and the references.

    Examples
    --------
    >>> import cyarp.mpi
    >>> A_local = np.add.outer(np.arange(50.0), np.arange(30.0))
    >>> cyarp.mpi.row_id(A_local, 2, rng=0).W.shape
    (50, 2)
    """
    given = Arguments.of(locals())
    comm = _MPI.COMM_WORLD if comm is None else comm
    if not isinstance(comm, _MPI.Intracomm) or comm == _MPI.COMM_NULL:
        raise TypeError(f"comm must be an MPI intracommunicator that holds this rank, got {comm!r}")
    show, at_least = progress and not comm.rank, (0, 0 if given.has_tolerance else 1)
    source = on_all(comm, lambda: as_source(A_local, "A_local", progress=show, at_least=at_least))
    team = MPITeam(comm, source.shape[0])
    source = source.spread_over(team)
    _require_agreement(
        team, {"the width of A_local": source.shape[1], "the dtype of A_local": source.dtype.name}
    )
    shape = (team.height, source.shape[1])
    axis = Axis.of(A_local, shape, 0)
    given = given._replace(
        keep=_without_labels(team, axis, "keep", keep),
        exclude=_without_labels(team, axis, "exclude", exclude),
    )

    def check() -> Options:
        if not (team.height or given.has_tolerance):
            raise ValueError("A_local must have rows on at least one rank, got none on any")
        validate.choice("method", "skarp" if method is None else method, _METHODS)
        return given.checked(shape, Axis(team.height))

    options = team.each(check)
    _require_agreement(
        team,
        {
            "rank": options.rank,
            "(rtol, atol)": options.tolerance and options.tolerance[:2],
            "norm": norm,
            "method": options.method,
            "refine": options.refine,
            "keep": _digest(options.keep),
            "exclude": _digest(options.exclude),
            "iteration": iteration,
            "oversample": options.oversample,
            "power_iters": options.power_iters,
        },
    )
    generator = team.each(lambda: np.random.default_rng(None if team.member else rng))
    shared = team.decide(lambda: generator)
    found = run(source, options, shared if team.member else generator)

    if not found.converged:
        warn_unmet(found, options, axis, 2)
    result = RowID._of(found, options, Axis(team.height), shape)
    labels = axis.labels
    if all(team.everyone(labels is not None)):
        places, local = team.own(found.indices)
        positions, names = zip(*team.everyone((places, labels[local])), strict=True)
        is_index = hasattr(names[0], "append")
        joined = names[0].append(list(names[1:])) if is_index else np.concatenate(names)
        result.labels = joined[np.argsort(np.concatenate(positions))]
    return result
