"""Plain functions as designs, looking at any replication, and adding a test to a finished study."""

import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calpha
import sims
from calpha import CalphaError
from sims.designs.effects import Effects
from sims.designs.hazard import Hazard
from sims.designs.location_scale import LocationScale
from sims.designs.panel import Panel
from sims.designs.poisson import Poisson
from sims.designs.regression import Regression
from sims.plugin import Normal, PoissonSample, Regressors, Statistic, panel_sample, poisson_sample, regression_sample
from tests.helpers import assert_rate, mixed_frame
from tests.sims import own

pytestmark = pytest.mark.usefixtures("sim")
ROOT = Path(__file__).parents[2]
run = partial(sims.run, replications=120, critical="asymptotic", n_jobs=1)

in_panel = partial(calpha.panel_slope_test, entity="unit", time="period")
panel_test = partial(in_panel, "y ~ x1 + x2")
ROBUST = {"robust": True, "n_resamples": 1}
SMALL = {"N": 12, "T": 12}
FRAME = mixed_frame().sample(frac=0.9, random_state=0).sort_index()
FRAME["past"] = FRAME.y.shift().where((FRAME.unit.diff() == 0) & (FRAME.year.diff() == 1))
of_units = partial(sims.FromData, data=FRAME, entity="unit", time="year")
# A design, and the public test of its data.
DESIGNS = {
    "panel": (own.panel, panel_test),
    "random gaps": (partial(own.panel, gaps=0.2), panel_test),
    "robust, random gaps": (partial(own.panel, gaps=0.05, robust=True), partial(panel_test, **ROBUST)),
    "regression": (own.regression, partial(calpha.regression_test, "y ~ x1 + x2")),
    "any length": (own.of_any_length, partial(calpha.regression_test, "y ~ x1 + x2")),
    "location": (own.location_scale, partial(calpha.location_scale_test, "y ~ 1", entity="unit")),
    "poisson": (own.poisson, partial(calpha.poisson_test, "y ~ x1")),
    "binomial": (own.binomial, partial(calpha.binomial_test, "y ~ x1", trials="trials")),
    "hazard": (own.hazard, partial(calpha.hazard_test, "Surv(y, event) ~ x1")),
    "stock moments": (Panel(**SMALL, cone="psd"), partial(panel_test, cone="psd")),
    "stock cce": (Panel(**SMALL, cce=True, gaps=0.1, errors="ma1"), partial(panel_test, cce=True)),
    "stock dynamic": (Panel(**SMALL, lag=0.5, robust=True), partial(in_panel, "y ~ x1 + x2 + x3", **ROBUST)),
    "stock regression": (
        Regression(robust=True),
        partial(calpha.regression_test, "y ~ x1 + x2", studentize=False, **ROBUST),
    ),
    "stock poisson": (Poisson(form="exponential"), partial(calpha.poisson_test, "y ~ x1")),
    "stock location": (
        LocationScale(k=1, robust=True),
        partial(calpha.location_scale_test, "y ~ x1", entity="unit", **ROBUST),
    ),
    "stock hazard": (Hazard(), partial(calpha.hazard_test, "Surv(y, event) ~ x1")),
    "stock groups": (
        Effects(N=30, T=4, random="slopes", robust=True),
        partial(calpha.poisson_test, "y ~ x1", entity="unit", random="x1", **ROBUST),
    ),
    "data: panel": (of_units("panel", "y ~ x + z"), panel_test),
    "data: cce": (of_units("panel", "y ~ x + z", cce=True), partial(panel_test, cce=True)),
    "data: dynamic": (of_units("panel", "y ~ x + past", robust=True), partial(panel_test, **ROBUST)),
    "data: location": (
        of_units("location-scale", "y ~ x"),
        partial(calpha.location_scale_test, "y ~ x1", entity="unit"),
    ),
    "data: regression": (
        sims.FromData("regression", "y ~ x + z", FRAME),
        partial(calpha.regression_test, "y ~ x1 + x2"),
    ),
    "data: poisson": (sims.FromData("poisson", "count ~ x", FRAME), partial(calpha.poisson_test, "y ~ x1")),
    "data: absorbed": (
        sims.FromData("poisson", "count ~ x | unit", FRAME),
        partial(calpha.poisson_test, "y ~ x1 | unit"),
    ),
    "data: cox": (
        sims.FromData("hazard", "spell ~ x", FRAME, entity="unit", baseline="cox"),
        partial(calpha.hazard_test, "Surv(y, event) ~ x1", entity="unit", baseline="cox"),
    ),
}


