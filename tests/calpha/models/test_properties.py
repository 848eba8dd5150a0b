"""What must not change a result, and what awkward input gives."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import calpha
from tests.helpers import assert_same, mixed_frame, statistics

DATA = mixed_frame()
poisson, regression = calpha.poisson_test, calpha.regression_test
panel = partial(calpha.panel_slope_test, entity="unit", time="year")
location_scale = partial(calpha.location_scale_test, entity="unit")
CALLS = {
    "poisson": partial(poisson, "count ~ x + z"),
    "poisson groups": partial(poisson, "count ~ x + z", random=["Intercept", "x"], entity="unit"),
    "regression": partial(regression, "y ~ x + z + level"),
    "regression psd": partial(regression, "y ~ x + z", cone="psd"),
    "location-scale": partial(location_scale, "y ~ x + z", correlated=True),
    "panel": partial(panel, "y ~ x + z"),
    "panel cce": partial(panel, "y ~ x + z", cce=True, correlated=False),
    "binomial": partial(calpha.binomial_test, "count ~ x + z", trials=40),
    "hazard": partial(calpha.hazard_test, "spell ~ x + z", event="dummy"),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@given(seed=st.integers(0, 10**6), power=st.integers(-6, 6), sign=st.sampled_from([-1, 1]))
def test_row_order_labels_and_units_do_not_matter(call, seed, power, sign):
    data = mixed_frame(seed).sample(frac=0.95, random_state=seed)
    changed = data.sample(frac=1, random_state=seed + 1).assign(
        unit=lambda d: "u" + (d.unit * 7 % 20).astype(str),
        x=lambda d: d.x * sign * 10.0**power,
        z=lambda d: d.z * 10.0**-power,
    )
    assert_same(call(data), call(changed))


@given(
    st.integers(0, 10**6),
    st.booleans(),
    st.sampled_from([(regression, "breusch_pagan"), (panel, "information_matrix")]),
)
def test_the_cones_are_nested(seed, correlated, model):
    test, unconstrained = model
    call = partial(test, "y ~ x + z", mixed_frame(seed), correlated=correlated)
    paper = statistics(call())
    assert 0 <= call(cone="psd").statistic <= paper["calpha"] + 1e-9
    assert paper["calpha"] <= paper[unconstrained]


@pytest.mark.parametrize(
    ("one", "other"),
    [("y ~ x + z", "y ~ I(x + z) + I(x - 3 * z)"), ("y ~ x + I(z + 1e6)", "y ~ I(x + z + 1e6) + I(z + 1e6)")],
)
def test_the_psd_cone_does_not_depend_on_the_rotation(one, other):
    assert_same(regression(one, DATA, cone="psd"), regression(other, DATA, cone="psd"), rel=1e-5)


@pytest.mark.parametrize(
    ("test", "awkward", "plain"),
    [
        (regression, "y ~ x + I(2 * x)", "y ~ x"),
        (poisson, "count ~ x + I(x + 1)", "count ~ x"),
        (poisson, "count ~ I(x + 1e8)", "count ~ x"),
        (poisson, "count ~ 0 + level", "count ~ level"),
        (panel, "y ~ x + I(unit / 10)", "y ~ x"),
        (panel, "I(y + 1e6 * x + 1e6 * unit) ~ x + I(z + 1e6)", "y ~ x + z"),
    ],
)
def test_awkward_formulas_equal_plain_ones(test, awkward, plain):
    one, other = statistics(test(awkward, DATA)), statistics(test(plain, DATA))
    for found in (one, other):
        found.pop("swamy_joint", None)  # it tests the intercepts too
    assert one == pytest.approx(other, rel=1e-6)


def test_a_year_and_its_square_cost_no_digits():
    raw, centred = (panel(f"y ~ I(year - {c}) + I((year - {c}) ** 2)", DATA) for c in (0, 2005))
    assert statistics(raw)["information_matrix"] == pytest.approx(statistics(centred)["information_matrix"], rel=1e-7)


@pytest.mark.parametrize(
    ("right", "df"),
    [("dummy + x", 3), ("level + x", 5), ("sign + x", 2), ("dummy * x", 4), ("0 + level", 2), ("year + x", 3)],
)
def test_degrees_of_freedom_follow_the_rank(right, df):
    fit = sm.OLS.from_formula(f"y ~ {right}", DATA).fit()
    x = fit.model.exog[:, np.ptp(fit.model.exog, axis=0) > 0]
    z = np.column_stack([x[:, a] * x[:, b] for a in range(x.shape[1]) for b in range(a + 1)])
    z, f = z - z.mean(axis=0), fit.resid**2 - np.mean(fit.resid**2)
    explained = z @ np.linalg.lstsq(z, f, rcond=1e-10)[0]
    found = regression(f"y ~ {right}", DATA).tests["breusch_pagan"]
    assert (found.df, found.statistic) == (df, pytest.approx(len(f) * (explained @ explained) / (f @ f)))


def test_poisson_without_an_intercept_keeps_the_terms_that_the_paper_drops():
    fit = sm.Poisson(DATA["count"], DATA[["x", "dummy"]]).fit(disp=0, tol=1e-12)
    found = statistics(poisson("count ~ 0 + x + dummy", DATA))
    _, dean_b, dean_c, *_ = fit.get_diagnostic().test_dispersion().statistic
    assert (found["second_moment"], found["second_factorial_moment"]) == pytest.approx((dean_b, dean_c))


def test_frequency_weights_equal_repeated_rows():
    data = DATA.assign(w=DATA.unit % 4, exposure=1 + DATA.dummy)
    repeated = data.loc[data.index.repeat(data.w)]
    for options in ({}, {"n_resamples": 99, "rng": 0}, {"random": "x"}):
        weighted = poisson("count ~ x", data, weights="w", exposure="exposure", **options)
        assert_same(weighted, poisson("count ~ x", repeated, exposure="exposure", **options))
        assert weighted.nobs == len(repeated)


@pytest.mark.parametrize(
    ("call", "data", "unusable", "reason"),
    [
        (
            partial(poisson, "count ~ level * x"),
            {"count": DATA["count"] * (DATA.level != "a")},
            DATA.level == "a",
            "zero",
        ),
        (partial(poisson, "count ~ x", exposure="e"), {"e": np.sign(DATA["count"])}, DATA["count"] == 0, "exposure"),
        (partial(regression, "y ~ x + level"), {"x": DATA.x.mask(DATA.level == "a")}, DATA.level == "a", "missing"),
        (partial(panel, "y ~ x + z"), {"x": DATA.x.mask(DATA.unit == 3, 0.1)}, DATA.unit == 3, "no variation"),
        (partial(panel, "y ~ x + z"), {"y": DATA.y.mask((DATA.unit == 3) & (DATA.year > 2002))}, DATA.unit == 3, "few"),
        (
            partial(calpha.binomial_test, "count ~ level + x", trials=40),
            {"count": DATA["count"].mask(DATA.level == "b", 40)},
            DATA.level == "b",
            "separation",
        ),
    ],
)
def test_unusable_rows_are_dropped_and_reported(call, data, unusable, reason):
    data = DATA.assign(**data)
    result = call(data)
    assert_same(result, call(data[~unusable]))
    assert result.dropped == unusable.sum()
    assert reason in str(result.dropped_by_reason)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(poisson, "I(count - 1) ~ x"), "negative"),
        (partial(poisson, "I(count / 2) ~ x"), "fractional"),
        (partial(poisson, "I(count * 0) ~ x"), "all zero"),
        (partial(poisson, "I(count * (1 - dummy)) ~ 0 + dummy"), "no coefficient"),
        (partial(poisson, "count ~ x", exposure="dummy"), "zero exposure"),
        (partial(poisson, "count ~ x", weights="spell"), "frequency weights"),
        (partial(poisson, "count ~ x * offset(z)"), "by itself"),
        (partial(poisson, "count ~ C(unit)", entity="unit"), "group dummies"),
        (partial(poisson, "count ~ x", n_resamples=-1), "n_resamples"),
        (partial(poisson, "count ~ x", exposure=np.ones(3)), "shape"),
        (partial(poisson, "count ~ x", exposure=DATA.spell[::-1]), "indexed differently"),
        (partial(regression, "I(2 * x) ~ x"), "perfect fit"),
        (partial(regression, "y ~ I(1 / dummy)"), "infinite"),
        (partial(regression, "I(y * 1e100) ~ x"), "rescale"),
        (partial(regression, "y ~ sign"), "cannot tell"),
        (partial(regression, "y ~ 1"), "no slope"),
        (partial(regression, "level ~ x"), "one column of numbers"),
        (partial(regression, "y ~ yeer"), "did you mean 'year'"),
        (partial(regression, "y ~ x + level", random="levle"), "did you mean 'level'"),
        (partial(regression, "y ~ C(unit) + C(year)"), "`random`"),
        (partial(regression, "y ~ level", cone="psd"), "identified"),
        (partial(regression, "y ~ x +"), "cannot evaluate"),
        (partial(regression, "x + z"), "y ~ x1"),
        (partial(panel, "y ~ x", time="dummy"), "duplicate"),
        (partial(panel, "y ~ x", entity=np.zeros(len(DATA))), "single unit"),
        (partial(panel, "y ~ x", entity=None), "entity"),
        (partial(panel, "y ~ unit"), "no regressor varies"),
        (partial(panel, "y ~ x + C(year)"), "too few periods"),
        (partial(panel, "I(unit + 2 * x) ~ x"), "perfect fit"),
        (partial(panel, "y ~ x", bootstrap="wilde"), "did you mean 'wild'"),
        (partial(panel, "y ~ x", time=DATA.year.map(lambda y: f"1/{y % 12}/{y}"), bootstrap="block"), "order"),
        (partial(location_scale, "y ~ C(unit)"), "absorb"),
        (partial(location_scale, "y ~ x", entity=DATA.index), "single row"),
        (partial(calpha.binomial_test, "dummy ~ 1"), "cannot tell"),
        (partial(calpha.binomial_test, "count ~ x"), "more successes"),
        (partial(calpha.hazard_test, "y ~ x"), "positive"),
        (partial(calpha.hazard_test, "spell ~ x", event="count"), "must be 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_one_clear_line(call, message):
    with pytest.raises(calpha.CalphaError, match=message) as caught:
        call(DATA)
    assert "\n" not in str(caught.value)


def test_every_form_of_input_agrees():
    X, exposure, weights = sm.add_constant(DATA[["x", "z"]]), 1 + DATA.dummy, 1 + DATA.unit % 2
    expected = regression("y ~ x + z", DATA, random="z")
    assert_same(expected, regression(sm.OLS(DATA.y, X).fit(), random="z"))
    assert_same(expected, regression(DATA.y.to_numpy(), X.to_numpy(), random=[2]))
    assert_same(expected, regression("y ~ x + `a b`", DATA.rename(columns={"z": "a b"}).convert_dtypes(), random="a b"))
    assert_same(expected, regression("y ~ center(a.b) + z", DATA.rename(columns={"x": "a.b"}), random="z"))
    assert_same(expected, regression("y ~ .", DATA[["y", "x", "z"]], random="z"))
    assert_same(
        poisson("count ~ x + z", DATA, exposure=exposure),
        poisson(sm.Poisson(DATA["count"], X, exposure=exposure).fit(disp=0)),
    )
    glm = sm.GLM(DATA["count"], X, sm.families.Poisson(), offset=np.log(exposure), freq_weights=weights).fit()
    assert_same(poisson("count ~ x + z", DATA, exposure=exposure, weights=weights), poisson(glm))
    expected = panel("y ~ x + z", DATA)
    assert_same(expected, calpha.panel_slope_test("y ~ x + z", DATA.set_index(["unit", "year"])))
    assert_same(expected, panel(DATA.y, X, entity=DATA.unit, time=pd.to_datetime(DATA.year.astype(str), format="%Y")))
    assert_same(expected, panel("y ~ x + z", DATA.assign(year="w" + (DATA.year - 1999).astype(str))))
    with pytest.raises(calpha.CalphaError, match="not this fitted WLS"):
        regression(sm.WLS(DATA.y, X, weights).fit())


def test_a_long_panel_gives_the_same_sorted_or_not():
    data = mixed_frame(units=5001)
    assert_same(panel("y ~ x + z", data), panel("y ~ x + z", data.sample(frac=1, random_state=0)), rel=1e-9)


def test_none_for_the_events_or_the_trials_is_their_default():
    assert_same(calpha.hazard_test("spell ~ x", DATA, event=None), calpha.hazard_test("spell ~ x", DATA))
    assert_same(calpha.binomial_test("dummy ~ x", DATA, trials=None), calpha.binomial_test("dummy ~ x", DATA))
