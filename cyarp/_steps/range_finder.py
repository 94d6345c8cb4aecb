"""From a sketch Y = A Omega to an orthonormal basis for the dominant range of A."""

import math

import numpy as np
from scipy.linalg import svd

from .. import _linalg, _matrix
from .._team import Team
from .._types import Array, Matrix
from .orthonormalize import Basis, orthonormalize
from .sketch import Sketch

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
    team = sketch.team
    basis, R = orthonormalize(Y, team, implicit=implicit and not power_iters)
    if not complete and len(R) < team.height:
        repaired = _repaired(sketch, Y, basis, R, rng)
        if repaired is not None:
            basis, R = orthonormalize(repaired, team)
    for _ in range(power_iters):
        basis, R = _power_step(sketch, _matrix.to_dense(basis.columns))
    return basis if basis.width == k else _dominant(basis, R, k, team)


def _power_step(sketch: Sketch, Q: Array) -> tuple[Basis, Array]:
    """Orthonormalising after each product keeps directions below sqrt(eps) alive."""
    product = sketch.team.each(lambda: sketch.A.adjoint_times(Q))
    V = sketch.team.add_then(product, lambda total: _linalg.qr(total, overwrite=True)[0])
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


def _repaired(
    sketch: Sketch, Y: Matrix, basis: Basis, R: Array, rng: np.random.Generator
) -> Array | None:
    """A better sketch if Omega has cancelled, or nearly cancelled, a direction of A.

    A singular Y is harmless when A is as singular: the probe then lies in its range.
    """
    team, k = sketch.team, len(R)
    coordinates = team.add(basis.adjoint_times(sketch.probe))
    outside = sketch.probe - basis.times(coordinates)
    missed = math.sqrt(team.add(_linalg.squared_row_norms(outside.T))[0])
    rounding, noise = _linalg.eps(sketch.A.dtype) * sketch.norm, sketch.noise(k)
    if missed <= noise:
        return None

    def diagnose() -> tuple[bool, bool]:
        # A sound column adds about missed / sqrt(k) to the range of those before it.
        weakest = float(np.abs(R.diagonal()).min())
        if 16 * math.sqrt(k) * weakest < missed:
            smallest = _linalg.lapack("trcon", R)[0] * float(np.abs(R).sum(axis=0).max())
            if smallest * math.sqrt(k) <= 4 * noise:
                return True, False
        # Expressing the probe in the columns of Y multiplies their rounding errors by this.
        growth = _linalg.norm(_linalg.lapack("trtrs", R, coordinates)[0]) / math.sqrt(k)
        return False, growth > 16 * math.sqrt(k) and missed < 8 * growth * rounding

    singular, nearly_singular = team.decide(diagnose)
    if singular:
        return sketch.gaussian(k + REPAIR_OVERSAMPLING, rng)
    if nearly_singular:  # one more column is enough, and the probe is one that costs no pass
        return np.hstack([_matrix.to_dense(Y), sketch.probe / math.sqrt(k)])
    return None
