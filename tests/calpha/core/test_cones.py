"""The cone projections and their χ̄² laws, against general-purpose solvers and simulation."""

from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from calpha import CalphaError, ChiBarSquare, cone_test
from calpha.core import orthant, psd
from calpha.core.cone import Cone
from calpha.core.limit import LimitExperiment
from calpha.core.score import Score
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import solve
from tests.helpers import assert_rate
from tests.reference_values import CONE


def covariances(rng, batch, d):
    A = rng.standard_normal((batch, d, d + 1))
    return A @ A.mT


@pytest.mark.parametrize("case", CONE.values(), ids=CONE)
def test_reference_values(case):
    test = cone_test(case["score"], case["covariance"], case["constrained"]).tests["calpha"]
    assert (test.statistic, test.pvalue, test.critical_value) == pytest.approx(case["calpha"], rel=1e-8)
    assert {df: w for df, w in enumerate(test.weights) if w} == pytest.approx(case["weights"], abs=1e-9)


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_each_member_of_a_batch_matches_nnls(seed, q):
    rng = np.random.default_rng(seed)
    R, w = np.linalg.cholesky(covariances(rng, 15, q)).mT, rng.standard_normal((15, q))
    expected = [optimize.nnls(*member)[0] for member in zip(R, w, strict=True)]
    np.testing.assert_allclose(orthant.project(w, R), expected, atol=1e-7)


@given(st.integers(0, 10**6), st.lists(st.booleans(), min_size=1, max_size=6))
def test_any_subset_matches_bounded_least_squares(seed, constrained):
    rng, d = np.random.default_rng(seed), len(constrained)
    Sigma, S = covariances(rng, 1, d)[0], rng.standard_normal(d)
    L = np.linalg.cholesky(Sigma)
    m = optimize.lsq_linear(L.T, np.linalg.solve(L, S), (np.where(constrained, 0, -np.inf), np.inf), "bvls").x
    assert cone_test(S, Sigma, constrained).statistic == pytest.approx(2 * m @ S - m @ Sigma @ m, abs=1e-8)


def test_theorem_4_as_printed_misses_a_quarter_of_the_draws_when_rho_is_negative():
    rho, (w1, w2) = -0.6, np.random.default_rng(0).standard_normal((2, 4000))
    c = rho / np.sqrt(1 - rho**2)
    cases = [(w1 >= c * w2) & (w2 >= 0), (w2 <= 0) & (w1 >= 0), (-w2 / c <= w1) & (w1 <= c * w2) & (w2 >= 0)]
    assert_rate(~np.any([*cases, (w1 <= 0) & (w2 <= -c * w1)], axis=0), 0.25)


