"""Formulas as R and Stata users type them, each beside the same model made by hand."""

import re
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import calpha
from tests.datasets import load
from tests.helpers import assert_same, mixed_frame

D = mixed_frame()
poisson, regression, binomial, hazard = (
    getattr(calpha, f"{name}_test") for name in ("poisson", "regression", "binomial", "hazard")
)
panel = partial(calpha.panel_slope_test, entity="unit", time="year")


@pytest.mark.parametrize(
    ("left", "values"),
    [
        ("y - z", D.y - D.z),
        ("y + z", D.y + D.z),
        ("-y^2 + 1", 1 - D.y**2),
        ("100 * y / spell", 100 * D.y / D.spell),
        ("log(spell, 10) - (z)", np.log10(D.spell) - D.z),
        ("(y > 0) + (z > 0)", 1 * (D.y > 0) + (D.z > 0)),
        ("scale(y)", D.y),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_left_is_arithmetic(left, values):
    assert_same(regression(f"{left} ~ x", D), regression("made ~ x", D.assign(made=values)))


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("x + I(x^2 + 1)", "x + I(x*x + 1)"),
        ("x + log(2 * spell^2 + 1)", "x + log(2 * spell * spell + 1)"),
        ("(x + z + dummy)^2", "x + z + dummy + x:z + x:dummy + z:dummy"),
        ("(x + z)^999999", "x * z"),
        ("as.factor(dummy) + i.sign + c.x", "C(dummy) + C(sign) + x"),
        ("ifelse(x > 0, 'a', 'b') + z", "I(x > 0) + z"),
        ("poly(x, 2, raw=TRUE)", "x + I(x**2)"),
        ("C(level, contr.treatment(base='b')) + np.abs(x)", "level + x.abs()"),
        ("I(level == 'a') + Q('x')", "C(level == 'a') + {x}"),
        ("factor(level, levels=c('b', 'c', 'a'), labels=1:3)", "level"),
    ],
)
def test_spellings_of_the_right(typed, plain):
    assert_same(poisson(f"count ~ {typed}", D), poisson(f"count ~ {plain}", D))


@pytest.mark.parametrize("square", ["x^2", "x**2", "(x)^2", "x*x", "x:x"])
def test_a_power_that_collapses_gets_the_right_spelling(square):
    assert "I(x^2)" in regression(f"y ~ z + x + {square}", D).notes[0]
    assert not regression("y ~ (x + z)^2", D, random="x").notes


@pytest.mark.parametrize("name", ["lambda", "C", "I", "log", "class", "a.b", "np", "µ", "L.x", "pi", "offset"])
def test_any_name_can_be_a_column(name):
    found = poisson(f"count ~ {name} + I({name}^2) + C(unit) + log(spell)", D.rename(columns={"z": name}))
    assert_same(found, poisson("count ~ z + I(z^2) + C(unit) + log(spell)", D))


