"""A result claims only what the data support, says how they were read, and can be repeated."""

import copy
import json
import pickle
import shlex

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import calpha
from calpha.cli import main
from tests.calpha.contradicting import DATA, PANEL, RNG, D, verdict
from tests.datasets import load
from tests.helpers import assert_same

# The test, the formula, the options, a word of the reason, and the end of the call that it gives.
CONTRADICTED = [
    ("panel_slope_test", "walk ~ other_walk", PANEL, "autocorrelated", "robust=True)"),
    ("panel_slope_test", "walk ~ other_walk", {**PANEL, "bootstrap": "wild"}, "autocorrelated", '"year", robust=True)'),
    ("panel_slope_test", "walk ~ other_walk", {"entity": "unit"}, "order of the rows", 'step="next", robust=True)'),
    ("panel_slope_test", "spread ~ x", PANEL, "heteroskedastic", "robust=True)"),
    ("panel_slope_test", "walk ~ lag(walk) + other_walk", PANEL, "lagged outcome", "robust=True)"),
    (
        "panel_slope_test",
        "shocked ~ also_shocked",
        {**PANEL, "robust": True},
        "move together",
        "cce=True, robust=True)",
    ),
    ("regression_test", "heavy + 9 * (x == max(x)) ~ x", {"studentize": False}, "kurtosis", "robust=True)"),
    ("location_scale_test", "heavy ~ 1", {"entity": "unit"}, "not normal", "robust=True)"),
    ("poisson_test", "lumpy ~ x + (1 | unit)", {}, "overdispersed within", "robust=True)"),
    ("poisson_test", "lumpy ~ x + (0 + x | unit)", {}, "overdispersed within", "robust=True)"),
    ("poisson_test", "by_unit ~ spell + (0 + spell | unit)", {}, "intercepts", "robust=True)"),
    ("poisson_test", "lumpy ~ x", {"random": "x"}, "whatever the size of x", "data)"),
    ("binomial_test", "tries ~ x", {"trials": 20, "entity": "unit"}, "overdispersed within", "robust=True)"),
    ("hazard_test", "early ~ x", {"baseline": "exponential"}, "falls with time", 'baseline="weibull")'),
    ("poisson_test", "lumpy ~ x", {"n_resamples": 9}, "few resamples", "n_resamples=999)"),
]


@pytest.mark.parametrize(
    ("test", "formula", "options", "reason", "ending"), CONTRADICTED, ids=[row[3] for row in CONTRADICTED]
)
def test_a_failed_check_withholds_the_verdict_and_gives_a_call_that_has_one(test, formula, options, reason, ending):
    result = pickle.loads(pickle.dumps(getattr(calpha, test)(formula, DATA, rng=0, **options)))
    said = verdict(result)
    assert said.startswith("No verdict")
    assert reason in said
    assert said.replace(", rng=0", "").endswith(ending)
    assert said in " ".join(str(result).split())
    for shown in (str(result), result._repr_html_()):
        assert not any(words in shown for words in ("Next:", "implied sd", "mean group", "standard deviation of"))
    mended = eval(said[said.index("calpha.") :], {"calpha": calpha, "data": DATA})
    assert not verdict(mended).startswith("No verdict")


