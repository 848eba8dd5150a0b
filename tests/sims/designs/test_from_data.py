"""Designs made of real data, judged by plain loops over the public tests."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import calpha
import sims
from calpha.cli import main
from calpha.models import MODELS
from calpha.models.panel.null import transformed
from tests.datasets import load
from tests.helpers import assert_rate, mixed_frame


def index(data, fit, names):
    return fit["Intercept"] + sum(fit[name] * data[name] for name in names)


def counts(data, fit, rng):
    return {"breaks": rng.poisson(np.exp(fit["Intercept"] + fit["wool[T.B]"] * (data.wool == "B")))}


def successes(data, fit, rng):
    return {"incidence": rng.binomial(data["size"], expit(index(data, fit, ["period"])))}


def spells(data, fit, rng):
    return {"time": (rng.exponential(size=len(data)) / np.exp(index(data, fit, ["karno"]))) ** (1 / fit["(shape)"])}


def panel(data, fit, rng):
    residuals = data.lemp - fit["lwage"] * data.lwage
    return {"lemp": residuals.groupby(data.firm).transform("std") * rng.standard_normal(len(data))}


CASES = {
    "poisson": ("warpbreaks", "breaks ~ wool", {}, counts),
    "binomial": ("cbpp", "incidence ~ period", {"trials": "size", "entity": "herd"}, successes),
    "hazard": ("veteran", "time ~ karno", {}, spells),
    "regression": ("mtcars", "mpg ~ wt + hp", {}, lambda data, _, rng: {"mpg": rng.normal(size=len(data))}),
    "location-scale": (
        "chickwts",
        "weight ~ 1",
        {"entity": "feed"},
        lambda data, _, rng: {"weight": rng.normal(size=len(data))},
    ),
    "panel": ("empl_uk", "lemp ~ lwage", {"entity": "firm", "time": "year"}, panel),
}


@pytest.mark.parametrize("model", CASES)
def test_the_critical_value_holds_in_a_plain_loop(model):
    (name, formula, options, draw), test = CASES[model], MODELS[model].load()
    data, rng = load(name), np.random.default_rng(0)
    design = sims.FromData(model, formula, data, h=0, **options)
    table = sims.run(
        design=design, levels=0.2, critical="size_corrected", replications=8000, n_jobs=1, cache=None
    ).table
    data, fit = (
        data[[column for column in data if column in f"{formula} {options}"]],
        test(formula, data, **options).coefficients,
    )
    samples = [data.assign(**draw(data, fit, rng)) for _ in range(300)]
    null = [test(formula, sample, totals="keep", **options).statistic for sample in samples]
    assert_rate(np.array(null) > table.critical_value[0], 0.2)


def test_h_is_in_the_units_of_the_result():
    data = mixed_frame(units=200)
    design = sims.FromData("poisson", "count ~ x", data, h=0.12)
    power = sims.run(
        design=design, critical="size_corrected", tests="second_moment", replications=2000, n_jobs=1, cache=None
    )
    assert power.table.rate[0] == pytest.approx(
        calpha.local_power(calpha.poisson_test("count ~ x", data), 0.12), abs=0.05
    )


@pytest.mark.parametrize(
    "options", [{"cce": True}, {"time_effects": True, "controls": "z"}, {"robust": True, "cce": True}]
)
def test_a_panel_is_made_again_as_the_test_would_make_it(options):
    options |= {"entity": "unit", "time": "year"}
    data = mixed_frame().sample(frac=0.95, random_state=0)
    null = sims.FromData("panel", "y ~ x + lag(y)", data, **options).prepared.null
    same = null.source.with_errors(null.source.null, null.source.null.errors)
    again = (
        null.sample.with_errors(null.source.null, null.source.null.errors)
        if "robust" in options
        else transformed(same, like=null.sample)
    )
    expected = calpha.panel_slope_test("y ~ x + lag(y)", data, n_resamples=1, **options)
    assert again.statistic("calpha").value[0] == pytest.approx(expected.statistic)


FIRMS = [
    "study=from_data",
    "dgp.model=panel",
    "dgp.data=my firms.csv",
    "dgp.entity=firm",
    "dgp.time=year",
    "replications=400",
]


def test_the_command_picks_h_reports_the_observed_value_and_tracks_the_content(sim):
    data, formula = load("grunfeld"), "dgp.formula=inv ~ pmax(value, 1) + I((capital + 1)^1)"
    data.to_csv("my firms.csv")
    sim(*FIRMS, formula, "out=.")
    power = pd.read_csv("results/from_data.csv").query("test == 'calpha' and critical == 'size_corrected'").rate
    assert (power.iloc[1] < 0.4, power.iloc[-1] > 0.9, len(power)) == (True, True, 9)
    row, observed = (
        pd.read_csv("results/from_data_table.csv").iloc[0],
        calpha.panel_slope_test("inv ~ value + capital", data, entity="firm"),
    )
    assert row.observed == pytest.approx(observed.statistic)
    assert f"{row.observed:.3f}" in sim.printed
    assert f"80% power needs h = {row.detectable:.3g}" in Path("results/report.html").read_text()
    assert len(sims.load(".").draws()) == 9 * 4 * 400
    assert sim(*FIRMS, formula, "study.figure=''").startswith("0 blocks")
    data.assign(inv=data.inv.mask(data.index == 3, 1.0)).to_csv("my firms.csv")
    assert ", 0 in the cache" in sim(*FIRMS, formula, "study.figure=''")


@pytest.mark.parametrize("formula", ["inv ~ valeu", "inv ~ value + (1 | firm)", "inv ~ C(year, 'x')"])
def test_a_bad_formula_is_refused_in_calphas_words(sim, capsys, formula):
    load("grunfeld").to_csv("my firms.csv")
    main(["panel", "my firms.csv", formula, "--entity", "firm", "--time", "year"])
    said = capsys.readouterr().err.removeprefix("calpha: ")
    assert sim(*FIRMS, f"dgp.formula={formula}", status=2).endswith(said)
    assert [path.name for path in Path().iterdir()] == ["my firms.csv"]


def test_options_and_laws_that_the_model_lacks_are_refused():
    for options, message in [({"cce": True}, "option of poisson"), ({"errors": "t"}, "error law")]:
        with pytest.raises(calpha.CalphaError, match=message):
            sims.FromData("poisson", "count ~ x", mixed_frame(), **options)


def test_an_override_that_a_finished_design_cannot_honour_is_refused():
    design = sims.FromData("regression", "y ~ x + z", mixed_frame(), random=["x"], h=0)
    options = {"design": design, "replications": 100, "n_jobs": 1, "cache": None}
    assert len(sims.run("dgp.errors=t", **options).table)
    with pytest.raises(calpha.CalphaError, match=r"dgp\.formula cannot change"):
        sims.run("dgp.formula=y ~ z", **options)