def test_terms_with_a_meaning_of_their_own():
    assert_same(
        poisson("count ~ offset(log(spell)) + x + offset(z)", D),
        poisson("count ~ x", D, exposure=D.spell * np.exp(D.z)),
    )
    assert_same(regression("y ~ x + offset(2 * z)", D), regression("y - 2 * z ~ x", D))
    assert_same(binomial("cbind(count, 40 - count) ~ x", D), binomial("count ~ x", D, trials=40))
    for left in ("Surv(spell, dummy)", "Surv(spell, dummy + 1)", "Surv(event = dummy == 1, time = spell)"):
        assert_same(hazard(f"{left} ~ x", D), hazard("spell ~ x", D, event="dummy"))
    both = {"entity": "unit", "random": ["Intercept", "x"]}
    for part, options in {
        "(1 | unit)": {"entity": "unit"},
        "(x | unit)": both,
        "(1 + x || unit)": {**both, "correlated": False},
        "(1|unit) + (0 + x|unit)": {**both, "correlated": False},
        "(0 + x | unit)": {"entity": "unit", "random": "x"},
    }.items():
        assert_same(poisson(f"count ~ x + {part}", D), poisson("count ~ x", D, **options))
    assert_same(
        calpha.panel_slope_test("y ~ x + z + (1 + x | unit)", D, time="year"), panel("y ~ x + z", D, random="x")
    )
    assert_same(calpha.location_scale_test("y ~ (1 | unit)", D), calpha.location_scale_test("y ~ 1", D, entity="unit"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(poisson, "cbind(count, count) ~ x"), "binomial_test"),
        (partial(regression, "Surv(spell, dummy) ~ x"), "hazard_test"),
        (partial(hazard, "Surv(spell, spell, dummy) ~ x"), "no late entry"),
        (partial(regression, "y ~ x + (1 | unit)"), "location_scale_test"),
        (partial(regression, "y ~ x + (x | unit)"), "panel_slope_test"),
        (partial(poisson, "count ~ x + (1 | unit) + (1 | year)"), "one kind of group"),
        (partial(poisson, "count ~ x + (1 | unit/year)"), "nested"),
        (partial(poisson, "count ~ x + (1 | unit)", entity="year"), "leave `entity` out"),
        (partial(poisson, "count ~ x || unit"), "brackets of its own"),
        (partial(binomial, "cbind(count, 1) ~ x", trials=40), "leave `trials` out"),
        (partial(binomial, "dummy ~ x + offset(z)"), "no offset"),
        (partial(regression, "y ~ lag(x)"), "`entity` and `time`"),
        (partial(regression, "y ~ x / 2"), r"I\("),
        (partial(regression, "y ~ x + 2"), r"I\("),
        (partial(regression, "y ~ lg(x)"), "did you mean 'log'"),
        (partial(regression, "y ~ log"), "unknown column"),
        (partial(regression, "y ~ x#z"), "a:b"),
        (partial(regression, "y ~ I(9^9^9)"), "cannot evaluate"),
        (partial(regression, "y ~ poly(x, 100000)"), "limit is 100"),
        (partial(regression, "y ~ C(x):C(z)"), "limit is 5,000"),
        (partial(regression, "y ~ (" + " + ".join(f"I(x + {j})" for j in range(25)) + ")^10"), "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_has_no_meaning_is_refused_with_what_to_write(call, message):
    with pytest.raises(calpha.CalphaError, match=message):
        call(D)


def test_lags_stay_within_units_and_stop_at_a_gap():
    data = D[D.year != 2004].sample(frac=0.93, random_state=0).assign(y=lambda d: d.y.mask(d.index % 29 == 0))
    value = data.set_index(["unit", "year"]).x.to_dict()

    def at(by):
        return np.array([value.get((unit, year - by), np.nan) for unit, year in zip(data.unit, data.year, strict=True)])

    for typed, made in {
        "lag(x)": at(1),
        "L.x": at(1),
        "lag(x, k=2)": at(2),
        "lag(lag(x))": at(2) + 0 * at(1),
        "lead(x)": at(-1),
        "diff(exp(x))": np.exp(data.x) - np.exp(at(1)),
        "I(lag(x)^2)": at(1) ** 2,
        "lag(x > 0)": np.where(np.isnan(at(1)), np.nan, at(1) > 0),
    }.items():
        assert_same(panel(f"y ~ {typed}", data), panel("y ~ made", data.assign(made=made)))
    assert_same(panel("y ~ lag(x, 0:1)", data), panel("y ~ x + made", data.assign(made=at(1))))
    assert_same(regression("y ~ lag(x)", data.set_index(["unit", "year"])), regression("y ~ m", data.assign(m=at(1))))


def test_the_dot_leaves_out_what_has_another_use():
    data = D[["count", "x", "spell", "unit", "year"]]
    expected = poisson("count ~ x", data, exposure="spell", weights="year", entity="unit")
    assert_same(poisson("count ~ . + offset(log(spell)) + (1 | unit)", data, weights=data.year), expected)
    assert_same(panel("count ~ .", data, controls="log(spell)"), panel("count ~ x", data, controls="log(spell)"))
    assert_same(
        regression("log(spell) - count ~ . - year", data.set_index("unit")), regression("log(spell) - count ~ x", D)
    )


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas, lambda data: pl.from_pandas(data).lazy()])
def test_other_libraries_frames(convert):
    long_ids = (D.unit + 9_100_000_000_000_000_000).astype("Int64").mask(D.index == 5)
    data = D.assign(unit=long_ids, level=D.level.astype("category"))
    assert_same(poisson("count ~ level + C(unit)", convert(data)), poisson("count ~ level + C(unit)", D.drop(5)))


