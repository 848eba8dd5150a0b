"""Reports follow any grid, come from stored results alone, and keep users' text as text."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from calpha.core.cone import Cone
from calpha.core.limit import LimitExperiment
from calpha.core.score import Score
from sims.engine.printed import printed_statistic
from sims.reports import captions
from sims.reports.comparison import beside_printed
from sims.reports.figures import power_figures
from sims.reports.latex import latex
from sims.reports.looks import LOOKS
from sims.reports.markup import Table
from sims.storage import store
from sims.study import ENVELOPES

RESULTS = Path(__file__).resolve().parents[3] / "results"
QUICK = ["study=panel_curves", "dgp=panel_normal", "study.grid.N=[10]", "study.grid.T=[6]", "replications=100", "out=."]


def outputs():
    return {path: path.read_bytes() for folder in ("results", "figures") for path in Path(folder).iterdir()}


@pytest.mark.parametrize(
    ("grid", "x", "panels"),
    [
        ("h=[0.1]", "h", [1]),
        ("h=[0.1] N=[10,20,30]", "N", [1]),
        ("h=[0] errors=[normal,t] k=[1]", "errors", [1]),
        ("h=[0,0.1,0.2] k=[1,2] mixing=[normal,skewed] fixed_design=[true,false]", "h", [8]),
        ("h=[0,0.1,0.2] T=[5,6,7,8,9,10,11] k=[1,2]", "h", [12, 2]),
    ],
)
def test_figures_follow_the_grid(sim, grid, x, panels):
    sim(*QUICK, *(f"study.grid.{axis}" for axis in grid.split()))
    stored = store.load(Path("results"), "panel_curves")
    plots = power_figures(stored)
    assert [len(plot.panels) for plot in plots] == panels
    assert {panel.x for plot in plots for panel in plot.panels} == {x}
    assert sum(len(panel.rows) for plot in plots for panel in plot.panels) == len(stored.table) / 2
    assert len(list(Path("figures").iterdir())) == 2 * len(panels)


def test_a_redraw_restores_every_byte_without_simulating(sim):
    sim(
        "study=critical_values",
        "study.grid.N=[20,30]",
        "study.grid.T=[6]",
        "levels=[0.05,0.1]",
        "replications=100",
        "out=.",
    )
    before = outputs()
    wide, tidy = pd.read_csv("results/critical_values_table.csv"), pd.read_csv("results/critical_values.csv")
    both = wide.merge(tidy.query("critical == 'size_corrected'"), on=["dgp", "N", "T", "test", "level"])
    assert both.simulated.tolist() == both.critical_value.tolist()
    assert len(both) == len(wide)
    stored = {Path(f"results/critical_values{ending}") for ending in (".csv", ".json", "_by_level.csv")}
    for path in set(before) - stored:
        path.unlink()
    assert "blocks" not in sim("redraw=true")
    assert outputs() == before


def test_a_study_of_critical_values_prints_them(sim):
    sim("study=table1", "study.report=critical_values", "N=20", "T=6", "h=0", "replications=200", "out=.")
    printed = " ".join(sim.printed.split())
    stored = pd.read_csv("results/panel_table.csv").set_index(["test", "critical"])
    for test in ("calpha", "pesaran_yamagata"):
        limit, simulated = stored.loc[test, "asymptotic"], stored.loc[test, "size_corrected"]
        assert f"5% {limit.critical_value:.3f} {simulated.critical_value:.3f} {limit.rate:.3f}" in printed


def test_only_the_papers_design_is_compared_with_the_paper(sim):
    run = [
        "study=panel_table",
        "study.grid.N=[30,31]",
        "study.grid.T=[20]",
        "replications=100",
        "study.figure=''",
        "out=.",
    ]
    sim(*run, "study.grid.k=[2,3]")
    both = beside_printed(store.load(Path("results"), "panel_table"))
    assert both.printed.tolist() == [0.053, 0.040, 0.032, 0.064, 0.072, 0.055]
    assert set(both.k) == {2}
    sim(*run, "study.dgps.panel_normal.x_sd=1")
    assert "Comparison with the paper" not in Path("results/report.html").read_text()
    assert not Path("results/table1_comparison.md").exists()


def test_users_text_stays_text(sim):
    Path("my_design.py").write_text(
        "from dataclasses import dataclass\nfrom sims.designs.panel import Panel\n"
        "@dataclass(frozen=True, kw_only=True)\nclass Mine(Panel):\n    tag: str = ''\n"
    )
    sim(
        *QUICK,
        "dgp._target_=my_design.Mine",
        "study.grid.h=[0]",
        "study.title='<script>'",
        r"study.grid.tag=['=1+1','$\oops$<i>','NA']",
    )
    assert set(store.load(Path("results"), "panel_curves").table.tag) == {"=1+1", r"$\oops$<i>", "NA"}
    assert ",'=1+1," in Path("results/panel_curves.csv").read_text()
    page = Path("results/report.html").read_text()
    assert "<script>" not in page
    assert "&lt;i&gt;" in page
    assert not re.search(r'(src|href)="(?!data:|#|panel_curves.csv)', page)


def test_markup():
    table = Table("50% & more", [("", "a_b"), ("C(α)", "x|y")], [["[1]", r"$\x"]])
    assert table.markdown().splitlines()[2:] == [r"| a_b | C(α): x\|y |", "| ---: | ---: |", r"| \[1\] | \$\\x |"]
    for part in [r"50\% \& more", r"a\_b", r"C($\alpha$)", r"{[}1] & \$\textbackslash{}x", r"\cmidrule(lr){2-2}"]:
        assert part in latex(table)


def test_results_in_format_1_still_open(sim):
    """The files in format_1/ are never made again: they stand for what users have stored."""
    shutil.copytree(Path(__file__).with_name("format_1"), "results")
    sim("redraw=true")
    stored = store.load(Path("results"), "panel_table")
    assert stored.table.rate.tolist() == pd.read_csv("results/panel_table.csv").rate.tolist()
    assert f"{stored.table.rate[0]:.3f}" in Path("results/table1.md").read_text()
    manifest = Path("results/panel_table.json")
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 99'))
    assert "a later calpha" in sim("redraw=true", status=2)


def test_only_the_papers_settings_earn_its_numbers(sim):
    sim("study=breusch_pagan", "study.grid.errors=[t]", "h=[0,1]", "dgp.k=3", "replications=100", "out=.")
    for text in (Path("results", name).read_text() for name in ("breusch_pagan.md", "report.html", "README.md")):
        assert "Figure 2" not in text
        assert all(change in text for change in ("errors = t", "k = 3", "replications = 100", "h = 0, 1"))
    assert Path("figures/figure2.png").exists()
    assert captions.title(store.load(RESULTS, "breusch_pagan")).startswith("Figure 2: ")


def test_each_study_shows_the_command_for_it_alone_and_the_guide_lists_every_file():
    page, guide = ((RESULTS / name).read_text() for name in ("report.html", "README.md"))
    assert all(f"<pre>calpha-sim study={name}</pre>" in page for name in store.names(RESULTS))
    listed = {(RESULTS / link).resolve() for link in re.findall(r"\]\((.+?)\)", guide)}
    assert listed == {*RESULTS.glob("*.*"), *(RESULTS.parent / "figures").iterdir()} - {RESULTS / "README.md"}


def test_no_two_tests_look_alike_in_grey():
    _, dashes, markers = zip(*(look for test, look in LOOKS.items() if test not in ENVELOPES), strict=True)
    assert len(set(dashes)) == len(set(markers)) == len(markers)


def test_theorem_4_as_printed_is_the_projection_only_where_rho_is_positive():
    values = np.random.default_rng(0).standard_normal((2000, 3))
    for rho, same in [(0.4, True), (-0.4, False)]:
        score = Score(values, np.array([[[1, rho, 0], [rho, 1, 0], [0, 0, 1]]]))
        printed, projected = printed_statistic(score), LimitExperiment.of(score, Cone.of(2)).calpha().value
        assert np.allclose(printed, projected) == same
        assert (printed <= projected + 1e-9).mean() > 0.8