def assert_public(results, test, replications=(0, 117), **cell):
    draws = results.draws()
    for axis, value in cell.items():
        draws = draws[draws[axis] == value]
    for replication in replications:
        result = test(results.data(replication, **cell))
        found = draws[draws.replication == replication].set_index("test").statistic
        shared = found.index.intersection(list(result.tests))
        assert len(shared) >= 2
        assert found[shared].tolist() == pytest.approx([result.tests[name].statistic for name in shared], 1e-6, 1e-6)


@pytest.mark.parametrize(("design", "test"), DESIGNS.values(), ids=DESIGNS)
def test_the_public_test_gives_the_studys_statistic_on_a_replications_data(design, test):
    assert_public(run(design=design, grid={"h": 0.2}), test)


@pytest.mark.parametrize("paired", [None, "h"])
@pytest.mark.parametrize("name", ["panel", "stock moments"])
def test_stored_results_give_the_same_data_without_the_cache_or_a_lambda(name, paired):
    design, test = DESIGNS[name]
    tests = {"calpha": "calpha", "swamy": "swamy", "mine": lambda sample: own.mean_y(sample)}
    fresh = run(design=design, grid={"h": [0, 0.3], "N": [12, 15]}, paired=paired, tests=tests, cache=None, out="a")
    pd.testing.assert_frame_equal(sims.load("a").data(117, N=15, h=0.3), fresh.data(117, N=15, h=0.3))
    assert_public(fresh, test, N=15, h=0.3)


def test_data_are_refused_once_the_design_has_changed(monkeypatch):
    fresh = run(design=own.regression, grid={"h": [0, 1]}, out="a")
    monkeypatch.setattr(own, "regression_sample", lambda y, x: regression_sample(y**3, x))
    for results in (fresh, sims.load("a")):
        with pytest.raises(CalphaError, match="has changed since"):
            results.data(3, h=1)


def test_a_cell_and_a_replication_must_be_named_rightly():
    results = run(design=own.regression, grid={"h": [0, 1], "N": [30, 40]}, out="a")
    for message, (replication, cell) in {
        "that is 2 cells; give N too": (0, {"h": 0}),
        "no row has N=35; its values are 30, 40": (0, {"h": 0, "N": 35}),
        "unknown column of these results 'n'": (0, {"n": 30}),
        "from 0 to 119, not 120": (120, {"h": 0, "N": 30}),
        "not -1": (-1, {"h": 0, "N": 30}),
    }.items():
        with pytest.raises(CalphaError, match=message):
            results.data(replication, **cell)
    run(design=lambda rng, h=0.0: own.regression(rng), out="b")
    with pytest.raises(CalphaError, match="must be in a module that can be imported"):
        sims.load("b").data(0)


def test_a_plain_function_has_its_size_and_the_same_bytes_on_two_workers():
    options = {"grid": {"N": 40, "T": 15, "h": [0, 0.3]}, "tests": ["pesaran_yamagata", own.coin], "replications": 1500}
    alone = run(design=own.panel, **options, cache=None, out="a")
    run(design=own.panel, **options, cache=None, out="b", n_jobs=2)
    assert Path("a/results/panel.csv").read_bytes() == Path("b/results/panel.csv").read_bytes()
    draws = alone.draws()
    assert_rate(draws.query("h == 0 and test == 'pesaran_yamagata'").pvalue <= 0.05, 0.05)
    assert_rate(draws.query("test == 'coin'").pvalue <= 0.05, 0.05)
    assert draws.statistic.is_unique
    assert "Slopes that are N(1, h²)." in Path("a/results/report.html").read_text(encoding="utf-8")