@pytest.mark.parametrize(("k", "semidefinite"), [(2, False), (3, False), (4, False), (2, True)])
def test_pvalues_are_uniform_with_a_covariance_for_each_replication(k, semidefinite):
    rng = np.random.default_rng(k)
    Sigma = covariances(rng, 3000, k * (k + 1) // 2)
    S = (np.linalg.cholesky(Sigma) @ rng.standard_normal((*Sigma.shape[:2], 1)))[..., 0]
    limit = LimitExperiment.of(Score(S, Sigma), Cone.of(k))
    pvalue = (limit.on_psd_cone() if semidefinite else limit).calpha().pvalue
    for level in (0.05, 0.3):
        assert_rate(pvalue <= level, level)


@pytest.mark.parametrize("n", range(1, 9))
def test_orthant_probability_at_correlation_one_half(n):
    assert orthant.probability((np.eye(n) + 1) / 2) == pytest.approx(1 / (n + 1), abs=1e-10)


def test_weights_of_a_nearly_singular_covariance_keep_their_parity_identity():
    A = np.random.default_rng(0).standard_normal((8, 2))
    assert ChiBarSquare.from_covariance(A @ A.T + 1e-6 * np.eye(8)).weights[::2].sum() == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize("q", [3, 9, 20])
@pytest.mark.parametrize("common", [0, 1, 30])
def test_positive_coordinates_are_counted_as_by_nonnegative_least_squares(q, common):
    """With a large common part the columns are nearly collinear, and coordinate descent is far from done."""
    rng = np.random.default_rng(q)
    columns = (rng.standard_normal((3 * q, q)) + common * rng.standard_normal((3 * q, 1))) * np.geomspace(1, 1e4, q)
    R, w = np.linalg.qr(columns, mode="r"), rng.standard_normal((300, q))
    expected = [np.count_nonzero(optimize.nnls(R, draw)[0]) for draw in w]
    assert orthant.count_positive(w, R[None]).tolist() == expected


def test_simulated_weights_are_repeatable_and_within_their_stated_error():
    law = ChiBarSquare.from_covariance(np.eye(10))
    orthant.simulated_weights.cache_clear()
    assert np.array_equal(law.weights, ChiBarSquare.from_covariance(np.eye(10)).weights)
    np.testing.assert_allclose(law.weights, [comb(10, j) / 1024 for j in range(11)], atol=3 * law.error)
    assert "standard error" in cone_test(np.ones(10), np.eye(10)).notes[0]


@pytest.mark.parametrize("df", [1, 2, 3, 4])
def test_each_component_is_scipys(df):
    x = np.array([1e-9, 0.5, 7, 300, np.inf])
    np.testing.assert_allclose(ChiBarSquare(np.eye(5)[df]).sf(x), stats.chi2.sf(x, df), rtol=1e-12)


def test_distribution_functions():
    law = ChiBarSquare([0.25, 0.5, 0.25])
    assert law.sf(200) == pytest.approx(stats.chi2.sf(200, 1) / 2 + stats.chi2.sf(200, 2) / 4, rel=1e-12, abs=0)
    assert (law.sf(0), law.cdf(0), law.cdf(-1), law.ppf(0.2), law.ppf(1)) == (1, 0.25, 0, 0, np.inf)
    np.testing.assert_allclose(law.cdf(law.ppf([0.3, 0.9])), [0.3, 0.9])
    assert law.sf(law.isf(1e-30)) == pytest.approx(1e-30, rel=1e-9, abs=0)
    np.testing.assert_allclose(ChiBarSquare([[0, 1, 0], [0, 0, 1]]).isf(0.05), stats.chi2.isf(0.05, [1, 2]))


@pytest.mark.parametrize(
    ("score", "covariance", "statistic", "weights"),
    [
        ([2, 2], [[1, 1], [1, 1]], 4, (0.5, 0.5)),  # one direction, given twice
        ([-2, 2], [[1, -1], [-1, 1]], 4, (0, 1)),  # a direction and its opposite make a line
        ([2, 0], [[1, 0], [0, 0]], 4, (0.5, 0.5)),
    ],
)
def test_singular_covariances(score, covariance, statistic, weights):
    test = cone_test(score, covariance).tests["calpha"]
    assert (test.statistic, *test.weights) == pytest.approx((statistic, *weights))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(21), np.eye(21)), "`random`"),
        (([1, 1], np.eye(3)), "shape"),
        (([1, np.nan], np.eye(2)), "finite"),
        (([1, 1], [[1, 2], [2, 1]]), "semidefinite"),
        (([1, 2], [[1, 1], [1, 1]]), "outside its range"),
        (([1, 1], np.eye(2), [2]), "from 0 to 1"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(CalphaError, match=message):
        cone_test(*arguments)


@pytest.mark.parametrize("k", [2, 3, 5])
def test_psd_projection_in_the_frobenius_norm_clips_the_eigenvalues(k):
    a, b = pairs(k)
    scale = np.where(a == b, 1, np.sqrt(2))
    M = np.random.default_rng(k).standard_normal((30, k, k))
    values, vectors = np.linalg.eigh(M + M.mT)
    clipped = vectors * np.maximum(values, 0)[:, None] @ vectors.mT
    found = psd.project((M + M.mT)[:, a, b] * scale, np.diag(scale)[None])
    np.testing.assert_allclose(found, clipped[:, a, b], atol=1e-4)


@given(st.integers(0, 10**6), st.integers(2, 4))
def test_psd_projection_meets_the_optimality_conditions(seed, k):
    rng, (a, b) = np.random.default_rng(seed), pairs(k)
    R, w = np.linalg.cholesky(covariances(rng, 1, len(a))).mT, rng.standard_normal((1, len(a)))
    m = psd.project(w, R)[0]
    M, Z = np.zeros((2, k, k))
    M[b, a], Z[b, a] = m, R[0].T @ (R[0] @ m - w[0]) / np.where(a == b, 1, 2)
    assert min(np.linalg.eigvalsh(M)[0], np.linalg.eigvalsh(Z)[0]) > -1e-5
    assert (R[0] @ m) @ (R[0] @ m - w[0]) == pytest.approx(0, abs=1e-6)


def test_psd_weights_by_both_methods():
    # The circular cone of half-angle 45° covers (1 − cos 45°)/2 of the sphere, and so does its polar.
    share = (1 - np.sqrt(0.5)) / 2
    np.testing.assert_allclose(psd.exact_weights(np.diag([1, 1, 2**0.5])[None])[0], [share, *[0.5 - share] * 2, share])
    R = np.linalg.cholesky(covariances(np.random.default_rng(0), 1, 3)).mT
    np.testing.assert_allclose(psd.simulated_weights(R.tobytes(), 3), psd.exact_weights(R), atol=0.02)


def test_one_singular_member_fails_alone():
    found = solve(np.array([np.eye(2), np.ones((2, 2))]), np.ones((2, 2)))
    np.testing.assert_array_equal(found, [[1, 1], [np.nan, np.nan]])
