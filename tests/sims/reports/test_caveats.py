"""No table or figure shows a rate without what qualifies it: failures, and a curve that is no bound."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import sims
from sims.designs.panel import Panel
from sims.designs.poisson import Poisson
from sims.designs.regression import Regression
from sims.plugin import Normal, Statistic
from sims.reports import plots
from sims.storage import store
from tests.sims.engine.test_envelope import Raised

pytestmark = pytest.mark.usefixtures("sim")
HERE = {"n_jobs": 1, "cache": None, "replications": 1000}
COUNTS = {"design": Poisson(N=30), "grid": {"h": [0, 0.05]}, **HERE}


def flaky(sample):
    """It fails in three of every five data sets of a block."""
    value = sample.statistic("calpha").value
    return Statistic(np.where(np.arange(len(value)) % 5 < 3, np.nan, value), Normal())


def words(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


@pytest.fixture
def figures_drawn(monkeypatch):
    """The words in each figure that is written."""
    drawn, figure = [], plots.Plot.figure
    monkeypatch.setattr(plots.Plot, "figure", lambda *given: drawn.append(words(figure(*given))) or figure(*given))
    return drawn


@pytest.mark.parametrize("report", ["power", "critical_values", "from_data", "differences", "table1"])
def test_every_table_and_figure_states_failures(report, figures_drawn):
    options = {**COUNTS, "tests": ["calpha", flaky, "power_bound"], "out": "."}
    results = sims.run(f"study.report={report}", "study.baseline=calpha", **options)
    assert store.load(Path("results"), "poisson").config["report"] == report
    assert results.table.query("test == 'flaky'").failed.unique().tolist() == [600]
    files = [path for path in Path("results").iterdir() if path.suffix in (".md", ".tex", ".html")]
    texts = {path.name: path.read_text(encoding="utf-8") for path in files if path.name != "README.md"}
    for text in [*texts.values(), *figures_drawn, " ".join(repr(results).split()), results._repr_html_()]:
        assert re.search("flaky failed in up to 600 of 1,000 replications", text)
    assert len(texts) >= 3
    assert figures_drawn
    for table in Path("results").glob("*.csv"):
        failed = pd.read_csv(table).groupby("test").failed.max()
        assert (failed.pop("flaky"), failed.max()) == (600, 0)


def test_only_the_rates_with_failures_are_marked():
    sims.run("study.figure=''", **COUNTS, tests=["calpha", flaky], critical="asymptotic", out=".")
    row = Path("results/poisson.md").read_text(encoding="utf-8").splitlines()[-1]
    assert ["†" in cell for cell in row.split("|")[2:-1]] == [False, True, False, True]
    assert Path("results/poisson.tex").read_text().count(r"\dag") == 3


def test_so_does_every_plot_from_python_that_shows_the_test():
    results = sims.run(**COUNTS, tests=["calpha", flaky])
    for arguments in [(), ("difference", "calpha", "flaky"), ("qq",)]:
        for ax in (None, Figure().add_subplot()):
            assert "flaky failed in up to 600" in words(results.plot(*arguments, ax=ax))
    assert "failed" not in words(results.plot("power", "calpha"))
    assert results.difference("calpha", "flaky").failed.unique().tolist() == [600]


def test_a_test_that_always_fails_is_reported_and_wins_nothing():
    def hopeless(sample):
        return Statistic(np.full(len(sample.y), np.nan), Normal())

    shown = " ".join(repr(sims.run(**COUNTS, tests=[hopeless, "calpha"], out=".")).split())
    assert "hopeless failed in up to 1,000 of 1,000" in shown
    assert "has the most" not in shown


def test_the_failed_resamples_of_a_full_bootstrap_are_counted():
    def shy(sample):
        return Statistic(np.where(sample.y[:, 0] % 4 == 0, np.nan, sample.y[:, 1]), None)

    rows = sims.run("study.resamples=19", **COUNTS, tests=[shy], critical="bootstrap").table
    assert (rows.failed_reference / 19 / (1000 - rows.failed)).tolist() == pytest.approx([0.25, 0.25], abs=0.015)


@pytest.mark.parametrize(
    ("critical", "power"),
    [
        (["asymptotic", "size_corrected", "bootstrap"], "size-corrected power"),
        (["asymptotic"], "power (not corrected for size)"),
    ],
)
def test_the_headline_says_by_which_power_it_ranks(critical, power):
    def reckless(sample):
        """It always rejects, and knows nothing of y."""
        return Statistic(sample.xx[:, 0, 0, 0] + 9, Normal())

    options = {"design": Panel(N=20, T=10), "grid": {"h": [0, 1]}, "tests": ["calpha", reckless], **HERE}
    winner = "C(α)" if "size_corrected" in critical else "the reckless test"
    assert f"{winner} has the most {power}." in " ".join(repr(sims.run(critical=critical, **options)).split())
    assert f"in {power} is" in " ".join(repr(sims.run("study.baseline=calpha", critical=critical, **options)).split())


@pytest.mark.parametrize(
    ("design", "h"),
    [
        (Regression(N=200, errors="t"), 5),
        (Regression(N=100, mixing="two_point"), 5),
        (Poisson(N=30, intercept=1, slope=0.3, form="exponential", scale=1, mixing="two_group"), 2),
    ],
)
def test_where_the_plug_in_test_breaks_down_everything_says_so(design, h, capsys, figures_drawn):
    options = {"design": design, "grid": {"h": [0, 0.3, h]}, "critical": "size_corrected", "out": ".", **HERE}
    results = sims.run("study.baseline=calpha", tests=["calpha", "point_optimal", "power_bound"], **options)
    power = results.table.set_index(["h", "test"]).rate[h]
    assert power["point_optimal"] < 0.2 < 0.9 < power["calpha"] <= power["power_bound"]
    tables = [path.read_text(encoding="utf-8") for path in Path("results").glob("*.md") if path.stem != "README"]
    for text in [capsys.readouterr().err, *tables, *figures_drawn, " ".join(repr(results).split())]:
        assert f"point_optimal is not a bound here: at h = {h}" in text
        assert "power_bound is not" not in text
    gaps = next(Path("results").glob("*_gaps.md")).read_text(encoding="utf-8").splitlines()
    assert [line.endswith("|  |  |") for line in gaps[-2:]] == [False, True]  # the gap is no longer split in two


def test_it_is_found_out_with_no_other_test_beside_it(capsys):
    sims.run(design=Regression(N=200, errors="t"), grid={"h": [0, 10]}, tests=["point_optimal"], **HERE)
    assert "point_optimal is not a bound here" in capsys.readouterr().err


@dataclass(frozen=True, kw_only=True)
class WrongDensity(Raised):
    def log_likelihood_ratio(self, sample):
        return super().log_likelihood_ratio(sample.__class__(sample.y[:, :1], sample.X))


def test_a_bound_that_a_test_beats_is_not_called_one(figures_drawn):
    def total(sample):
        return Statistic(sample.y.sum(axis=1), None)

    options = {"grid": {"h": [0, 0.2, 0.5]}, "tests": [total, "power_bound"], "critical": "size_corrected", **HERE}
    for design, is_one in [(Raised(N=30), True), (WrongDensity(N=30), False)]:
        sims.run("study.baseline=total", design=design, out=str(is_one), **options)
        page = Path(f"{is_one}/results/report.html").read_text(encoding="utf-8")
        claims = ["No test of the same size can pass", "Power bound", "Gaps to the power bound"]
        assert [claim in page for claim in claims] == [is_one] * 3
        assert ("power_bound is not a bound here" in page, "Power bound" in figures_drawn[-1]) == (not is_one, is_one)
