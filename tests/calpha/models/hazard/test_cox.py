"""Cox models with strata, late entry and slopes by group: against R, plain loops, invariances and simulated sizes."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import calpha
import sims
from calpha.cli import main
from calpha.models.hazard.kernel.frailty import posterior
from tests.datasets import load
from tests.helpers import assert_rate, assert_same, problem_of

ROBUST = {"robust": True, "n_resamples": 19, "rng": 0}
INTERVALS = "Surv(start, stop, event)"
PARTS = ["(1 | g)", "(0 + x | g)", "(1 + x | g)", "(0 + x + z | g)"]


def cox(formula, data, **options):
    return calpha.hazard_test(formula, data, baseline="cox", **options)


def trial(seed=0, groups=10, size=12, frailty=0.0, slope=0.0, width=0.0):
    """Late entry and two strata, of which the second has three times the hazard. Times are multiples of any width."""
    rng = np.random.default_rng(seed)
    n = groups * size
    g, x, z, s = rng.permutation(n) % groups, rng.integers(0, 2, n), rng.standard_normal(n), rng.integers(0, 2, n)
    level, effect = rng.standard_normal((2, groups))[:, g]
    spell = rng.exponential(size=n) / np.exp((slope * effect - 0.5) * x + z / 2 + frailty * level) / 3**s
    start, end = rng.uniform(0, 0.6, n) * (rng.random(n) < 0.5), rng.uniform(0.3, 3, n)
    if width:
        start, spell, end = (width * np.ceil(times / width) for times in (start, spell, end))
    stop = start + np.minimum(spell, end)
    return pd.DataFrame({"start": start, "stop": stop, "event": 1 * (spell <= end), "x": x, "z": z, "s": s, "g": g})


def split(data, seed=0):
    rng = np.random.default_rng(seed)
    cut = data.start + rng.uniform(0.1, 0.9, len(data)) * (data.stop - data.start)
    return pd.concat([data.assign(stop=cut, event=0), data.assign(start=cut)], ignore_index=True)


def fitted(formula, data):
    """The coefficients, and the rows' martingale residuals and scores in the data's own order."""
    problem = problem_of(calpha.hazard_test, formula, data, baseline="cox")
    spells, in_order = problem.sample.rows.spells, np.argsort(problem.data.labels(None))
    return problem, (spells.event - spells.hazard)[0, in_order]


@pytest.mark.parametrize(
    ("name", "formula", "coefficients", "residuals"),
    [  # survival 3.5-3: coxph(formula, eps = 1e-12), and of r = resid(fit): r[1:4], sum(r^2), sum(r * seq_along(r))
        (
            "heart",
            f"{INTERVALS} ~ age + year + surgery + transplant + (1 | id)",
            [0.0271666409577, -0.1463463456742, -0.6372098899670, -0.0102507724091],
            [0.5666615706470, 0.7996701264423, -0.0194061167775, 0.6832991549429, 73.4814495861234, 70.8096526490381],
        ),
        (
            "cgd",
            "Surv(tstart, tstop, status) ~ I(treat == 'rIFN-g') + age + steroids + (1 | id)",
            [-1.127474689448, -0.034060133975, 1.037270119084],
            [0.833653987367, 0.600703273912, 0, 0.968034903361, 81.041237704624, -1050.341104120719],
        ),
        (
            "cgd",
            "Surv(tstart, tstop, status) ~ I(treat == 'rIFN-g') + age + strata(`hos.cat`, sex) + (1 | id)",
            [-1.1074171228748, -0.0276486176838],
            [0.762406777275, 0, 0, 0.974291108065, 75.796843038882, -696.407595955190],
        ),
        (
            "lung",
            "Surv(time, status) ~ age + ph.ecog + strata(sex) + (1 | inst)",
            [0.0107084013906, 0.4690629418837],
            [-0.0301894100018, 0.0764801785534, -2.0027557329704, 0.4940758973427, 166.3557580912953, 742.446376071],
        ),
        (
            "lung",
            "Surv(time, status) ~ age + sex + strata(inst) + (0 + sex | inst)",
            [0.0195048488129, -0.4871804004985],
            [0.0523576985816, -0.2236301841328, -2.4477352995233, 0.4089890743774, 132.4103957585466, 197.715771209],
        ),
    ],
)
def test_coefficients_and_martingale_residuals_agree_with_r(name, formula, coefficients, residuals):
    data = load(name).dropna(subset=["inst", "ph.ecog"]) if name == "lung" else load(name)
    problem, r = fitted(formula, data)
    assert list(problem.coefficients.values()) == pytest.approx(coefficients, rel=1e-7)
    assert [*r[:4], r @ r, r @ np.arange(1, len(r) + 1)] == pytest.approx(residuals, rel=1e-7, abs=1e-9)


def test_under_own_baselines_the_first_order_scores_are_rs_score_residuals():
    # survival 3.5-3: s[1:3] and sum(s^2), where
    # s = resid(coxph(Surv(time, status) ~ age + sex + strata(inst)), "score")[, "sex"]
    data = load("lung").dropna(subset=["inst", "ph.ecog"])
    problem, _ = fitted("Surv(time, status) ~ age + sex + strata(inst) + (0 + sex | inst)", data)
    s = problem.detail.first_order(problem.detail.tested[0])[0][np.argsort(problem.data.labels(None))]
    assert [*s[:3], s @ s] == pytest.approx([-0.00515576117314, 0.04591305840242, 1.17003570794748, 25.69043200111526])


def by_loops(data, beta, z):
    """The z of the variance of the coefficient on z, for times without ties. The events go stratum by stratum."""
    X, member = data[["x", "z"]].to_numpy(float), pd.get_dummies(data.g, dtype=float).to_numpy()
    risk, U = np.exp(X @ beta), np.zeros(member.shape[1])
    by_chance = variance = 0.0
    with_beta, information, C = np.zeros(2), np.zeros((2, 2)), np.zeros((len(U), 2))
    for i in data[data.event == 1].sort_values(["s", "stop"]).index:
        p = risk * ((data.start < data.stop[i]) & (data.stop >= data.stop[i]) & (data.s == data.s[i])).to_numpy()
        p /= p.sum()
        jumps = member * z[:, None] - (p * z) @ member  # of all the groups' U, for an event in each row
        rises = ((U + jumps) ** 2).sum(axis=1) - U @ U
        centred = X - p @ X
        by_chance += p @ rises
        variance += p @ (rises - p @ rises) ** 2
        with_beta += (p * rises) @ centred
        information += (centred.T * p) @ centred
        C += (jumps.T * p) @ centred
        U += jumps[i]
    taken_by_the_fit = np.trace(C @ np.linalg.solve(information, C.T)) if np.ptp(z) else 0
    return (U @ U - by_chance + taken_by_the_fit) / np.sqrt(
        variance - with_beta @ np.linalg.solve(information, with_beta)
    )


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from(["1", "0 + x", "0 + z"]))
def test_the_score_is_that_of_plain_loops_with_strata_and_late_entry(seed, part):
    data = trial(seed, groups=6, size=10, frailty=0.5)
    data["s"] = 1 * (data.index >= 35)  # the larger stratum comes first
    result = cox(f"{INTERVALS} ~ x + z + strata(s) + ({part} | g)", data)
    z = np.ones(len(data)) if part == "1" else data[part[-1]].to_numpy(float)
    assert result.statistic == pytest.approx(by_loops(data, list(result.coefficients.values()), z))


@settings(max_examples=20)
@given(st.integers(0, 1000), st.sampled_from(PARTS), st.sampled_from([0, 0.1]), st.booleans())
def test_splitting_each_spell_in_two_changes_nothing(seed, part, width, robust):
    data, formula = trial(seed, frailty=0.5, width=width), f"{INTERVALS} ~ x + z + strata(s) + {part}"
    whole, halves = (cox(formula, rows, **(ROBUST if robust else {})) for rows in (data, split(data, seed)))
    for name, test in whole.tests.items():
        assert halves.tests[name].statistic == pytest.approx(test.statistic, rel=1e-6, abs=1e-8)
    assert halves.coefficients == pytest.approx(whole.coefficients)
    assert halves.warnings == whole.warnings
    assert halves.components[0].sd == pytest.approx(whole.components[0].sd, abs=1e-3)


@settings(max_examples=20)
@given(st.integers(0, 1000), st.sampled_from(PARTS), st.booleans())
def test_labels_the_order_of_rows_and_the_clock_do_not_matter(seed, part, robust):
    data, formula = split(trial(seed, width=0.1)), f"{INTERVALS} ~ x + z + strata(s) + {part}"
    other = data.assign(
        start=np.exp(data.start) - 9, stop=np.exp(data.stop) - 9, s=np.where(data.s, "a", "b"), g=-data.g, z=7 * data.z
    )
    options = ROBUST if robust else {}
    one, other = cox(formula, data, **options), cox(formula, other.sample(frac=1, random_state=seed), **options)
    assert other.statistic == pytest.approx(one.statistic, rel=1e-6, abs=1e-8)


def test_a_start_of_zero_and_a_single_stratum_change_nothing():
    data = trial(width=0.1).assign(start=0, one="all")
    expected = cox("Surv(stop, event) ~ x + z + (0 + x | g)", data)
    assert_same(cox(f"{INTERVALS} ~ x + z + strata(one) + (0 + x | g)", data), expected)
    assert_same(cox("Surv(stop, event) ~ x + z", data, entity="g", random="x"), expected)


@pytest.mark.parametrize(("part", "width"), [("(1 | g)", 0), ("(0 + x | g)", 0), ("(0 + x | g)", 0.1)])
def test_the_size_on_spells_that_are_drawn_apart_from_calpha(part, width):
    formula = f"{INTERVALS} ~ x + z + strata(s) + {part}"
    samples = (trial(seed, groups=30, width=width) for seed in range(400))
    z = np.array(
        [problem_of(calpha.hazard_test, formula, data, baseline="cox").sample.calpha().value[0] for data in samples]
    )
    assert (z.mean(), z.std()) == (pytest.approx(0, abs=0.15), pytest.approx(1, abs=0.12))
    assert_rate(z > 1.645, 0.05)


def recurrent(seed, subjects=80, frailty=0.0):
    """A Poisson process for each subject, with a row for each gap between its events."""
    rng, rows = np.random.default_rng(seed), []
    for subject, (x, end) in enumerate(zip(rng.standard_normal(subjects), rng.uniform(1, 3, subjects), strict=True)):
        times = [
            0,
            *np.sort(rng.uniform(0, end, rng.poisson(end * np.exp(x / 2 + frailty * rng.standard_normal())))),
            end,
        ]
        rows += [(subject, x, start, stop, 1 * (stop < end)) for start, stop in pairwise(times)]
    return pd.DataFrame(rows, columns=["g", "x", "start", "stop", "event"])


def test_robust_holds_for_recurrent_events():
    pvalues = [
        cox(f"{INTERVALS} ~ x + (1 | g)", recurrent(seed), **ROBUST | {"rng": seed}).pvalue for seed in range(200)
    ]
    assert_rate(np.array(pvalues) <= 0.2, 0.2)


def test_gap_times_with_a_stratum_for_each_event_keep_their_variance_and_power():
    def z(seed, frailty):
        data = recurrent(seed, 150, frailty).assign(number=lambda data: data.groupby("g").cumcount())
        formula = "Surv(stop - start, event) ~ x + strata(number) + (1 | g)"
        return problem_of(calpha.hazard_test, formula, data, baseline="cox", robust=True).sample.calpha().value[0]

    assert np.std([z(seed, 0) for seed in range(100)]) == pytest.approx(1, abs=0.25)
    assert np.mean([z(seed, 0.8) > 1.645 for seed in range(20)]) > 0.7


def test_strata_of_paired_eyes_count_no_events():
    result = cox("Surv(time, status) ~ trt + strata(eye) + (1 | id)", load("diabetic").drop(range(1, 100, 2)), **ROBUST)
    assert "pairs of different rows" in str(result.notes)


def test_a_frailty_does_not_pass_for_a_slope_and_a_slope_is_found():
    formula = f"{INTERVALS} ~ x + z + strata(s) + (0 + x | g)"
    frail = [trial(seed, groups=20, size=20, frailty=0.8) for seed in range(100)]
    default = [cox(formula, data) for data in frail]
    assert np.mean([result.pvalue <= 0.05 for result in default]) > 0.8
    assert (
        np.mean([result.pvalue <= 0.05 and "No verdict" not in result.to_dict()["verdict"] for result in default])
        < 0.12
    )
    assert_rate(np.array([cox(formula, data, **ROBUST).pvalue for data in frail]) <= 0.2, 0.2)
    varied = trial(groups=30, size=40, frailty=0.8, slope=1)
    assert cox(formula, varied).to_dict()["verdict"].startswith("The coefficient of x varies")
    assert cox(formula, varied, **ROBUST).pvalue == 0.05


@pytest.mark.parametrize(("D", "H", "sd"), [(0, 0.3, 0.5), (3, 0.2, 1.0), (40, 55.0, 0.3), (1, 0.01, 2.0)])
def test_a_groups_likelihood_is_the_integral_over_its_frailty(D, H, sd):
    integral = stats.norm(scale=sd).expect(lambda b: np.exp(D * b - H * (np.exp(b) - 1)), lb=-10 * sd, ub=10 * sd)
    assert posterior(np.array([D]), np.array([H]), sd).log_likelihood[0] == pytest.approx(
        np.log(integral) - H, abs=1e-4
    )


def test_the_frailtys_sd_maximises_a_likelihood_written_by_hand():
    data = trial(seed=2, groups=8, size=6, frailty=1)
    events = data[data.event == 1]
    start, stop, stratum = (data[name].to_numpy()[:, None] for name in ("start", "stop", "s"))
    at_risk = (start < events.stop.to_numpy()) & (stop >= events.stop.to_numpy()) & (stratum == events.s.to_numpy())
    member, v = pd.get_dummies(data.g, dtype=float).to_numpy(), np.linspace(-7, 7, 281)[:, None]

    def falling(theta):
        sd, index, log_steps = theta[0], theta[1] * data.z.to_numpy(), theta[2:]
        H, D = (np.exp(index) * (at_risk @ np.exp(log_steps))) @ member, data.event.to_numpy() @ member
        of_groups = np.log((np.exp(D * sd * v - H * np.exp(sd * v)) * stats.norm.pdf(v)).sum(axis=0))
        return -(log_steps.sum() + index @ data.event + of_groups.sum())

    by_hand = optimize.minimize(falling, np.r_[1, 0, -np.log(at_risk.sum(axis=0))])
    (frailty,) = cox(f"{INTERVALS} ~ z + strata(s) + (1 | g)", data).components
    assert frailty.sd == pytest.approx(abs(by_hand.x[0]), rel=1e-3)
    assert frailty.interval[0] < frailty.sd < frailty.interval[1]


@pytest.mark.parametrize(("strata", "has_sd"), [("sex", True), ("enum", False), ("pair", False)])
def test_the_sd_is_left_out_where_the_strata_absorb_the_frailty(strata, has_sd):
    data = load("cgd").assign(pair=lambda data: data.id // 2)
    result = cox(f"Surv(tstart, tstop, status) ~ treat + strata({strata}) + (1 | id)", data)
    assert (result.components[0].sd is not None, "absorb much of it" not in str(result.notes)) == (has_sd, has_sd)


def test_a_group_without_information_has_no_place_in_the_picture():
    formula = "Surv(time, status) ~ age + strata(sex) + strata(ph.ecog) + (0 + age | inst)"
    assert 10 < len(cox(formula, load("lung"), **ROBUST).plot().axes[0].get_yticks()) < 18


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        (f"{INTERVALS} ~ x + (1 | g)", {"baseline": "weibull"}, "no late entry.*baseline='cox'"),
        ("Surv(stop, event) ~ x + strata(s) + (1 | g)", {"baseline": "weibull"}, r"strata\(s\).*baseline='cox'"),
        ("Surv(stop, event) ~ x + (0 + x | g)", {"baseline": "exponential"}, "random slopes use baseline='cox'"),
        ("Surv(stop, event) ~ x", {"baseline": "weibull", "entity": "g", "random": "x"}, "baseline='cox'"),
        (f"{INTERVALS} ~ x + strata(g) + (1 | g)", {}, "absorbs its frailty"),
        (f"{INTERVALS} ~ s + strata(s) + (0 + s | g)", {}, "cannot be told from the baselines"),
        (f"{INTERVALS} ~ x:strata(s) + (1 | g)", {}, "must stand by itself"),
        (f"{INTERVALS} ~ tt(x) + (1 | g)", {}, "split the spells"),
        (f"{INTERVALS} ~ x + strata(site) + (1 | g)", {}, "site"),
    ],
)
def test_refusals(formula, options, reason):
    with pytest.raises(calpha.CalphaError, match=reason):
        calpha.hazard_test(formula, trial(), **{"baseline": "cox"} | options)


def test_an_impossible_interval_is_refused_with_its_row():
    data, formula = trial().rename(index="patient {}".format), f"{INTERVALS} ~ x + (1 | g)"
    data.loc["patient 7", ["start", "stop", "event"]] = 2, 1, 0
    with pytest.raises(calpha.CalphaError, match="row 'patient 7' has the start 2 and the stop 1: a spell cannot stop"):
        cox(formula, data)
    data.loc["patient 7", ["stop", "event"]] = 2, 1
    with pytest.raises(calpha.CalphaError, match=r"row 'patient 7' .* cannot have its event then"):
        cox(formula, data)
    data.loc["patient 7", "event"] = 0
    assert cox(formula, data).dropped_by_reason == {"that stop when they start": 1}


def test_one_spell_in_several_rows_is_no_group():
    formula = f"{INTERVALS} ~ x + z + (1 | patient)"
    with pytest.raises(calpha.CalphaError, match="no group has two spells"):
        cox(formula, split(trial().assign(patient=np.arange(120))))
    result = cox(f"{INTERVALS} ~ age + transplant + (1 | id)", load("heart"))
    assert "each group is a single spell" in result.warnings[0]


def test_a_missing_stratum_drops_its_row_and_a_stratum_absorbs_what_is_constant_in_it():
    data = trial().assign(stage=lambda data: data.s.map({0: "I", 1: "II"}).mask(data.index == 3))
    result = cox(f"{INTERVALS} ~ x + s + strata(stage) + (1 | g)", data)
    assert (result.nobs, list(result.coefficients)) == (119, ["x"])
    assert_same(result, cox(f"{INTERVALS} ~ x + strata(s) + (1 | g)", data.drop(3)))


@pytest.mark.parametrize("part", ["(1 | g)", "(0 + x | g)"])
def test_the_command_the_picture_and_a_studys_data(part, tmp_path, capsys):
    unequal_strata = trial(groups=20, size=14, width=0.05).query("s == 0 or index % 3 > 0")  # which keep their order
    data, formula = split(unequal_strata), f"{INTERVALS} ~ x + z + strata(s) + {part}"
    result = cox(formula, data, **ROBUST)
    assert (list(result.units.index), len(result.plot().axes)) == (list(range(20)), 2)
    data.to_csv(path := tmp_path / "trial.csv", index=False)
    flags = ["--baseline", "cox", "--robust", "--resamples", "19", "--seed", "0", "--json"]
    assert main(["hazard", str(path), formula, *flags]) == 0
    assert json.loads(capsys.readouterr().out)["tests"]["calpha"]["statistic"] == pytest.approx(result.statistic)

    design = sims.FromData("hazard", formula, path, baseline="cox")
    study = sims.run(
        design=design,
        grid={"h": [0, 1.5]},
        critical="asymptotic",
        tests="calpha",
        replications=400,
        n_jobs=1,
        cache=None,
    )
    assert study.table.rate.tolist() == pytest.approx([0.05, 1], abs=0.04)
    drawn = study.data(3, h=1.5).rename(columns={"y": "stop", "x1": "x", "x2": "z", "stratum": "s", "unit": "g"})
    assert cox(formula, drawn).statistic == pytest.approx(study.draws().query("h == 1.5").statistic.iloc[3])
