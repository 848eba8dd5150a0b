"""Shared frailty: the fits against R, the scores against plain loops, and their sizes by simulation."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calpha
import sims
from calpha.cli import main
from calpha.inference.by_group import sample_of
from calpha.models.hazard.kernel.cox import CoxSpells
from calpha.models.hazard.kernel.shared import CoxRows
from calpha.numerics.arrays import Groups, Regressors
from tests.datasets import load
from tests.helpers import assert_rate, assert_same, problem_of

EYES = "Surv(time, status) ~ trt + age + risk + (1 | id)"


def cox(formula, data, **options):
    return calpha.hazard_test(formula, data, baseline="cox", **options)


def spells(seed=0, groups=12, size=5, frailty=0.0, own_frailty=0.0, censoring=2.0):
    rng = np.random.default_rng(seed)
    n = groups * size
    g = rng.permutation(np.arange(n) % groups)
    x, z, own = rng.standard_normal((3, n))
    spell = rng.exponential(size=n) / np.exp(x + frailty * rng.standard_normal(groups)[g] + own_frailty * own)
    end = rng.exponential(censoring, n)
    return pd.DataFrame({"time": np.minimum(spell, end), "event": 1 * (spell < end), "x": x, "z": z, "g": g})


@pytest.mark.parametrize(
    ("data", "formula", "baseline", "expected"),
    [  # survival 3.5-3
        # coxph(Surv(time, status) ~ age + sex + ph.ecog, lung[!is.na(lung$inst), ], eps = 1e-12)
        ("lung", "age + sex + ph.ecog + (1 | inst)", "cox", [0.01123216426, -0.55659341399, 0.46921639677]),
        # coxph(Surv(time, status) ~ trt + age + risk, diabetic, eps = 1e-12)
        ("diabetic", "trt + age + risk + (1 | id)", "cox", [-0.785176933067, 0.004864211502, 0.148346649989]),
        # survreg of the same, as -coef / scale and 1 / scale
        (
            "diabetic",
            "trt + age + risk + (1 | id)",
            "weibull",
            [-5.026010041572, -0.800022627860, 0.005245590668, 0.148816548985, 0.817021833659],
        ),
    ],
)
def test_fits_agree_with_r(data, formula, baseline, expected):
    result = calpha.hazard_test(f"Surv(time, status) ~ {formula}", load(data), baseline=baseline)
    assert list(result.coefficients.values()) == pytest.approx(expected, rel=1e-7)


def test_martingale_residuals_agree_with_r_where_times_are_tied():
    # survival 3.5-3: resid(coxph(Surv(time, status) ~ karno + celltype, veteran, eps = 1e-12))[1:4]
    problem = problem_of(
        calpha.hazard_test, "Surv(time, status) ~ karno + celltype", load("veteran"), entity="trt", baseline="cox"
    )
    assert problem.sample.rows.first()[0, 0, :4] == pytest.approx(
        [0.6403573024, -0.8264663786, -0.2258977120, 0.2917165473]
    )


@pytest.mark.parametrize(
    ("name", "regressors", "entity", "expected"),
    [
        ("diabetic", ["trt", "age", "risk"], "id", 3.6093172665),
        ("lung", ["age", "sex", "ph.ecog"], "inst", 0.48112195982),
    ],
)
def test_the_cox_statistic_agrees_with_r_where_no_times_are_tied(name, regressors, entity, expected):
    # tstat / sqrt(var) of frailtyEM's ca_test(coxph(formula, d, x = TRUE, model = TRUE, eps = 1e-12), d[[entity]]),
    # on the complete rows and after d$time <- rank(d$time, ties.method = "first")
    data = load(name).dropna(subset=[*regressors, entity])
    untied = data.assign(time=data.time.rank(method="first"))
    result = cox(f"Surv(time, status) ~ {' + '.join(regressors)}", untied, entity=entity)
    assert result.statistic == pytest.approx(expected, rel=1e-8)


def by_loops(data, beta):
    """Commenges and Andersen's z, and the robust one, for times without ties."""
    X, member = data[["x", "z"]].to_numpy(), pd.get_dummies(data.g, dtype=float).to_numpy()
    risk, M = np.exp(X @ beta), np.zeros(len(data))
    by_chance = variance = between_by_chance = 0.0
    with_beta, information = np.zeros(2), np.zeros((2, 2))
    for i in np.argsort(data.time.to_numpy()):
        if not data.event[i]:
            continue
        p = risk * (data.time >= data.time[i]).to_numpy()
        p /= p.sum()
        P, M_g = p @ member, M @ member
        H = member @ (2 * (M_g - M_g @ P - P + P @ P))
        centred = X - p @ X
        by_chance += 1 - P @ P
        between_by_chance += p @ p - P @ P
        variance += p @ H**2
        with_beta += (p * H) @ centred
        information += (centred.T * p) @ centred
        M += np.eye(len(data))[i] - p
    z = (np.sum((M @ member) ** 2) - by_chance) / np.sqrt(
        variance - with_beta @ np.linalg.solve(information, with_beta)
    )
    products = np.outer(M, M) * (member @ member.T - np.eye(len(data)))
    return z, (products.sum() - between_by_chance) / np.sqrt(2 * np.sum(products**2))