def test_a_fit_that_is_not_the_plain_one_is_refused():
    data = load("warpbreaks")
    glm = smf.glm("breaks ~ wool + tension", data, family=sm.families.Poisson())
    for test, fit in [
        (poisson, glm.fit_constrained("wool[T.B] = 0")),
        (poisson, smf.poisson("breaks ~ wool + tension", data).fit_constrained("wool[T.B] = 0", disp=0)),
        (poisson, glm.fit_regularized(alpha=1.0)),
        (regression, smf.ols("y ~ x + z", D).fit_regularized(alpha=0.3)),
    ]:
        with pytest.raises(calpha.CalphaError, match="constraints"):
            test(fit)


def test_periods_in_a_frame_of_any_type():
    months = pd.period_range("1999-07", periods=12, freq="M")[D.year - 2000]
    named = pd.Categorical(months.strftime("%B"), months.strftime("%B").unique(), ordered=True)
    for time in (months, months.to_timestamp(how="end"), months.to_timestamp().date, named):
        assert_same(panel("y ~ lag(x)", D.assign(year=time)), panel("y ~ lag(x)", D))


GRADED = D.assign(
    grade=pd.Categorical(D.level, ["c", "unused", "a", "b"]),
    digits=D.unit.astype(str),
    day=pd.to_datetime(D.year.astype(str)),
)


@pytest.mark.parametrize(
    ("typed", "values"),
    [
        ("pmax(x, z, 0.5)", np.max([D.x, D.z, 0 * D.x + 0.5], axis=0)),
        ("pmin(x, z, dummy)", D[["x", "z", "dummy"]].min(axis=1)),
        ("I(x - min(spell, -2))", D.x + 2),
        ("I(x * max(x, z))", D.x * max(*D.x, *D.z)),
        ("I(x - mean(x, na.rm=T) + sd(z, na.rm=TRUE))", D.x - D.x.mean() + D.z.std()),
        ("I(x - mean(x, trim=0.1))", D.x - stats.trim_mean(D.x, 0.1)),
        ("round(x, digits=1)", D.x.round(1)),
        ("exp(x > 0)", np.exp(1.0 * (D.x > 0))),
        ("as.numeric(grade)", D.level.map({"c": 1, "a": 3, "b": 4})),
        ("as.numeric(factor(level))", D.level.map({"a": 1, "b": 2, "c": 3})),
        ("as.numeric(digits)", D.unit),
        ("as.numeric(as.character(factor(year)))", D.year),
        ("I(z > 0 & x > 0)", (D.z > 0) & (D.x > 0)),
        ("I(z > 1 | x > 0 & dummy)", (D.z > 1) | ((D.x > 0) & (D.dummy == 1))),
        ("I(!x > 0 & z != 0)", D.x <= 0),
        ("I(x * !dummy - 1)", D.x * D.dummy),
        ("I(level %in% c('a', 'c'))", D.level != "b"),
        ("I(!unit %in% 2:4)", ~D.unit.between(2, 4)),
        ("I(x * unit %in% c(1, 7))", D.x * D.unit.isin([1, 7])),
        ("I((2 * unit) %in% c(2, 7))", D.unit == 1),
        ("I(unit == '3')", D.unit == 3),
        ("I(day == '2003-1-1')", D.year == 2003),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_rs_functions_and_operators_mean_what_they_do_in_r(typed, values):
    made = poisson(f"count ~ {typed}", GRADED, random=typed).data.iloc[:, -2]
    assert made.tolist() == pytest.approx(np.asarray(values, dtype=float), rel=1e-12)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("min(x, 0)", "pmin"),
        ("pmax(x, z, na.rm=TRUE)", "na.rm"),
        ("sqrt(spell, z)", "one argument"),
        ("np.maximum(x, z, dummy)", "overwrite"),
        ("as.numeric(level)", "'[abc]' is no number"),
        ("C(level, levels=['a', 'b'])", "leaves out 'c'"),
        ("factor(level, c('a', 'c'))", "leaves out 'b'"),
        ("factor(level, ordered=TRUE)", "ordered"),
        ("C(log(sign))", "undefined"),
        ("I(log(x) > 0)", "undefined"),
        ("level.map({'a': 'u', 'b': 'u'})", "undefined"),
        ("I(unit %% 2)", "%%"),
        ("I(x > 0 && z > 0)", "&&"),
        ("I(0 < x < 1)", "join"),
        ("x > 0", r"inside I\("),
        ("level %in% c('a', 'b')", r"inside I\("),
    ],
)
def test_what_would_mean_something_else_is_refused_by_name(typed, message):
    with pytest.raises(calpha.CalphaError, match=message):
        poisson(f"count ~ {typed}", D)


