"""The algebra of the correction against dense matrices, and its laws against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from calpha.core.correction import CorrectedMixture, Cumulants, PearsonIII, Traces
from calpha.core.distributions import Mixture
from calpha.models.counts.kernel.poisson import dispersion_cumulants
from calpha.numerics.arrays import Regressors

seeds = st.integers(0, 2**32 - 1)


def traces_of(C):
    return Traces(*(np.trace(np.linalg.matrix_power(C, power)) for power in (1, 2, 3)))


def cumulants(mean=0.0, variance=1.0, skewness=0.0):
    return Cumulants(np.array([mean]), np.array([variance]), np.array([skewness * variance**1.5]))


@given(seeds, st.integers(1, 5))
def test_the_traces_after_a_fit_are_those_of_the_dense_matrix(seed, k):
    rng = np.random.default_rng(seed)
    Q, C = np.linalg.qr(rng.standard_normal((12, k)))[0], np.diag(rng.standard_normal(12))
    M = np.eye(12) - Q @ Q.T
    found = traces_of(C).less_the_fit(*(Q.T @ C**power @ Q for power in (1, 2, 3)))
    assert found == pytest.approx(traces_of(M @ C @ M))


@pytest.mark.parametrize(("rank", "m"), [(1, 3), (2, 9), (30, 40)])
def test_a_projection_on_a_sphere_has_the_cumulants_of_a_beta_law(rank, m):
    found = Traces(rank, rank, rank).on_a_sphere(m)
    assert (found.mean, found.variance, found.skewness) == pytest.approx(
        stats.beta(rank / 2, (m - rank) / 2).stats("mvs")
    )


@given(seeds, st.booleans())
def test_the_poisson_cumulants_are_those_of_the_dense_matrices(seed, is_scaled):
    rng = np.random.default_rng(seed)
    X, mean = np.column_stack([np.ones(15), rng.standard_normal((15, 2))]), rng.gamma(2, size=15)
    a = rng.gamma(2, size=15) if is_scaled else np.ones(15)
    W, A = np.diag(mean), np.diag(a)
    J = X.T @ W @ X
    AV = A @ (W - W @ X @ np.linalg.inv(J) @ X.T @ W)
    first, second, third = traces_of(AV)
    dense = [(first - a @ mean) / 2, second / 2, third + np.trace(A @ AV @ AV) / 2]
    found = dispersion_cumulants(mean[None], a[None] if is_scaled else None, np.ones(15), Regressors(X.T), J[None])
    assert np.ravel(found) == pytest.approx(dense)


@given(st.floats(-2, 2), st.floats(0.1, 4), st.floats(0, 2.8), st.floats(-4, 8))
def test_pearson_iii_is_scipys(mean, variance, skewness, x):
    expected = stats.pearson3(skewness, mean, np.sqrt(variance)).sf(x)
    assert PearsonIII(cumulants(mean, variance, skewness)).sf(x)[0] == pytest.approx(expected, rel=0.02, abs=1e-12)


@pytest.mark.parametrize("df", [1, 4, 50])
def test_a_chi_square_is_its_own_correction(df):
    law = PearsonIII(cumulants(df, 2 * df, np.sqrt(8 / df)))
    assert law.isf(0.001) == pytest.approx(stats.chi2(df).isf(0.001))


def test_a_short_tail_is_scipys_until_that_ends_and_never_gives_a_p_value_of_zero():
    law, scipys = PearsonIII(cumulants(skewness=-0.8)), stats.pearson3(-0.8)
    assert law.sf(1.5)[0] == pytest.approx(scipys.sf(1.5))
    assert (scipys.sf(3), law.sf(3)[0] > 1e-6) == (0, True)


WEIGHTS = [[0.5, 0.5], [0, 1], [0.25, 0.5, 0.25], [0, 0.25, 0.5, 0.25], [0, 0, 0, 1]]


@pytest.mark.parametrize("weights", WEIGHTS)
@given(x=st.floats(0.001, 40))
def test_a_normal_score_keeps_its_limit_law(weights, x):
    limit = Mixture(np.array(weights, dtype=float))
    assert np.ravel(CorrectedMixture(cumulants(), limit).sf(x)) == pytest.approx(np.ravel(limit.sf(x)), rel=1e-6)


@pytest.mark.parametrize("weights", WEIGHTS)
@given(st.floats(-1, 1), st.floats(0.3, 2), st.floats(-3, 6))
def test_a_corrected_p_value_falls_as_the_statistic_grows(weights, mean, variance, skewness):
    law = CorrectedMixture(cumulants(mean, variance, skewness), Mixture(np.array(weights, dtype=float)))
    pvalues = law.sf(np.linspace(0, 60, 400))
    assert (pvalues[0], pvalues[-1] > 0, np.diff(pvalues).max() <= 1e-12) == (1, True, True)
    assert law.sf(law.isf(0.01))[0] == pytest.approx(0.01)