def test_a_function_may_fill_one_array_again_and_return_any_sample():
    y = np.empty(30)

    def refilled(rng, h=0.0):
        y[:] = rng.poisson(3, 30)
        return poisson_sample(y)

    def of_a_class(rng, h=0.0):
        y[:] = rng.poisson(3, 30)
        return PoissonSample(y[None], Regressors(np.ones((1, 30))))

    for design in (refilled, of_a_class):
        results = run(design=design, tests=["second_moment", own.mean_y])
        assert results.table.N.tolist() == [30, 30]
        assert results.draws().query("test == 'mean_y'").statistic.iloc[57] == results.data(57).y.mean()
        assert results.data(57).y.tolist() != results.data(58).y.tolist()


def spoilt(rng, h=0.0, fault="none"):
    """Sound under the null, and else but for about one data set in 60."""
    y, x = rng.standard_normal(30), rng.standard_normal((30, 1))
    if h and y[0] > 2.1:
        if fault == "nan":
            y[4] = np.nan
        elif fault == "shape":
            x = x[1:]
        elif fault == "batch":
            y = np.stack([y, y])
        elif fault == "raise":
            raise KeyError("oops")
        elif fault == "tuple":
            return y, x
    return regression_sample(y, x)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("nan", r"y\[4\] is NaN"),
        ("shape", r"x has the shape \(29, 1\), but y has \(30,\)"),
        ("batch", "must return one data set"),
        ("raise", "KeyError: 'oops'"),
        ("tuple", "must return a sample.* not tuple"),
    ],
)
def test_a_fault_names_its_cell_and_its_replication(fault, message):
    options = {"design": spoilt, "paired": "fault", "replications": 400, "tests": [first_y]}
    sound = run(grid={"h": 1, "fault": "none"}, **options).draws()
    replication = sound[sound.statistic > 2.1].replication.iloc[0]
    with pytest.raises(
        CalphaError, match=rf"fault={fault}, N=30, h=1.0\) failed in replication {replication}: .*{message}"
    ):
        run(grid={"h": 1, "fault": fault}, **options)


def first_y(sample):
    return Statistic(sample.given.y[:, 0], Normal())


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (lambda rng, h=0.0: 1 / 0, {}, r"h=0.0\) failed in its replication 0: ZeroDivisionError"),
        (lambda rng, tau: None, {}, "no value is given for tau"),
        (lambda N=5: None, {}, "must take a random generator first"),
        (own.of_any_length, {"grid": {"N": [10]}}, "unknown grid axis 'N'"),
        (own.panel, {"grid": {"N": 10.5}}, "N must be a whole number"),
        (own.panel, {"grid": {"N": 10**9}}, "exceeds the memory limit"),
        (own.panel, {"paired": "rho"}, "unknown paired axis 'rho'"),
        (own.panel, {"tests": ["power_bound"]}, "a plain function has no density"),
        (lambda rng: panel_sample(np.ones((5, 6)), np.ones((5, 6))), {}, "the panel test refuses these data"),
        (own.panel, {"tests": ["swamy_joint"], "critical": "bootstrap"}, "swamy_joint is never resampled"),
        (Panel, {}, "must be an instance"),
    ],
)
def test_what_cannot_run_is_refused(design, options, message):
    with pytest.raises(CalphaError, match=message):
        run(design=design, **options)


def test_what_would_mislead_is_said(capsys):
    run(design=lambda rng, tau=0: own.regression(rng, h=tau), critical="size_corrected")
    run(design=Poisson(robust=True))
    said = capsys.readouterr().err
    assert "has no keyword h" in said
    assert "add bootstrap to study.critical" in said


def test_a_test_cannot_write_into_given_or_into_the_kernel():
    for write in (lambda sample: sample.given.y.fill(0), lambda sample: sample.y.fill(0)):
        with pytest.raises(CalphaError, match="writes into the sample"):
            run(design=own.panel, tests={"mine": write})