@given(st.integers(0, 1000), st.integers(2, 12), st.sampled_from([0.0, 1.0]))
def test_the_cox_scores_are_those_of_plain_loops(seed, groups, frailty):
    data = spells(seed, groups, frailty=frailty, size=60 // groups).iloc[3:].reset_index(drop=True)
    default, robust = (
        cox("Surv(time, event) ~ x + z + (1 | g)", data, **more) for more in ({}, {"robust": True, "n_resamples": 1})
    )
    assert [default.statistic, robust.statistic] == pytest.approx(by_loops(data, list(default.coefficients.values())))


@pytest.mark.parametrize("baseline", ["exponential", "weibull"])
def test_the_parametric_score_is_that_of_a_likelihood_written_by_hand(baseline):
    data = spells(groups=60, frailty=0.6, censoring=np.inf)
    result = calpha.hazard_test("time ~ x", data, entity="g", baseline=baseline)

    def log_density(theta, time):
        shape = theta[2] if len(theta) > 2 else 1
        log_H = theta[0] + theta[1] * data.x.to_numpy() + shape * np.log(time)
        return np.log(shape / time) + log_H - np.exp(log_H)

    def sampler(theta, rng):
        H = rng.exponential(size=len(data)) / np.exp(theta[0] + theta[1] * data.x.to_numpy())
        return H ** (1 / theta[2]) if len(theta) > 2 else H

    estimate = list(result.coefficients.values())
    by_hand = calpha.likelihood_test(
        log_density, data.time.to_numpy(), estimate, random=0, groups=data.g, sampler=sampler, n_simulations=600, rng=0
    )
    assert result.statistic == pytest.approx(by_hand.statistic, abs=4 * by_hand.simulation_error)


@given(st.integers(0, 1000))
def test_only_the_order_of_the_times_matters_to_cox(seed):
    data = spells(seed).assign(time=lambda data: np.ceil(4 * data.time) - 1)  # with ties, and spells of length 0
    expected = cox("Surv(time, event) ~ x + (1 | g)", data)
    other = data.assign(time=np.exp(data.time), x=1e4 + 3 * data.x, g=-data.g).sample(frac=1, random_state=seed)
    assert_same(cox("Surv(time, event) ~ 0 + x", other, entity="g"), expected)
    assert_same(cox(other.time, other[["x"]], event=other.event, entity=other.g), expected)


def test_times_that_differ_only_by_rounding_are_tied():
    data = spells().assign(time=lambda data: np.ceil(10 * data.time) / 10)
    subtracted = data.assign(time=(data.time + 5 * data.z**2) - 5 * data.z**2)
    assert subtracted.time.nunique() > data.time.nunique()
    assert_same(*(cox("Surv(time, event) ~ x + (1 | g)", frame) for frame in (data, subtracted)))


@pytest.mark.parametrize(("groups", "size", "width"), [(100, 2, 0.0), (100, 2, 0.3), (20, 10, 0.3)])
def test_the_cox_scores_have_mean_zero_and_variance_one_with_ties_too(groups, size, width):
    rng, n = np.random.default_rng(0), groups * size
    x = rng.standard_normal((1, n))
    spell, end = rng.exponential(size=(1000, n)) / np.exp(x / 2), rng.uniform(0, 3, (1000, n))
    if width:
        spell, end = np.ceil(spell / width), np.ceil(end / width)
    drawn = CoxSpells(np.minimum(spell, end), 1.0 * (spell <= end), Regressors(x))
    for robust in (False, True):
        z = sample_of(CoxRows(drawn), Groups(np.full(groups, size)), robust).calpha().value
        assert (z.mean(), z.std()) == (pytest.approx(0, abs=0.2), pytest.approx(1, abs=0.08))


def test_robust_holds_with_three_groups_and_frail_single_spells():
    options = {"entity": "g", "baseline": "cox", "robust": True, "n_resamples": 19, "totals": "keep"}
    samples = (spells(seed, groups=3, size=20, own_frailty=1) for seed in range(150))
    pvalues = [calpha.hazard_test("Surv(time, event) ~ x", data, rng=0, **options).pvalue for data in samples]
    assert_rate(np.array(pvalues) <= 0.2, 0.2)


def test_a_wrong_baseline_gives_no_verdict_and_robust_is_not_misled():
    data = spells(groups=1000, size=2, own_frailty=2)
    default = calpha.hazard_test("Surv(time, event) ~ x + (1 | g)", data)
    assert "No verdict" in str(default)
    assert "robust=True)" in default.to_dict()["verdict"]
    assert calpha.hazard_test("Surv(time, event) ~ x + (1 | g)", data, robust=True, n_resamples=99, rng=0).pvalue > 0.05


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
def test_the_warnings(baseline):
    def warnings(formula, data):
        return " ".join(
            calpha.hazard_test(f"Surv(time, event) ~ {formula} + (1 | g)", data, baseline=baseline).warnings
        )

    assert warnings("x", spells(groups=40)) == warnings("x", spells(groups=40, frailty=1)) == ""
    assert "too few events" in warnings("x", spells(groups=60, size=2, censoring=0.15))
    assert "conservative" in warnings("x + g + I(g^2)", spells(groups=8, size=20))


def test_a_regressor_that_orders_the_events_is_warned_of():
    data = spells().assign(early=lambda data: data.time < data.time.median())
    assert "infinite" in cox("Surv(time, event) ~ x + early + (1 | g)", data).warnings[0]


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        ("x", {}, "barely identified"),
        ("x", {"entity": np.arange(60)}, "no group has two spells"),
        ("x", {"entity": np.zeros(60)}, "single unit"),
        ("x + C(g) + (1 | g)", {}, "leave the group dummies out"),
        ("x | g", {}, "incidental parameters"),
        ("x + frailty(g)", {}, r"write \(1 \| group\)"),
    ],
)
def test_refusals(formula, options, reason):
    with pytest.raises(calpha.CalphaError, match=reason):
        cox(f"Surv(time, event) ~ {formula}", spells(), **options)


def test_the_command_the_units_the_picture_and_a_study(tmp_path, capsys):
    data = load("diabetic")
    result = cox(EYES, data, robust=True, n_resamples=99, rng=1)
    assert "The hazard differs between groups" in str(result)
    assert (result.ngroups, list(result.units.index), len(result.plot().axes)) == (197, sorted(set(data.id)), 2)
    data.to_csv(path := tmp_path / "eyes.csv")
    flags = ["--baseline", "cox", "--robust", "--resamples", "99", "--seed", "1", "--json"]
    assert main(["hazard", str(path), EYES, *flags]) == 0
    assert json.loads(capsys.readouterr().out)["tests"] == json.loads(result.to_json())["tests"]

    design = sims.FromData("hazard", EYES, path, baseline="cox")
    table = sims.run(
        design=design,
        grid={"h": [0, 1.2]},
        critical="asymptotic",
        tests="calpha",
        replications=400,
        n_jobs=1,
        cache=None,
    ).table
    assert table.rate.tolist() == pytest.approx([0.05, 1], abs=0.035)
