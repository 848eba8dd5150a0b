"""Slopes beside a random intercept: the fit against lme4, the score against full matrices, and simulated sizes."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calpha
import sims
from calpha.cli import main
from tests.datasets import load
from tests.helpers import assert_rate, assert_same, problem_of

UNRELATED, ANY_CORRELATION = "y ~ x + w + (0 + x | g)", "y ~ x + w + (1 + x | g)"


def mixed(formula, data, **options):
    return calpha.regression_test(formula, data, random_intercept=True, **options)


def is_asserted(result):
    return result.pvalue <= 0.05 and not result.to_dict()["verdict"].startswith("No verdict")


def schools(seed=0, groups=40, sizes=(2, 9), level=1.0, slope=0.0, correlation=0.0, errors=None):
    """Unequal groups, with w constant in each. ``errors`` is a function of the generator, the groups and x."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(groups), rng.integers(*sizes, groups))
    a, b, w = rng.standard_normal((3, groups))[:, g]
    x = 1 + rng.standard_normal(len(g))
    e = rng.standard_normal(len(g)) if errors is None else errors(rng, g, x)
    b = correlation * a + np.sqrt(1 - correlation**2) * b
    return pd.DataFrame({"y": w + level * a + (1 + slope * b) * x + e, "x": x, "w": w, "g": g})


@pytest.mark.parametrize(
    ("name", "formula", "expected"),
    [  # lme4 1.1-31: fixef and the two standard deviations of lmer(y ~ ... + (1 | g), REML = FALSE)
        (
            "sleepstudy",
            "Reaction ~ Days + (0 + Days | Subject)",
            [251.4051048485, 10.4672859596, 36.0120819751, 30.8954338700],
        ),
        (
            "chick_weight",
            "weight ~ C(Diet) + Time + (0 + Time | Chick)",
            [11.2310745249, 16.2193240267, 36.5526573601, 30.0255078125, 8.7175207434, 21.8625303798, 28.2454340558],
        ),
        (
            "rat_pups",
            "weight ~ I(sex == 'Female') + Lsize + (0 + Lsize | Litter)",
            [7.5722725107434, -0.3662029481787, -0.0989993250896, 0.422193083034, 0.402773621829],
        ),
    ],
)
def test_the_null_fit_agrees_with_lme4(name, formula, expected):
    assert list(mixed(formula, load(name)).coefficients.values()) == pytest.approx(expected, rel=1e-6)


def by_full_matrices(data, coefficients, with_intercept):
    """Each variance's score is (r'V⁻¹DV⁻¹r − tr V⁻¹D)/2, where D is the derivative of the covariance V in it."""
    *beta, intercepts_sd, errors_sd = coefficients.values()
    x, same = data.x.to_numpy(), np.equal.outer(*[data.g.to_numpy()] * 2)
    r = data.y.to_numpy() - np.column_stack([np.ones(len(x)), x, data.w]) @ beta
    precision = np.linalg.inv(errors_sd**2 * np.eye(len(x)) + intercepts_sd**2 * same)
    D = [same * np.outer(x, x), np.eye(len(x)), 1.0 * same, *[same * np.add.outer(x, x)] * with_intercept]
    A = [precision @ derivative for derivative in D]
    S = np.array([r @ a @ precision @ r - np.trace(a) for a in A]) / 2
    J = np.array([[np.sum(a * b.T) for a in A] for b in A]) / 2
    projection = np.linalg.solve(J[1:, 1:], J[0, 1:])
    return (S[0] - projection @ S[1:]) / np.sqrt(J[0, 0] - projection @ J[0, 1:])


@given(st.integers(0, 1000), st.sampled_from([0.0, 1.0]), st.booleans())
def test_the_score_is_that_of_full_matrices(seed, level, with_intercept):
    data = schools(seed, groups=15, sizes=(1, 7), level=level, slope=0.2 * level)
    result = mixed(ANY_CORRELATION if with_intercept else UNRELATED, data, studentize=False)
    assert result.statistic == pytest.approx(by_full_matrices(data, result.coefficients, with_intercept), abs=1e-7)


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_units_labels_and_order_do_not_matter_nor_the_origin_under_any_correlation(seed):
    data = schools(seed, slope=0.3)
    other = data.assign(y=1e6 + 1e3 * data.y - data.w, x=data.x / -50, g="s" + (-data.g).astype(str))
    other = other.sample(frac=1, random_state=seed)
    assert_same(mixed(UNRELATED, other), mixed(UNRELATED, data))
    assert_same(mixed(ANY_CORRELATION, other.assign(x=other.x + 40)), mixed(ANY_CORRELATION, data))


def test_lme4s_ways_of_writing_it():
    data = schools(slope=0.3)
    unrelated = mixed(UNRELATED, data)
    assert_same(mixed("y ~ x + w + (1 | g) + (0 + x | g)", data), unrelated)
    assert_same(mixed("y ~ x + w + (x || g)", data), unrelated)
    assert_same(mixed("y ~ x + w + (1 | g)", data, random="x"), unrelated)
    assert_same(mixed("y ~ x + w + (x | g)", data), mixed(ANY_CORRELATION, data))


def heavy(rng, g, x):
    return rng.standard_t(5, len(g)) * np.sqrt(3 / 5)


@pytest.mark.parametrize(
    ("formula", "design"),
    [
        (UNRELATED, {"groups": 150}),
        (ANY_CORRELATION, {"groups": 150, "level": 3}),
        (UNRELATED, {"groups": 300, "sizes": (2, 3)}),
        (UNRELATED, {"groups": 150, "level": 0}),
        (UNRELATED, {"groups": 150, "errors": heavy}),
        ("y ~ x + w + (0 + w | g)", {"groups": 400}),
    ],
)
def test_the_size(formula, design):
    problems = (
        problem_of(calpha.regression_test, formula, schools(seed, **design), random_intercept=True)
        for seed in range(400)
    )
    z = np.array([problem.sample.calpha().value[0] for problem in problems])
    assert (z.mean(), z.std()) == (pytest.approx(0, abs=0.2), pytest.approx(1, abs=0.12))
    assert_rate(z > 1.645, 0.05)


