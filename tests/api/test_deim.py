"""Interpolation points."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import cyarp
from cyarp._cli import gallery
from helpers import (
    FALSE_ALARM,
    dense,
    eps,
    every_dtype,
    gaussian,
    orthonormal,
    p_value,
    subset_law,
)


def constant(U, indices):
    return np.linalg.norm(np.linalg.pinv(U[indices]), 2)


@every_dtype
@pytest.mark.parametrize("refine", [True, False])
def test_deim(dtype, refine, rng):
    basis = orthonormal(rng, 90, 7, dtype) * np.logspace(0, -18, 7, dtype="f")
    for rank in (None, 4):
        result = cyarp.deim(basis, rank, refine=refine, rng=0)
        f = (basis / np.linalg.norm(basis.astype(complex), axis=0))[:, :rank].sum(axis=1)
        assert (result.rank, result.refined, result.W.dtype) == (rank or 7, refine, dtype)
        assert np.allclose(result.interpolate(f[result.indices]), f, atol=1e3 * eps(dtype))
    with pytest.raises(ValueError, match="basis must have no more columns than rows"):
        cyarp.deim(basis.T)


@every_dtype
@pytest.mark.parametrize("kind", ["random", "smooth"])
def test_the_constant_is_near_that_of_q_deim(dtype, kind, rng):
    U = orthonormal(rng, 900, 25, dtype)
    if kind == "smooth":
        U = np.linalg.svd(gallery.kernel_matrix(20))[0][:, :25].astype(dtype)
    rival = constant(U, scipy.linalg.qr(U.T, pivoting=True, mode="r")[1][:25])
    results = [cyarp.deim(U, rng=seed) for seed in range(3)]
    assert np.median([constant(U, result.indices) for result in results]) <= 1.1 * rival
    assert max(abs(result.W).max() for result in results) <= 2


@pytest.mark.usefixtures("sketching")
@pytest.mark.parametrize("skew", [0, 1e-5, 1e300])
def test_the_constant_of_a_basis_that_is_orthonormal_but_for_one_column(skew, rng):
    U = orthonormal(rng, 2000, 12, complex)
    result = cyarp.deim(U * np.where(np.arange(12) == 7, 1 + skew, 1), rng=0)
    assert result.constant == pytest.approx(constant(U, result.indices), rel=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, complex])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("points", [6, 7, 20, 200])
def test_w_and_the_constant_are_those_of_the_pseudoinverse(dtype, form, refine, points, rng):
    basis = form(gaussian(rng, (200, 6), dtype) * (rng.random((200, 6)) < 0.15))
    U = np.linalg.qr(dense(basis).astype(complex))[0]
    result = pickle.loads(pickle.dumps(cyarp.deim(basis, points=points, refine=refine, rng=0)))
    expected, f = U @ np.linalg.pinv(U[result.indices]), gaussian(rng, points)
    assert len(set(result.indices)) == result.rank == points
    assert np.allclose(result.interpolate(f), expected @ f, atol=1e-3)
    assert np.allclose(result.W, expected, atol=1e-4)
    assert result.constant == pytest.approx(constant(U, result.indices), rel=1e-4)
    assert result.error_estimate < 100 * eps(dtype)


@pytest.mark.parametrize("dtype", [float, complex])
def test_each_further_point_is_the_best_one(dtype, rng):
    U = orthonormal(rng, 60, 4, dtype)
    chosen = cyarp.deim(U, points=12, rng=0).indices
    for count in range(4, 12):
        others = np.setdiff1d(np.arange(60), chosen[:count])
        norms = [np.linalg.norm(np.linalg.pinv(U[[*chosen[:count], i]])) for i in others]
        assert chosen[count] == others[np.argmin(norms)]


@pytest.mark.parametrize("points", [2, 3])
def test_unrefined_points_are_a_volume_sample(points, rng):
    X = gaussian(rng, (5, 2))
    law = subset_law(5, points, lambda S: np.linalg.det(X[S].T @ X[S]))
    draws = [cyarp.deim(X, points=points, refine=False, rng=rng).indices for _ in range(800)]
    assert p_value(draws, law) > FALSE_ALARM


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize(("points", "kept"), [(8, 3), (8, 8), (15, 3), (15, 11)])
def test_sensors_in_place_and_out_of_reach(refine, points, kept, rng):
    U, keep = orthonormal(rng, 100, 8), rng.permutation(50)[:kept]
    result = cyarp.deim(U, points=points, refine=refine, keep=keep, exclude=range(70, 100), rng=0)
    assert np.array_equal(result.indices[:kept], keep)
    assert len(set(result.indices)) == points
    assert result.indices.max() < 70
    assert np.allclose(result.interpolate(U[result.indices]), U)


@pytest.mark.parametrize("points", [2, 11, 3.5])
def test_bad_numbers_of_points(points):
    with pytest.raises(ValueError, match="points must be an integer from 3 to 10"):
        cyarp.deim(np.eye(10, 3), points=points)


@pytest.mark.parametrize("refine", [True, False])
def test_constraints_that_leave_the_basis_rank_deficient_are_named(refine):
    U = np.sin(np.pi * np.linspace(0, 1, 200)[:, None] * np.arange(1, 6))
    with pytest.warns(
        RuntimeWarning, match="this keep, the basis is rank deficient.*more `points`"
    ):
        cyarp.deim(U, keep=[0], refine=refine, rng=0)
    mended = cyarp.deim(U, points=6, keep=[0], refine=refine, rng=0)
    assert np.allclose(mended.interpolate(U[mended.indices]), U)
    U[100:, 0] = 0
    with pytest.warns(RuntimeWarning, match="this exclude, the basis is rank deficient"):
        cyarp.deim(U, points=9, exclude=range(100), refine=refine, rng=0)


def mass_matrix(x):
    """Of linear elements on these nodes."""
    h = np.diff(x)
    middle = (np.append(h, 0) + np.append(0, h)) / 3
    return sp.diags_array([h / 6, middle, h / 6], offsets=[-1, 0, 1], format="csr")


def norm_of_interpolation(result, M):
    R, P = scipy.linalg.cholesky(M), np.zeros(M.shape, complex)
    P[:, result.indices] = result.W
    return np.linalg.norm(R @ P @ np.linalg.inv(R), 2)


@every_dtype
@pytest.mark.parametrize("points", [8, 13])
@pytest.mark.parametrize("form", ["weights", "sparse", "dense", "complex"])
def test_the_constant_is_that_of_the_product(form, points, dtype, rng):
    x = np.linspace(0, 1, 120) ** 3
    phases = np.exp(1j * np.arange(120))
    M = mass_matrix(x).toarray()
    M = {"weights": np.diag(M.sum(0)), "complex": phases[:, None] * M / phases}.get(form, M)
    given = {"weights": M.diagonal(), "sparse": sp.coo_array(M)}.get(form, M)
    U = gaussian(rng, (120, 8), dtype)
    result = cyarp.deim(U, points=points, product=given, exclude=[119], rng=rng)
    assert result.constant == pytest.approx(norm_of_interpolation(result, M), rel=1e3 * eps(dtype))
    assert np.allclose(result.interpolate(U[result.indices]), U, atol=1e5 * eps(dtype))
    assert (result.W.dtype, 119 in result.indices) == (dtype, False)
    assert points > 8 or np.array_equal(result.W[result.indices], np.eye(8))


def test_points_for_a_graded_mesh_beat_those_that_ignore_it(rng):
    M, U = mass_matrix(np.linspace(0, 1, 300) ** 4), gaussian(rng, (300, 10))
    ignoring = norm_of_interpolation(cyarp.deim(U, rng=0), M.toarray())
    for basis in U, sp.csr_array(U):
        assert cyarp.deim(basis, product=M, rng=0).constant < ignoring / 3


@pytest.mark.parametrize(
    ("product", "message"),
    [
        ([1, 1, 1], "shape"),
        ([0, 0], "positive"),
        ([1, -1], "positive"),
        ([1, np.inf], "finite"),
        ([1, 1j], "real"),
        ([[2, 1], [0, 2]], "Hermitian"),
        ([[1, 2], [2, 1]], "positive definite"),
        (sp.csr_array([[1, 2], [2, 1]]), "positive definite"),
        (sp.csr_array([[1, 1], [1, 1]]), "positive definite"),
    ],
)
def test_a_bad_product(product, message):
    with pytest.raises(ValueError, match=f"product must .*{message}"):
        cyarp.deim([[1.0], [2.0]], product=product)


def test_a_huge_basis_in_single_precision_raises_no_warning(rng):
    U = np.asfortranarray(gaussian(rng, (40, 5), np.float32))
    assert np.array_equal(*(cyarp.deim(x * U, rng=0).indices for x in (1, np.float32(2**80))))


@every_dtype
@pytest.mark.parametrize("points", [8, 12])
@pytest.mark.parametrize("least", [0, 1e-30])
@pytest.mark.parametrize("form", [np.asarray, np.diag, sp.diags_array])
def test_points_without_weight_are_still_interpolated(form, least, points, dtype):
    r = np.linspace(0, 1, 200)
    U, weights = np.cos(np.outer(r, np.pi * np.arange(8))).astype(dtype), r * (1 - r) + least
    for basis in U, sp.csr_array(U):
        result = cyarp.deim(basis, points=points, product=form(weights), rng=0)
        assert np.allclose(result.W @ U[result.indices], U, rtol=0, atol=1e3 * eps(dtype))
        assert not {0, 199} & set(result.indices)
        assert result.constant < 20


@pytest.mark.parametrize("form", [np.asarray, np.float32, sp.csr_array])
@pytest.mark.parametrize("power", [1, 1.5, 2, 2.5, 3])
def test_a_singular_product_is_named(power, form):
    """A stiffness matrix, which is definite only with a boundary condition."""
    x = np.linspace(0, 1, 100) ** power
    h, U = 1 / np.diff(x), np.sin(np.outer(x, np.pi * np.arange(1, 9)))
    S = np.diag(np.r_[h, 0] + np.r_[0, h]) - np.diag(h, 1) - np.diag(h, -1)
    with pytest.raises((ValueError, RuntimeWarning), match="product must be positive definite"):
        cyarp.deim(U, product=form(S), rng=0)
    assert cyarp.deim(U[1:], product=form(S[1:, 1:]), rng=0).constant < 1e3


@every_dtype
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_basis_that_is_not_finite_is_named(value, dtype, rng):
    U = gaussian(rng, (30, 4), dtype)
    U[7, 2] = value
    with pytest.raises(ValueError, match="basis must hold only finite"):
        cyarp.deim(U)


@every_dtype
@pytest.mark.parametrize("order", "CF")
def test_a_basis_whose_squares_overflow(order, dtype, rng):
    U = np.asarray(gaussian(rng, (30, 4), dtype), order=order)
    huge = U * 2.0 ** (np.finfo(dtype).maxexp * 3 // 4)
    assert np.array_equal(cyarp.deim(huge, rng=0).indices, cyarp.deim(U, rng=0).indices)