def test_the_command_that_it_gives_runs(tmp_path, capsys):
    path = tmp_path / "my data.csv"
    DATA.to_csv(path)
    flags = ["--entity", "unit", "--time", "year", "--bootstrap", "wild", "--missing", "-99", "--resamples", "39"]
    assert main(["panel", str(path), "walk ~ other_walk", *flags, "--independent", "--seed", "1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["components"][0]["sd"] > 0
    assert main(shlex.split(found["verdict"].partition("Run: ")[2])[1:]) == 0
    expected = calpha.panel_slope_test("walk ~ other_walk", DATA, **PANEL, robust=True, n_resamples=39, rng=1)
    assert json.loads(capsys.readouterr().out)["verdict"] == verdict(expected)


def test_a_failed_check_that_cannot_explain_the_result_leaves_the_verdict():
    for result in (
        calpha.panel_slope_test("walk ~ x", DATA.assign(x=D.year % 2), **PANEL),
        calpha.location_scale_test("heavy + unit ~ 1", DATA.assign(heavy=RNG.standard_t(2, len(D))), entity="unit"),
    ):
        assert result.warnings
        assert not verdict(result).startswith("No verdict")


def test_a_pvalue_at_its_floor_says_so():
    assert "p = 0.01, the least that 99 resamples can give" in verdict(
        calpha.poisson_test("lumpy ~ x", DATA, n_resamples=99)
    )
    assert "least" not in str(calpha.poisson_test("y ~ 1", {"y": [3, 5] * 50}, n_resamples=99).to_dict()["verdict"])


@pytest.mark.parametrize("rng", [None, 7, np.int64(7), np.random.default_rng(7), np.random.SeedSequence(7)], ids=type)
def test_the_seed_repeats_the_resamples(rng):
    first = calpha.poisson_test("count ~ x", D, n_resamples=49, rng=copy.deepcopy(rng))
    for _ in range(2):
        assert calpha.poisson_test("count ~ x", D, n_resamples=49, rng=first.seed).to_json() == first.to_json()
    if rng is None:
        assert f"rng={first.to_dict()['seed']}" in str(first)
        assert calpha.poisson_test("count ~ x", D).seed is None


def test_no_interval_runs_from_zero_to_zero():
    steady = D.assign(even=3 + D.dummy, alike=D.x + 0.1 * D.z * (D.x.abs() < 0.3), calm=D.z / (1 + D.x**2))
    for result in (
        calpha.poisson_test("even ~ 1", steady),
        calpha.poisson_test("even ~ 1", steady, entity="unit"),
        calpha.panel_slope_test("alike ~ x", steady, **PANEL),
        calpha.regression_test("calm ~ x", steady),
    ):
        assert result.components[0].sd == 0
        assert result.components[0].interval[1] > 0


def test_no_printed_note_speaks_of_what_is_not_printed():
    result = calpha.regression_test("y ~ x + z", D)
    assert "component's z" in str(result.to_dict()["notes"])
    assert "component's z" not in str(result)


def test_the_data_are_the_rows_as_tested():
    data = (
        D.assign(x=D.x.mask(D.index == 30), z=D.z.mask(D.unit == 5, 1.0))
        .sample(frac=1, random_state=0)
        .rename("r{}".format)
    )
    result = calpha.panel_slope_test("I(2 * y) ~ lag(x) + z + level", data, **PANEL, random="z")
    original, data.loc["r1", "y"] = data.y["r1"], 1e6  # a later edit is not what was tested
    rows = pickle.loads(pickle.dumps(result)).data
    assert (rows.index.equals(data.index), result.data.y["r1"]) == (True, original)
    assert rows.left_out.value_counts().to_dict() == result.dropped_by_reason
    assert (rows.left_out["r31"], rows["lag(x)"]["r2"]) == ("without a lag or lead", D.x[1])
    tested = rows[rows.left_out.isna()]
    assert_same(result, calpha.panel_slope_test("`I(2 * y)` ~ `lag(x)` + z + level", tested, **PANEL, random="z"))


@pytest.mark.parametrize("ending", ["csv", "tsv", "parquet"])
def test_saved_data_give_the_same_test(tmp_path, capsys, ending):
    source, saved = tmp_path / "a.csv", tmp_path / f"rows.{ending}"
    data = D.assign(level=D.level.replace("a", "=1+1"), spell=D.spell.mask(D.index == 3))[["level", "count", "spell"]]
    source.write_text(data.to_csv(index=False) + f"Total,{data['count'].sum()},{data.spell.sum()}\n")
    call = ["poisson", str(source), "count ~ level + poly(spell, 2)", "--json", "--save-data"]
    assert main([*call, str(saved)]) == 0
    rows = pd.read_parquet(saved) if ending == "parquet" else pd.read_csv(saved, sep={"csv": ",", "tsv": "\t"}[ending])
    assert rows.set_index("row").left_out.dropna().to_dict() == {
        5: "with missing values",
        362: "that are totals of other rows",
    }
    assert ("=1+1" in set(rows.level), rows["count"].iloc[-1]) == (ending == "parquet", data["count"].sum())
    again = calpha.poisson_test("count ~ level + `poly(spell, 2)[0]` + `poly(spell, 2)[1]`", rows[rows.left_out.isna()])
    assert again.statistic == pytest.approx(json.loads(capsys.readouterr().out)["statistic"])
    for target, message in {
        source: "overwrite",
        tmp_path / "a.doc": ".csv",
        tmp_path / "no/a.csv": "cannot write",
    }.items():
        assert main([*call, str(target)]) == 2
        assert message in capsys.readouterr().err


def test_a_plot_has_words_on_its_axes():
    firms = calpha.panel_slope_test(
        "inv ~ lag(value)", load("grunfeld"), entity="firm", time="year", robust=True, rng=0
    )
    slopes, null = firms.plot().axes
    assert (slopes.get_ylabel(), null.get_xlabel()) == ("firm", "C(α) statistic")
    assert sum(bar.get_height() for bar in null.patches) == np.count_nonzero(firms._null > 1e-9) < 600
    counts = calpha.poisson_test("lumpy ~ x", DATA, n_resamples=99, rng=0).plot()
    assert not any("second_moment" in text.get_text() for text in counts.findobj(Text))
