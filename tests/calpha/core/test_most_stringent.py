"""The most stringent somewhere most powerful test: against a search, in one dimension, and by its simulated size."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calpha
import sims
from calpha.core.limit import LimitExperiment
from sims.designs.location_scale import LocationScale
from sims.designs.panel import Panel
from sims.designs.regression import Regression
from tests.helpers import assert_rate, draw, mixed_frame

QUIETLY = {"n_jobs": 1, "cache": None}


def covariance(seed, d):
    rng = np.random.default_rng(seed)
    loadings = rng.standard_normal((d, d + 1)) * np.exp(rng.standard_normal((d, 1)))
    return loadings @ loadings.T


def stringent(score, Sigma, **options):
    return calpha.cone_test(score, Sigma, **options).tests["most_stringent"]


@given(st.floats(-5, 5), st.floats(0.1, 10))
def test_in_one_dimension_it_is_the_ordinary_test(z, sd):
    result = calpha.cone_test([z * sd], [[sd**2]])
    assert result.tests["most_stringent"].statistic == pytest.approx(z)
    if z > 1e-6:
        assert result.tests["most_stringent"].pvalue == pytest.approx(result.pvalue)


@given(st.integers(0, 1000), st.integers(2, 4))
def test_its_weights_are_those_of_a_brute_force_search(seed, d):
    Sigma, steps = covariance(seed, d), 40
    sd = np.sqrt(Sigma.diagonal())
    R = Sigma / np.outer(sd, sd)
    grid = np.array([(*v, steps - sum(v)) for v in product(range(steps + 1), repeat=d - 1) if sum(v) <= steps]) / steps
    lengths = np.einsum("ia,ab,ib->i", grid, R, grid)
    v = LimitExperiment.checked(None, Sigma, None).stringent_weights()[0]
    assert (v.min() >= 0, v.sum()) == (True, pytest.approx(1))
    assert v @ R @ v <= lengths.min() + 1e-12
    apart = grid[lengths.argmin()] - v
    assert apart @ R @ apart <= (d / steps) ** 2

    score = np.random.default_rng(seed).standard_normal(d) * sd
    assert stringent(score, Sigma).statistic == pytest.approx(v @ (score / sd) / np.sqrt(v @ R @ v))


def test_no_other_direction_has_more_power_at_its_worst_alternative():
    """A test along c has the shift c'R e / √(c'Rc) against an alternative of length 1 on the edge e."""
    R = np.array([[1, 0.8, 0.8], [0.8, 1, 0.35], [0.8, 0.35, 1]])
    shifts = [stringent(column, R).statistic for column in R.T]
    others = np.random.default_rng(0).standard_normal((100_000, 3))
    worst = (others @ R).min(axis=1) / np.sqrt(np.einsum("ia,ab,ib->i", others, R, others))
    assert worst.max() <= min(shifts) < worst.max() + 0.01
    assert (
        shifts[0] > shifts[1] == pytest.approx(shifts[2])
    )  # the first edge lies between the others, and has no weight


def test_a_repeated_coordinate_changes_nothing():
    Sigma, score, twice = covariance(0, 3), np.array([1.0, 2, -1]), [0, 1, 2, 1]
    assert stringent(score[twice], Sigma[np.ix_(twice, twice)]).statistic == pytest.approx(
        stringent(score, Sigma).statistic
    )


@pytest.mark.parametrize(("Sigma", "constrained"), [(np.eye(2), [0]), ([[1, -1], [-1, 1]], None)])
def test_a_coordinate_of_either_sign_leaves_it_out_with_the_papers_reason(Sigma, constrained):
    result = calpha.cone_test([1, -1], Sigma, constrained)
    assert "most_stringent" not in result.tests
    assert "only some coordinates are constrained" in result.notes[-1]


@pytest.mark.parametrize(
    "design",
    [Regression(N=3000, k=3, correlated=False), Panel(N=500, T=100, correlated=False), LocationScale(N=2000)],
    ids=lambda design: type(design).__name__,
)
def test_it_has_its_level_in_studies(design):
    draws = sims.run(design=design, grid={"h": [0]}, tests="most_stringent", replications=3000, **QUIETLY).draws()
    assert (draws.statistic.mean(), draws.statistic.std()) == (pytest.approx(0, abs=0.1), pytest.approx(1, abs=0.05))
    assert_rate(draws.pvalue <= 0.05, 0.05)


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        ("poisson", "count ~ x", {}),
        ("poisson", "count ~ x | unit + year", {}),
        ("poisson", "count ~ x + (0 + x | unit)", {"robust": True}),
        ("binomial", "dummy ~ x + (1 | unit)", {}),
        ("hazard", "spell ~ x", {}),
        ("hazard", "spell ~ x + (0 + x | unit)", {"baseline": "cox"}),
        ("regression", "y ~ x", {}),
        ("regression", "y ~ x + (0 + x | unit)", {"random_intercept": True}),
        ("panel", "y ~ x", {"entity": "unit", "time": "year", "robust": True}),
    ],
)
def test_in_a_study_of_one_variance_it_is_calpha(model, formula, options):
    study = sims.run(
        design=sims.FromData(model, formula, mixed_frame(), **options),
        grid={"h": [0.3]},
        tests=["calpha", "most_stringent"],
        critical=["asymptotic", "bootstrap"],
        replications=100,
        **QUIETLY,
    )
    draws = study.draws().pivot_table(["statistic", "pvalue"], "replication", "test")
    positive = draws[draws.statistic.most_stringent > 0]
    assert len(positive) > 30
    assert positive.pvalue.most_stringent.to_numpy() == pytest.approx(positive.pvalue.calpha.to_numpy())
    assert study.table.groupby("critical").rate.nunique().tolist() == [1, 1]


def test_a_study_with_a_free_covariance_refuses_it():
    with pytest.raises(calpha.CalphaError, match=r"correlated=false.*only some coordinates are constrained"):
        sims.run("study=table1", tests=["calpha", "most_stringent"], **QUIETLY)


@pytest.mark.parametrize("design", [Regression(N=20_000, h=0.1), Panel(N=2000, h=0.07)], ids=["regression", "panel"])
def test_an_angle_turns_the_alternative_as_local_power_predicts(design):
    turned = replace(design, angle=15, slopes="independent", correlated=False)
    limit = draw(turned, 600).limit
    variances = np.linalg.solve(limit.shifts[..., limit.cone.kept], limit.w[..., None]).mean(axis=0)[:, 0]
    assert np.degrees(np.arctan2(*variances[::-1])) == pytest.approx(15, abs=4)
    predicted = turned.local_power(draw(replace(turned, h=0), 1), "calpha", 0.05)
    assert np.mean(limit.calpha().pvalue <= 0.05) == pytest.approx(predicted, abs=0.07)
    for wrong in ({"angle": 100}, {"k": 3}):
        with pytest.raises(calpha.CalphaError, match="angle"):
            replace(turned, **wrong)