def test_a_level_that_no_row_has_is_warned_of():
    assert "equal to 'B'" in poisson("count ~ I(level %in% c('a', 'B'))", D).warnings[0]


UNKNOWN_OPERATORS = ["%o%", "%*%", "%/%", "%%", "@", "$", "?", ";", "="]
LOGICAL = D.assign(flag=D.z > 0, word=np.where(D.z > 0, "yes", "no"), row=np.arange(len(D)))


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("z + x:I(z > 0)", "z + x:word"),
        ("0 + flag", "word"),
        ("x:flag", "x:word"),
        ("0 + I(1 * flag)", "0 + as.numeric(flag)"),
        ("x %in% level", "x:level"),
        ("x + (z - 1)", "0 + x + z"),
        ("x + offset(z) + offset(z)", "x + offset(z)"),
        ("x * z + (0 + z:x | unit)", "x * z + (0 + x:z | unit)"),
        ("word + (0 + word | unit)", "0 + I(1 - flag) + I(1 * flag) + (0 + I(1 - flag) + I(1 * flag) | unit)"),
        ("x * word + (0 + x:word | unit)", "word + x:word + (0 + word:x | unit)"),
        ("word + (0 + word | unit) | unit", "I(1 * flag) + (0 + I(1 * flag) | unit) | unit"),
    ],
)
def test_terms_mean_what_they_do_in_r_and_lme4(typed, plain):
    assert_same(poisson(f"count ~ {typed}", LOGICAL), poisson(f"count ~ {plain}", LOGICAL))


def test_a_logical_is_a_factor_however_it_is_stored(run):
    gaps = LOGICAL.index % 17 == 0
    expected = poisson("count ~ x:word", LOGICAL[~gaps])
    for dtype in (object, "boolean", pd.ArrowDtype(pa.bool_())):
        data = LOGICAL.assign(flag=LOGICAL.flag.astype(dtype).mask(gaps))
        assert_same(poisson("count ~ x:flag", data), expected)
    for name, write in {"a.csv": data.to_csv, "a.xlsx": data.to_excel, "a.parquet": data.to_parquet}.items():
        assert run(write, "poisson", ["count ~ x:flag"], name)["coefficients"] == pytest.approx(
            dict(zip(["Intercept", "x:flag[False]", "x:flag[True]"], expected.coefficients.values(), strict=True))
        )
    assert_same(panel("y ~ x:lag(flag)", LOGICAL), panel("y ~ x:lag(word)", LOGICAL))


