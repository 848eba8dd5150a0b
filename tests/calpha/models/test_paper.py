"""The paper's results that no model's own tests cover: the expansion of Theorem 1, and the examples of §4."""

import numpy as np
import pytest
from scipy import special, stats

import calpha
from tests.datasets import load
from tests.helpers import problem_of


def test_the_log_likelihood_ratio_is_nearly_quadratic_in_the_variance():
    """Theorem 1, for Poisson means of 3 ± ξ. Its remainder falls as the sample grows, at ξ of the order n^(−1/4)."""

    def remainder(n, rng):
        y = rng.poisson(3, n)
        mean, xi = y.mean(), 1.5 * n**-0.25
        of_each = [stats.poisson.logpmf(y, mean + shift) - stats.poisson.logpmf(y, mean) for shift in (xi, -xi)]
        score = problem_of(calpha.poisson_test, y, np.ones((n, 1)), totals="keep").sample.score()
        t = (xi / mean) ** 2
        expansion = t * score.value[0, 0] - t**2 * score.covariance[0, 0, 0] / 2
        return special.logsumexp(of_each, axis=0, b=0.5).sum() - expansion

    rng = np.random.default_rng(0)
    small, large = (np.std([remainder(n, rng) for _ in range(20)]) for n in (200, 20_000))
    assert (large < small / 4, large < 0.005) == (True, True)


def test_in_a_normal_regression_the_intercepts_test_is_the_information_matrix_test():
    """Example 4.1. The moment is Σ (e² − 1), since the variance is known to be 1."""
    cars = load("mtcars")
    y, X = cars.mpg.to_numpy() / 2.5, np.column_stack([np.ones(32), cars.wt])
    beta = np.linalg.lstsq(X, y)[0]
    result = calpha.likelihood_test(
        lambda b, y: -((y - X @ b) ** 2) / 2, y, beta, random=0, sampler=lambda b, rng: rng.normal(X @ b), rng=0
    )
    z = np.sum((y - X @ beta) ** 2 - 1) / np.sqrt(2 * 32)
    assert result.statistic == pytest.approx(z, abs=4 * result.simulation_error)
    assert result.tests["information_matrix"].statistic == pytest.approx(result.statistic**2)


def test_in_a_poisson_regression_that_holds_for_one_alternative_alone():
    """Example 4.2."""
    data = load("warpbreaks")
    multiplicative, square_root = (calpha.poisson_test("breaks ~ wool + tension", data, k=k) for k in (1, 0.5))
    information_matrix = multiplicative.tests["information_matrix"].statistic
    assert multiplicative.statistic**2 == pytest.approx(information_matrix)
    assert square_root.statistic**2 != pytest.approx(information_matrix, rel=0.01)