def test_a_rival_is_bootstrapped_on_the_resamples_own_data():
    """Its statistic has no law that we know, and depends on the errors' scale."""

    def design(rng, h=0.0):
        x = rng.standard_normal(50)
        return regression_sample(5 * x + 4 * rng.standard_normal(50), x)

    def rival(sample):
        y, x = sample.given.y, sample.given.x[..., 0]
        e = y - x * (x * y).sum(axis=1, keepdims=True) / (x * x).sum(axis=1, keepdims=True)
        return Statistic(((x**2 - (x**2).mean(axis=1, keepdims=True)) * e**2).mean(axis=1), None)

    row = run(design=design, tests=[rival], critical="bootstrap", replications=3000).table.iloc[0]
    assert abs(row.rate - 0.05) < 3.5 * row.mcse


CALLS = Path("calls")


def counted(sample):
    with CALLS.open("a") as file:
        file.write("x" * len(sample.given.y))
    return own.mean_y(sample)


@pytest.mark.parametrize("design", [own.regression, Regression(N=30)])
def test_adding_a_test_computes_that_test_only_and_moves_no_number(design, capsys):
    options = {"design": design, "grid": {"h": [0, 1]}, "paired": "h", "replications": 1000}
    options["critical"] = ["size_corrected", "bootstrap"]
    first = run(tests=["calpha", counted], **options).table
    calls = len(CALLS.read_text())
    more = {"tests": [own.coin, "calpha", "breusch_pagan", counted], "estimators": [own.intercept]}
    second = run(**more, **options)
    assert len(CALLS.read_text()) - calls < calls / 10  # the probes
    assert "only coin, breusch_pagan, the estimator intercept" in capsys.readouterr().err
    pd.testing.assert_frame_equal(second.table[second.table.test.isin(first.test)].reset_index(drop=True), first)
    cold = run(**more, **options, cache=None)
    pd.testing.assert_frame_equal(second.table, cold.table)
    pd.testing.assert_frame_equal(second.estimates, cold.estimates)
    capsys.readouterr()
    run(tests=["breusch_pagan"], estimators=[own.intercept], **options)
    assert re.match("0 blocks to compute", capsys.readouterr().err)


def test_combined_and_the_bound_can_be_added_later():
    options = {"design": Poisson(N=40, intercept=1), "grid": {"h": [0, 0.1]}, "critical": "size_corrected"}
    run(tests=["calpha"], **options)
    tests = ["combined", "power_bound"]
    pd.testing.assert_frame_equal(run(tests=tests, **options).table, run(tests=tests, cache=None, **options).table)


def test_a_generator_that_the_user_has_bound_is_left_alone():
    def told(sample, rng):
        return Statistic(np.full(len(sample.given.y), float(rng)), Normal())

    assert (run(design=own.regression, tests={"told": partial(told, rng=7)}).draws().statistic == 7).all()


def test_the_command_takes_a_function_an_estimator_and_a_list_of_grids(sim):
    sys.path.append(str(ROOT))
    sim(
        "study=figure2",
        "dgp._target_=tests.sims.own.regression",
        "grid=[{N:30,h:[0,1]},{N:[40],h:0.5}]",
        "paired=h",
        "estimators=sd,tests.sims.own.intercept",
        "replications=100",
        "out=a",
    )
    estimates = sims.load("a").estimates
    assert estimates[["N", "h"]].drop_duplicates().to_numpy().tolist() == [[30, 0], [30, 1], [40, 0.5]]
    assert estimates.estimator.unique().tolist() == ["sd", "intercept"]


def test_the_example_paper():
    script = ROOT / "examples/next_paper.py"
    imports = re.findall(r"^(?:from|import) ((?:sims|calpha)\S*)", script.read_text(encoding="utf-8"), re.M)
    assert imports == ["sims", "sims.plugin"]
    printed = subprocess.run([sys.executable, script, "200"], capture_output=True, check=True).stdout.decode()
    assert "What volatility adds" in printed
    assert r"\label{tab:rates}" in Path("next_paper/rates.tex").read_text(encoding="utf-8")
    assert "Coverage" in Path("next_paper/estimates.tex").read_text(encoding="utf-8")
    assert Path("next_paper/power.pdf").read_bytes().startswith(b"%PDF")
    sizes = sims.load("next_paper").table.query("h == 0 and critical == 'asymptotic' and volatility > 0")
    worst = sizes.groupby("test").rate.max()
    assert worst["wild"] < 0.3 < worst["pesaran_yamagata"]