def test_a_logical_that_makes_one_column_keeps_its_name():
    names = list(poisson("count ~ flag * x + level", LOGICAL, random="x:flag").coefficients)
    assert names == ["Intercept", "flag", "x", "level[T.b]", "level[T.c]", "flag:x"]


def test_what_r_does_unasked_gets_a_warning():
    assert "as if the formula had x," in poisson("count ~ x:z + x:level", D).warnings[0]
    assert "stands on the right too" in poisson("count ~ x + count", D).warnings[0]


def test_levels_that_are_all_random_include_the_intercept():
    """So robust=True must not give each group an intercept of its own."""
    data = LOGICAL.assign(count=np.random.default_rng(0).poisson(np.exp(1 + D.unit / 10)))
    result = poisson("count ~ word + (0 + word | unit)", data, robust=True, n_resamples=99, rng=0)
    assert result.pvalue == 0.01
    assert list(result.coefficients) == ["word[no]", "word[yes]"]


def test_a_panel_has_no_use_for_the_intercepts_bracket():
    assert_same(panel("y ~ x + z + (1 | unit) + (0 + x + z | unit)", D), panel("y ~ x + z", D))
    assert_same(panel("y ~ level + (0 + level | unit)", D), panel("y ~ level", D))
    separate = "y ~ x + z + dummy + (1 | unit) + (0 + x | unit) + (0 + z | unit)"
    with pytest.raises(calpha.CalphaError, match=r"panel_slope_test .* with the same formula"):
        regression(separate, D)
    assert_same(panel(separate, D), panel("y ~ x + z + dummy", D, random=["x", "z"], correlated=False))


@pytest.mark.parametrize("options", [{}, {"robust": True, "n_resamples": 19, "rng": 1}])
def test_an_effect_for_each_row_is_the_ordinary_test(options):
    def fitted(data, **more):
        return calpha.likelihood_test(smf.poisson("count ~ x", data).fit(disp=0), **more)

    data = LOGICAL.assign(row=LOGICAL.row + 1000)  # which sort as text in the order of the rows
    for with_rows, ordinary in [
        (partial(poisson, "count ~ x + (1 | row)"), partial(poisson, "count ~ x", random="Intercept")),
        (partial(poisson, "count ~ x + (0 + x | row)"), partial(poisson, "count ~ x", random="x")),
        (partial(poisson, "count ~ x + (1 | row) | unit"), partial(poisson, "count ~ x | unit")),
        (partial(binomial, "count ~ x + (1 | row)", trials=40), partial(binomial, "count ~ x", trials=40)),
        (partial(hazard, "spell ~ x + (1 | row)"), partial(hazard, "spell ~ x")),
        (partial(fitted, groups="row"), fitted),
    ]:
        found, expected = with_rows(data, **options), ordinary(data, **options)
        assert_same(found, expected)
        assert found.to_dict()["verdict"] == expected.to_dict()["verdict"]


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        *((f"x {operator} z", f"operator {operator} is not known") for operator in UNKNOWN_OPERATORS),
        ("[x + z]:dummy", "operator [ is not known"),
        ("x * 1", "one side of * has no term"),
        ("x z", "'z' is out of place"),
        ("(" * 2000 + "x" + ")" * 2000, "nested too deeply"),
        ("x - (1 | unit)", "brackets of its own"),
        ("x + (z + (1 | unit))", "brackets of its own"),
        ("x + (0 | unit)", "has no term"),
        ("x + (0 + z | unit)", "z is in the random part but not among the regressors"),
        ("level + (level || unit)", "add correlated=False"),
        ("x + (1 | unit:year)", "nested and crossed random groups are not supported"),
        ("x + (1 | unit) + (1 | year)", "nested and crossed random groups are not supported"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_not_understood_is_named(typed, message):
    with pytest.raises(calpha.CalphaError, match=re.escape(message)):
        poisson(f"count ~ {typed}", D)
