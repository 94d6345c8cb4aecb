"""Nystrom approximation: its law, its error, its cost, and the matrices that it refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, cg
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel
from sklearn.kernel_approximation import Nystroem

import cyarp
from cyarp import EntryMatrix, kernel_matrix, nystrom
from cyarp.sklearn import ARPNystroem
from forms import FORMS, OPERATORS
from helpers import FALSE_ALARM, eps, every_dtype, gaussian, p_value, rpqr_law

both = pytest.mark.parametrize("refine", [False, True])


def gram(rng, n, rank, dtype=float, decay=0.8):
    G = gaussian(rng, (n, rank), dtype) * (decay ** np.arange(rank)).astype(dtype)
    return G @ G.conj().T


def assert_sound(K, result, k):
    """F F* has the selected columns of K, and the error is its own."""
    K, F, chosen = K.astype(complex), result.F.astype(complex), result.indices
    small = 2000 * eps(result.F.dtype)
    assert (F.shape, len(set(chosen)), chosen.dtype) == ((len(K), k), k, np.intp)
    residual = K - F @ F.conj().T
    assert abs(residual[chosen]).max(initial=0) <= small * abs(K).max()
    assert abs(residual.trace() - result.error * K.trace()) <= small * K.trace().real


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_law_is_that_of_randomly_pivoted_cholesky(dtype, rng):
    G = gaussian(rng, (5, 4), dtype) * [3, 1, 0.2, 0.1]  # so that many proposals are rejected
    G[4] = G[0]
    law = {order: p for order, p in rpqr_law(G, 3).items() if p > 1e-20}
    draws = [nystrom(G @ G.conj().T, 3, refine=False, rng=rng).indices for _ in range(2500)]
    assert p_value(draws, law, ordered=True) > FALSE_ALARM
    wrong = {order: 1 / len(law) for order in law}
    assert p_value(draws, wrong, ordered=True) < FALSE_ALARM


@both
@every_dtype
def test_the_factor_and_its_error(dtype, refine, rng):
    K = gram(rng, 150, 60, dtype, 0.93)
    far = 1e25 if eps(dtype) > 1e-10 else 1e200
    for scale in (1, far, 1 / far):
        result = nystrom(K * dtype(scale), 20, refine=refine, rng=0)
        assert (result.F.dtype, result.refined) == (dtype, refine)
        result.F /= np.sqrt(scale)
        assert_sound(K, result, 20)
        assert 0.05 < result.error < 0.3


def test_refinement_lowers_the_error_and_the_rank(rng):
    K = kernel_matrix(rng.standard_normal((3000, 4)), gamma=0.2)
    plain, refined = (nystrom(K, 300, refine=refine, rng=0) for refine in (False, True))
    assert refined.error < 0.9 * plain.error
    assert refined.error == pytest.approx(1 - (refined.F**2).sum() / 3000)
    plain, refined = (nystrom(K, rtol=0.01, refine=refine, rng=0) for refine in (False, True))
    assert refined.rank < 0.95 * plain.rank


@both
@pytest.mark.parametrize("rtol", [0.5, 1e-3, 1e-12])
def test_a_tolerance_is_met_with_no_pivot_to_spare(rtol, refine, rng):
    K = gram(rng, 200, 100)
    result = nystrom(K, rtol=rtol, refine=refine, rng=0)
    assert_sound(K, result, result.rank)
    assert result.error <= rtol < result.error + (result.F[:, -1] ** 2).sum() / K.trace()
    with pytest.warns(cyarp.ToleranceWarning, match="cap on the rank binds"):
        capped = nystrom(K, 1, rtol=rtol / 2, refine=refine, rng=0)
    assert (capped.converged, capped.rank) == (False, 1)


@both
@pytest.mark.parametrize("diagonal", [None, 1, np.ones(4000), np.ones_like], ids=type)
def test_it_reads_few_entries(diagonal, refine, rng):
    K, sizes = kernel_matrix(rng.standard_normal((4000, 3))), []

    def entries(rows, columns):
        sizes.append(len(rows) * len(columns))
        return K.block(rows, columns)

    counted = EntryMatrix(entries, K.shape, diagonal=diagonal)
    assert np.array_equal(*(nystrom(B, 60, refine=refine, rng=0).indices for B in (counted, K)))
    assert sum(sizes) < 3 * 4000 * 60
    sizes.clear()
    rank = nystrom(counted, rtol=0.02, refine=refine, rng=0).rank
    assert sum(sizes) < 4 * 4000 * rank


@both
def test_duplicates_and_a_rank_below_k(refine, rng):
    points = np.repeat(rng.standard_normal((6, 3)), 50, axis=0)
    line = rng.random(500)  # a numerical rank of about 10
    cases = [kernel_matrix(x).toarray() for x in (points, line, line.astype("f"))]
    for K in (*cases, np.zeros((40, 40)), np.ones((40, 40)), gram(rng, 30, 4, complex)):
        for seed in range(3):
            result = nystrom(K, 30, refine=refine, rng=seed)
            assert_sound(K, result, 30)
            assert result.error < 200 * eps(K.dtype)
    assert nystrom(cases[0], rtol=1e-12, refine=refine, rng=0).rank == 6
    assert [nystrom(np.zeros((n, n)), rtol=0.1).F.shape for n in (0, 3)] == [(0, 0), (3, 0)]


@pytest.mark.parametrize("form", [name for name in FORMS if name not in OPERATORS])
def test_every_form_gives_the_same(form, rng):
    K = gram(rng, 50, 30, complex)
    result, expected = (nystrom(B, 8, rng=0) for B in (FORMS[form](K.copy(), rng), K))
    assert np.array_equal(result.indices, expected.indices)
    assert np.allclose(result.F, expected.F)


@both
@pytest.mark.parametrize("extent", [{"rank": 12}, {"rtol": 0.02}], ids=["rank", "rtol"])
def test_keep_and_exclude(extent, refine, rng):
    points = rng.standard_normal((80, 2))
    points[9] = points[5]
    K, names = kernel_matrix(points).toarray(), [f"p{i}" for i in range(80)]
    frame = pd.DataFrame(K, names, names)
    result = nystrom(
        frame, keep=["p9", "p5", "p1"], exclude=range(70, 80), refine=refine, rng=0, **extent
    )
    assert list(result.labels[:3]) == ["p9", "p5", "p1"]
    assert result.indices.max() < 70
    assert_sound(K, result, extent.get("rank", result.rank))
    assert nystrom(K, 2, keep=[4, 2], refine=refine).indices.tolist() == [4, 2]
    with pytest.warns(cyarp.ToleranceWarning, match="excluded rows"):
        assert nystrom(np.eye(4), rtol=0.1, exclude=[0], refine=refine).error == 0.25


@pytest.mark.parametrize(
    ("K", "message"),
    [
        (np.diag([1.0, -1.0, 1.0]), "positive semidefinite, but its diagonal entry 1 is -1"),
        (np.array([[1.0, -1.2], [-1.2, 1.0]]), "positive semidefinite, but, after"),
        (np.triu(np.ones((300, 300))), "not even Hermitian"),
        (sp.csr_array(np.triu(np.ones((9, 9)))), "not even Hermitian"),
        (1 - np.eye(50), "semidefinite"),
        (sp.csr_array(([1.0, 1.0], ([1, 2], [2, 1])), (999, 999)), "its norm exceeds its trace"),
        (EntryMatrix(np.not_equal.outer, (50, 50)), "semidefinite, but its entry"),
        (np.diag([1, 1j]), "not even Hermitian"),
        (EntryMatrix(lambda i, j: i[:, None] >= j, (50, 50)), "not even Hermitian"),
        (EntryMatrix(np.equal.outer, (9, 9), diagonal=2), "diagonal of K must agree"),
        (np.where(np.eye(300, k=7), np.nan, np.eye(300)), "only finite"),
        (np.diag([1, np.inf]), "only finite"),
        (np.ones((3, 2)), "must be square"),
        (aslinearoperator(np.eye(2)), "use EntryMatrix"),
    ],
)
def test_what_is_refused(K, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nystrom(K, 2, rng=0)


@pytest.mark.parametrize("dtype", [float, complex])
def test_solve_and_preconditioner(dtype, rng):
    K = gram(rng, 200, 200, dtype, 0.9)
    result = nystrom(K, 80, rng=0)
    approximation, stored = result.F @ result.F.conj().T, pickle.dumps(result)
    for b in (gaussian(rng, 200), gaussian(rng, (200, 3), complex), K[:, result.indices[0]]):
        for shift in (1, 1e-9):
            x = result.solve(b, shift)
            residual = approximation @ x + shift * x - b
            assert np.linalg.norm(residual) < 1e-14 * np.linalg.norm(K) * np.linalg.norm(x)
    assert pickle.dumps(result) == stored
    assert np.array_equal(pickle.loads(stored).F, result.F)
    system, b = K + 1e-4 * np.eye(200), gaussian(rng, 200, dtype)
    assert cg(system, b, maxiter=25, M=result.preconditioner(1e-4))[1] == 0
    assert cg(system, b, maxiter=25)[1] > 0
    with pytest.raises(ValueError, match="shift must be positive"):
        result.preconditioner(0)


def bell(n=400, gamma=20):
    x = np.linspace(0, 1, n)
    return x, np.exp(-gamma * (x[:, None] - x) ** 2)


def true_error(K, result):
    return abs(1 - (result.F**2).sum() / K.trace())


@both
def test_dependent_kept_landmarks_and_extrapolation_are_no_sign_of_indefiniteness(refine, rng):
    x, K = bell()
    assert nystrom(K, 30, keep=np.arange(0, 390, 13), refine=refine, rng=0).error < 1e-9
    for seed in range(15):
        far = nystrom(K, 30, exclude=x > 0.7, refine=refine, rng=seed)
        kept = nystrom(K, rtol=1e-12, keep=rng.permutation(400)[:30], refine=refine, rng=seed)
        assert true_error(K, kept) <= 1e-12
        for result in (far, kept):
            assert result.error == pytest.approx(true_error(K, result), abs=1e-14)
            assert np.linalg.eigvalsh(K - result.F @ result.F.T)[0] > -1e-12


@both
@pytest.mark.parametrize("spoil", [np.float32, lambda K: K.round(7)], ids=["single", "printed"])
def test_a_kernel_with_seven_digits_is_ordinary(spoil, refine):
    K = spoil(bell()[1]).astype(float)
    for seed in range(15):
        assert true_error(K, nystrom(K, rtol=1e-5, refine=refine, rng=seed)) <= 1e-5
        assert true_error(K, nystrom(K, 60, refine=refine, rng=seed)) <= 2e-6
    with pytest.warns(cyarp.ToleranceWarning, match="rounding"):
        result = nystrom(K, rtol=1e-12, refine=refine, rng=0)
    assert result.error == pytest.approx(true_error(K, result), rel=1e-3)
    features = ARPNystroem("precomputed", n_components=60, random_state=0).fit_transform(K)
    assert abs(features @ features.T - K).max() < 2e-5
    assert len(set(cyarp.dpp_sample(K, 5, rng=0))) == 5


@pytest.mark.parametrize("depth", [0.3, 1e-3])
def test_a_slightly_indefinite_kernel_is_still_refused(depth):
    x, K = bell()
    with pytest.raises(ValueError, match="must be positive semidefinite"):
        nystrom(K - depth * np.cos(60 * (x[:, None] - x)), 40, rng=0)


@every_dtype
@pytest.mark.parametrize("n", [7, 400])
def test_greedy_pivots_are_those_of_lapack(dtype, n, rng):
    K, k = gram(rng, n, n, dtype, 0.99), n // 4
    result = nystrom(K, k, method="greedy")
    wide = K.astype(complex)
    L, pivots, *_ = scipy.linalg.lapack.zpstrf(wide, lower=True)
    assert np.array_equal(result.indices, pivots[:k] - 1)
    assert np.allclose(result.F[pivots - 1], np.tril(L)[:, :k], atol=1e4 * eps(dtype))
    assert not result.refined
    assert_sound(K, result, k)


@both
def test_greedy_is_deterministic_with_ties_copies_and_constraints(refine):
    assert nystrom(np.eye(300), 200, method="greedy").indices.tolist() == list(range(200))
    K = np.kron(np.diag([1.0, 3, 2]), np.ones((40, 40)))
    options = {"method": "greedy", "refine": refine, "keep": [3], "exclude": [40]}
    first, second = (nystrom(K, 5, **options, rng=seed) for seed in (1, 2))
    assert first.indices[:3].tolist() == [3, 41, 80]
    assert np.array_equal(first.indices, second.indices)
    assert_sound(K, first, 5)


def test_greedy_reads_few_entries(rng):
    K, read = kernel_matrix(gaussian(rng, (5000, 3)), gamma=0.2), []

    def entries(rows, columns):
        read.append(len(rows) * len(columns))
        return K.block(rows, columns)

    nystrom(EntryMatrix(entries, K.shape, diagonal=1.0), 100, method="greedy")
    assert sum(read) < 3 * 5000 * 100


@both
@pytest.mark.parametrize("method", ["random", "greedy"])
@pytest.mark.parametrize(("dtype", "limit"), [("f", 1e-3), ("d", 1e-11), ("D", 0.1)])
def test_no_entry_of_the_residual_exceeds_max_error(method, refine, dtype, limit, rng):
    K = gram(rng, 200, 120, dtype)
    result = nystrom(K, max_error=limit, method=method, refine=refine, rng=rng)
    F = result.F.astype(complex)
    assert abs(K - F @ F.conj().T).max() <= result.max_error <= limit
    assert abs(K - F[:, :-1] @ F[:, :-1].conj().T).max() > 0.5 * limit  # so the rank is not wasted
    assert result.converged
    assert nystrom(K, rtol=1e-4, max_error=99, method=method, refine=refine).error <= 1e-4


def test_a_max_error_that_is_not_met_or_not_needed(rng):
    K = gram(rng, 30, 30)
    for options in {"rank": 3, "max_error": 1e-6}, {"max_error": 1e-20}:
        with pytest.warns(cyarp.ToleranceWarning, match="with entries of up to"):
            assert not nystrom(K, method="greedy", **options).converged
    assert nystrom(K, max_error=2 * abs(K).max()).rank == 0
    for options in {"max_error": -1}, {"rank": 2, "method": "best"}:
        with pytest.raises(ValueError, match="must be"):
            nystrom(K, **options)


@every_dtype
@pytest.mark.parametrize("rank", [0, 8, 40])
def test_a_shift_for_each_point_and_the_determinant(dtype, rank, rng):
    K, b = gram(rng, 40, 25, dtype), gaussian(rng, (40, 2), complex)
    result = nystrom(K, rank, rng=rng) if rank else nystrom(K, max_error=1e3)
    F = result.F.astype(complex)
    for shift in 0.3, np.geomspace(0.01, 100, 40):
        system, close = F @ F.conj().T + shift * np.eye(40), 1e4 * eps(dtype)
        assert result.logdet(shift) == pytest.approx(np.linalg.slogdet(system)[1], abs=close)
        for x in result.solve(b, shift), result.preconditioner(shift) @ b:
            assert np.allclose(system @ x, b, rtol=0, atol=close)


@pytest.mark.parametrize("shift", [[1, 1], [1, 0, 1], [1, np.nan, 1], [1j, 1, 1], np.ones((3, 1))])
def test_a_bad_vector_of_shifts(shift):
    with pytest.raises(ValueError, match="shift must"):
        nystrom(np.eye(3), 1).logdet(shift)


@pytest.mark.filterwarnings("ignore:the landmarks are drawn uniformly")
@pytest.mark.parametrize("kernel", ["rbf", "sigmoid"])
def test_the_estimator_keeps_and_excludes_samples(kernel, rng):
    X = gaussian(rng, (60, 3))
    model = ARPNystroem(kernel, n_components=20, keep=[50, 41], exclude=np.arange(60) < 30)
    chosen, features = model.fit(X).component_indices_, model.transform(X)
    assert (chosen[:2].tolist(), len(set(chosen))) == ([50, 41], 20)
    assert chosen.min() >= 30
    if kernel == "rbf":
        assert np.allclose(features[[50, 41]] @ features.T, kernel_matrix(X).toarray()[[50, 41]])
    with pytest.raises(ValueError, match="keep must hold indices from 0 to 39"):
        model.fit(X[:40])


@every_dtype
@pytest.mark.parametrize("tiny", [1e-8, 1e-14, 1e-40, 1e-200])
def test_a_few_nearly_exact_observations(tiny, dtype, rng):
    """The system stays well conditioned, however small their shifts."""
    K = kernel_matrix(rng.random((300, 2)), gamma=5).toarray()
    result, b = nystrom(K.astype(dtype), 40, rng=0), gaussian(rng, (300, 2), dtype)
    shift, F = np.full(300, 0.1), result.F.astype(complex)
    shift[[100, 250, result.indices[0], result.indices[5]]] = tiny * np.array([1, 1e3, 1, 1e-3])
    system = F @ F.conj().T + np.diag(shift)
    expected = np.linalg.solve(system, b)
    for x in result.solve(b, shift), result.preconditioner(shift) @ b:
        assert x.dtype == dtype
        assert np.linalg.norm(x - expected) <= max(eps(dtype), 1e-10) * np.linalg.norm(expected)
    assert result.logdet(shift) == pytest.approx(np.linalg.slogdet(system)[1], abs=1e-9)


@every_dtype
@pytest.mark.parametrize("options", [{"rank": 4}, {"rank": 12, "keep": [3, 7]}, {"rtol": 1e-3}])
def test_w_interpolates_from_the_landmarks(options, dtype, rng):
    A = gaussian(rng, (80, 6), dtype)
    A[7] = A[3]
    K, close = A @ A.conj().T, 1e4 * eps(dtype)
    result = nystrom(K, **options, rng=0)
    stored = pickle.dumps(result)
    W, chosen = result.W, result.indices
    assert (W.dtype, W is result.W, pickle.dumps(result)) == (dtype, True, stored)
    assert np.array_equal(W[chosen], np.eye(len(chosen)))
    assert np.allclose(W @ K[chosen], result.F @ result.F.conj().T, rtol=0, atol=close)
    if len(chosen) > 4:  # K has the square of the condition number
        assert abs(W @ A[chosen] - A).max() < 100 * eps(dtype) * np.linalg.cond(A[chosen]) ** 2


def test_w_at_rank_zero_and_at_extreme_scales(rng):
    K = gram(rng, 30, 10)
    assert nystrom(K, max_error=1e3).W.shape == (30, 0)
    assert np.array_equal(nystrom(0 * K, 2, keep=[0, 1]).W, np.eye(30, 2))
    for scale in 1e-300, 1e300:
        assert np.allclose(nystrom(scale * K, 5, rng=0).W, nystrom(K, 5, rng=0).W)


@pytest.mark.parametrize("form", ["C order", "Fortran order", "CSR", "HDF5"])
def test_a_symmetric_matrix_is_not_called_unsymmetric(form, rng):
    x = np.linspace(-1, 1, 400)
    with pytest.raises(ValueError, match=r"semidefinite, but (?!it is not even Hermitian)"):
        nystrom(FORMS[form](abs(x[:, None] - x), rng), 10, rng=0)
    with pytest.raises(ValueError, match="not even Hermitian"):
        nystrom(FORMS[form](x[:, None] - x, rng), 10, rng=0)


def test_isolated_points_become_landmarks(rng):
    X = 0.3 * rng.standard_normal((5000, 2))
    X[:6, 0] = 50 * np.arange(1, 7)
    for seed in range(5):
        assert set(range(6)) <= set(nystrom(kernel_matrix(X), 30, rng=seed).indices)


@pytest.mark.parametrize("kernel", [Matern(0.5), 2 * RBF([1.0, 0.5]) + WhiteKernel(0.1)], ids=str)
def test_the_estimator_takes_kernels_of_gaussian_processes(kernel, rng):
    X, new = rng.random((60, 2)), rng.random((5, 2))
    ours, theirs = (kind(kernel, n_components=60).fit(X) for kind in (ARPNystroem, Nystroem))
    Z, expected = ours.transform(new), theirs.transform(new)
    assert np.allclose(Z @ Z.T, expected @ expected.T, atol=1e-5)


@both
def test_noise_that_extrapolation_magnifies_is_no_sign_of_indefiniteness(refine, rng):
    for seed in range(150):
        x = np.sort(rng.random(100))
        K = np.exp(-3 * (x[:, None] - x) ** 2).round(7)
        assert nystrom(K, 5, exclude=range(6, 100), refine=refine, rng=seed).error < 1


def test_refinement_gains_on_a_smooth_kernel_too(rng):
    K = kernel_matrix(rng.random(3000), gamma=100)
    plain, refined = (
        np.median([nystrom(K, 25, refine=refine, rng=seed).error for seed in range(9)])
        for refine in (False, True)
    )
    assert refined < 0.8 * plain


def test_many_points_give_the_selected_columns_and_their_own_error(rng):
    K = kernel_matrix(rng.standard_normal((60_000, 5)), gamma=0.3)
    result = nystrom(K, 90, rng=rng)
    F, chosen, some = result.F, result.indices, slice(None, None, 50)
    assert len(set(chosen)) == 90
    assert abs(F[some] @ F[chosen].T - K.block(some, chosen)).max() < 1e-12
    assert result.error == pytest.approx(1 - (F**2).sum() / len(F))
    assert result.error < nystrom(K, 90, refine=False, rng=rng).error


def test_noise_that_shows_off_the_diagonal_alone_is_no_sign_of_indefiniteness(rng):
    for _ in range(400):
        x = np.sort(rng.random(27))
        K = np.exp(-rng.uniform(20, 60) * (x[:, None] - x) ** 2).round(7)
        F = nystrom(K, 12, keep=range(12), rng=0).F
        assert np.linalg.eigvalsh(K - F @ F.T)[0] > -0.02