def test_robust_holds_in_few_groups_with_skewed_errors():
    def skewed(rng, g, x):
        return rng.exponential(size=len(g)) - 1

    samples = (schools(seed, groups=12, errors=skewed) for seed in range(300))
    pvalues = [mixed(UNRELATED, data, robust=True, n_resamples=19, rng=j).pvalue for j, data in enumerate(samples)]
    assert_rate(np.array(pvalues) <= 0.2, 0.2)


def test_an_intercepts_variance_of_zero_is_noted_and_gives_least_squares():
    data = load("dyestuff2").assign(x=np.tile(np.arange(5), 6))  # lme4's example of a singular fit
    result = mixed("Yield ~ x + (0 + x | Batch)", data)
    assert result.coefficients["(sd of intercepts)"] == 0
    assert result.coefficients["x"] == pytest.approx(np.polyfit(data.x, data.Yield, 1)[0])
    assert "estimated at zero" in str(result.notes)


def test_a_correlation_that_hides_the_slopes_is_warned_of_and_the_other_form_finds_them():
    data = schools(groups=300, level=2, slope=0.4, correlation=-0.9)
    data = data.assign(x=data.x + 2)
    hidden = mixed(UNRELATED, data)
    assert (hidden.pvalue > 0.05, "(1 + x | group)" in hidden.warnings[0]) == (True, True)
    assert hidden.to_dict()["verdict"].startswith("No verdict")
    found = mixed(ANY_CORRELATION, data)
    assert (is_asserted(found), found.components[0].interval[0] < 0.4 < found.components[0].interval[1]) == (True, True)


def autocorrelated(rng, g, x):
    e = rng.standard_normal(len(g))
    for i in range(1, len(g)):
        e[i] = 0.7 * e[i - 1] + np.sqrt(1 - 0.7**2) * e[i] if g[i] == g[i - 1] else e[i]
    return e


def swelling(rng, g, x):
    return rng.standard_normal(len(g)) * np.sqrt(0.3 + x**2)


def unequal(rng, g, x):
    return rng.standard_normal(len(g)) * np.exp(0.7 * rng.standard_normal(g.max() + 1))[g]


@pytest.mark.parametrize("errors", [autocorrelated, swelling, unequal])
def test_faulty_errors_are_not_taken_for_slopes_and_do_not_hide_strong_ones(errors):
    def results(slope, count):
        for seed in range(count):
            rng, (g, period) = np.random.default_rng(seed), np.divmod(np.arange(400), 10)
            x, (a, b) = period / 3, rng.standard_normal((2, 40))[:, g]
            yield mixed(
                "y ~ x + (0 + x | g)", pd.DataFrame({"y": a + slope * b * x + errors(rng, g, x), "x": x, "g": g})
            )

    assert np.mean([is_asserted(result) for result in results(0, 150)]) <= 0.1
    assert np.mean([is_asserted(result) for result in results(1.5, 30)]) >= 0.9


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        ("y ~ x", {}, "names the groups"),
        ("y ~ x + (0 + x | row)", {}, "each group has one row"),
        ("y ~ x + C(g) + (0 + x | g)", {}, "dummies"),
        ("y ~ x + (1 | g)", {"random": "Intercept"}, "already lets Intercept vary"),
        ("y ~ x + arm + (1 + arm | g)", {}, r"write \(0 \+ x \| group\)"),
        ("I(x + g) ~ x + (0 + x | g)", {}, "perfect fit"),
        (UNRELATED, {"corrected": True}, "random intercept"),
        ("y ~ x + (0 + x | g) + (1 | arm)", {}, "one"),
    ],
)
def test_refusals(formula, options, reason):
    data = schools().assign(row=lambda data: data.index, arm=lambda data: data.g % 2)
    with pytest.raises(calpha.CalphaError, match=reason):
        mixed(formula, data, **options)


def test_without_the_option_the_refusal_names_it():
    with pytest.raises(calpha.CalphaError, match="random_intercept=True"):
        calpha.regression_test(UNRELATED, schools())


def test_the_command_the_picture_and_a_study(tmp_path, capsys):
    data, formula = load("sleepstudy"), "Reaction ~ Days + (0 + Days | Subject)"
    result = mixed(formula, data, robust=True, n_resamples=99, rng=1)
    assert (is_asserted(result), result.ngroups, len(result.units), len(result.plot().axes)) == (True, 18, 18, 2)
    data.to_csv(path := tmp_path / "sleep.csv", index=False)
    flags = ["--random-intercept", "--robust", "--resamples", "99", "--seed", "1", "--json"]
    assert main(["regression", str(path), formula, *flags]) == 0
    assert json.loads(capsys.readouterr().out)["tests"] == json.loads(result.to_json())["tests"]

    design = sims.FromData("regression", formula, path, random_intercept=True)
    study = sims.run(
        design=design,
        grid={"h": [0, 15]},
        critical="asymptotic",
        tests="calpha",
        replications=1000,
        n_jobs=1,
        cache=None,
    )
    assert study.table.rate.tolist() == pytest.approx([0.05, 1], abs=0.03)
    again = mixed("y ~ x1 + (0 + x1 | unit)", study.data(3, h=15))
    assert again.statistic == pytest.approx(study.draws().query("h == 15").statistic.iloc[3])
