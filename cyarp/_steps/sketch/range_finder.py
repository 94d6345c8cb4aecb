"""From a sketch Y = A Omega to an orthonormal basis for the dominant range of A."""

import math
from typing import Literal

import numpy as np
from scipy.linalg import svd

from ..._base import linalg, matrix
from ..._base.types import Array, Matrix
from ..._teams.serial import Team
from .one_pass import Sketch
from .orthonormalize import Basis, orthonormalize

REPAIR_OVERSAMPLING = 5


def find_range(
    sketch: Sketch,
    Y: Matrix,
    k: int,
    rng: np.random.Generator,
    *,
    complete: bool,
    power_iters: int,
    implicit: bool,
) -> Basis:
    """k orthonormal columns. `complete` says that Y is A itself, and so has missed nothing."""
    team, width = sketch.team, Y.shape[1]
    implicit = implicit and not power_iters
    if complete or width >= team.height:
        basis, R = orthonormalize(Y, team, implicit=implicit)
    else:
        # The probe rides along as a last column, where R says how much of it Y has missed.
        basis, R = orthonormalize(Y, team, extra=sketch.probe, implicit=implicit)
        verdict = team.decide(lambda: _diagnose(R, sketch))
        if verdict == "sound":
            basis, R = basis.leading(width), R[:width, :width]
        elif verdict == "singular":
            basis, R = orthonormalize(sketch.gaussian(width + REPAIR_OVERSAMPLING, rng), team)
        else:  # one more column is enough, and the probe is one that costs no further pass
            basis, R = orthonormalize(
                Y, team, extra=sketch.probe / math.sqrt(width), implicit=False
            )
    for _ in range(power_iters):
        basis, R = _power_step(sketch, matrix.to_dense(basis.columns))
    return basis if basis.width == k else _dominant(basis, R, k, team)


def _diagnose(R: Array, sketch: Sketch) -> Literal["sound", "singular", "nearly singular"]:
    """Whether Omega has cancelled a direction of A, from the R factor of [Y, probe].

    A singular Y is harmless when A is as singular: the probe then lies in its range.
    """
    *added, missed = map(abs, R.diagonal().tolist())
    root, eps, weakest = math.sqrt(len(added)), linalg.eps(sketch.A.dtype), min(added)
    noise = sketch.noise(len(added))
    if missed <= noise:
        return "sound"
    own = R[:-1, :-1]
    # A sound column adds about missed / root to the range of those before it.
    if 16 * root * weakest < missed:
        smallest = linalg.lapack("trcon", own)[0] * float(np.abs(own).sum(axis=0).max())
        if root * min(smallest, weakest) <= 4 * noise:
            return "singular"
    if missed < eps**0.25 * sketch.norm:
        # Expressing the probe in the columns of Y multiplies their rounding errors by this.
        growth = linalg.norm(linalg.lapack("trtrs", own, R[:-1, -1:])[0]) / root
        if growth > 16 * root and missed < 8 * growth * eps * sketch.norm:
            return "nearly singular"
    return "sound"


def _power_step(sketch: Sketch, Q: Array) -> tuple[Basis, Array]:
    """Orthonormalising after each product keeps directions below sqrt(eps) alive."""
    product = sketch.team.each(lambda: sketch.A.adjoint_times(Q))
    V = sketch.team.add_then(product, lambda total: linalg.qr(total, overwrite=True)[0])
    return orthonormalize(sketch.times(V), sketch.team)


def _dominant(basis: Basis, R: Array, k: int, team: Team) -> Basis:
    """The k leading left singular vectors of Q R."""
    return basis.combined(team.decide(lambda: left_singular(R)[0][:, :k]))


def left_singular(a: Array) -> tuple[Array, Array]:
    """Left singular vectors and singular values."""
    try:
        U, s, _ = svd(a, full_matrices=False, check_finite=False)
    except np.linalg.LinAlgError:  # divide and conquer, unlike QR iteration, can fail to converge
        U, s, _ = svd(a, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    return U, s
