"""From a sketch Y = A Omega to an orthonormal basis for the dominant range of A."""

import math
from functools import partial
from typing import Literal

import numpy as np
from scipy.linalg import svd

from .._base import linalg, matrix, products, rounding
from .._base.types import Array, Matrix
from .._engine.sketch import Sketch
from .orthonormalize import Basis, orthonormalize

REPAIR_OVERSAMPLING = 5
CANCELLED = 256  # a Gaussian column falls short by this factor about once in as many draws


def find_range(
    sketch: Sketch,
    Y: Matrix,
    k: int,
    rng: np.random.Generator,
    *,
    complete: bool,
    power_iters: int,
    implicit: bool,
    krylov: bool = False,
    at_least: int | None = None,
) -> Basis:
    """k orthonormal columns. `complete` says that Y need not be checked for a lost direction.

    With `at_least`, columns beyond that many are left out if rounding decides where they point.
    """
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
    if krylov and power_iters:
        basis, R = _block_krylov(sketch, matrix.to_dense(basis.columns), power_iters)
    else:
        for _ in range(power_iters):
            basis, R = _power_step(sketch, matrix.to_dense(basis.columns))
    if basis.width == k:
        if at_least is None:
            return basis
        count = team.decide(lambda: _sound_count(abs(R.diagonal()), at_least, sketch))
        return basis if count == k else basis.leading(count)
    U, s = team.decide(lambda: thin_svd(R)[:2])
    return basis.combined(U[:, : _sound_count(s[:k], at_least, sketch)])


def _sound_count(sizes: Array, at_least: int | None, sketch: Sketch) -> int:
    """How many leading directions keep a third of their digits, or all if too few do."""
    if at_least is not None:
        sound = np.flatnonzero(sizes > rounding.reproducible(sketch.A.dtype) * sketch.norm)
        if len(sound) >= at_least:
            return int(sound[-1]) + 1
    return len(sizes)


def _diagnose(R: Array, sketch: Sketch) -> Literal["sound", "singular", "nearly singular"]:
    """Whether Omega has cancelled a direction of A, from the R factor of [Y, probe].

    A singular Y is harmless when A is as singular: the probe then lies in its range.
    """
    *added, missed = map(abs, R.diagonal().tolist())
    root, eps, weakest = math.sqrt(len(added)), rounding.eps(sketch.A.dtype), min(added)
    noise = sketch.noise(len(added))
    if missed <= noise:
        return "sound"
    own = R[:-1, :-1]
    # A sound column adds about missed / root to the range of those before it.
    if 16 * root * weakest < missed:
        smallest = linalg.lapack("trcon", own)[0] * float(np.abs(own).sum(axis=0).max())
        if root * min(smallest, weakest) <= 4 * noise:
            return "singular"
    if CANCELLED * root * weakest < missed:  # only far smaller columns of A keep Y from singular
        return "nearly singular"
    if missed < eps**0.25 * sketch.norm:
        # Expressing the probe in the columns of Y multiplies their rounding errors by this.
        growth = linalg.norm(linalg.lapack("trtrs", own, R[:-1, -1:])[0]) / root
        if growth > 16 * root and missed < 8 * growth * eps * sketch.norm:
            return "nearly singular"
    return "sound"


def _power_step(sketch: Sketch, Q: Array) -> tuple[Basis, Array]:
    """Orthonormalising after each product keeps directions below sqrt(eps) alive."""
    product = sketch.adjoint_times(Q)
    V = sketch.team.add_then(product, lambda total: linalg.qr(total, overwrite=True)[0])
    return orthonormalize(sketch.times(V), sketch.team)


def _block_krylov(sketch: Sketch, Q: Array, steps: int) -> tuple[Basis, Array]:
    """A basis for all iterates, and a matrix with the left singular vectors of Q* A in it."""
    team = sketch.team

    def back(block: Array) -> Array:
        return team.add(sketch.adjoint_times(block))

    images = newest = back(Q)  # A* Q, and its last block
    for _ in range(steps):
        known = Q.shape[1]
        if known == team.height:
            break
        V = team.decide(partial(linalg.qr, newest))[0]
        basis, R = orthonormalize(Q, team, extra=sketch.times(V), implicit=False)
        Q = matrix.to_dense(basis.columns)
        newest = back(Q[:, known:])
        # Factoring the old columns again may have changed their signs.
        images = np.hstack([images * R.diagonal()[:known].conj(), newest])
    R = team.decide(lambda: linalg.r_factor(np.array(images, order="F")))
    return Basis(Q), products.adjoint(R)


def thin_svd(a: Array) -> tuple[Array, Array, Array]:
    try:
        return svd(a, full_matrices=False, check_finite=False)
    except np.linalg.LinAlgError:  # divide and conquer, unlike QR iteration, can fail to converge
        return svd(a, full_matrices=False, check_finite=False, lapack_driver="gesvd")
