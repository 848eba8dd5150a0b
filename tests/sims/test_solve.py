"""sims.solve, against the z test's known answer and against plain runs."""

import re
from functools import partial

import numpy as np
import pytest
from scipy import stats

import sims
from calpha import CalphaError
from sims.plugin import Normal, Statistic
from tests.helpers import mixed_frame
from tests.sims import own
from tests.sims.known import ZTest

pytestmark = pytest.mark.usefixtures("sim")
solve = partial(sims.solve, n_jobs=1, cache=None)
SHIFT = stats.norm.isf(0.05) + stats.norm.ppf(0.8)


@pytest.mark.parametrize(
    ("asked", "answer"),
    [
        ({"design": ZTest(h=0.2)}, (SHIFT / 0.2) ** 2),
        ({"design": ZTest(), "vary": "h", "between": (0, 1)}, SHIFT / 10),
    ],
)
def test_the_interval_covers_the_answer_of_a_z_test_at_least_90_times_in_100(asked, answer):
    found = np.array(
        [(each.low, each.high) for each in (solve(**asked, replications=2000, seed=s) for s in range(100))]
    )
    assert np.sum((found[:, 0] <= answer) & (answer <= found[:, 1])) >= 90
    assert np.median(found[:, 1] / found[:, 0]) < 1.25


@pytest.mark.parametrize(
    ("overrides", "asked", "fixed"),
    [
        (["study=panel_table"], {"vary": "T", "between": (5, 200)}, {"N": [30], "h": [0.3]}),
        ([], {"design": own.poisson, "power": 0.6}, {"h": [0.3]}),
        (
            [],
            {"design": sims.FromData("poisson", "count ~ x + (1 | unit)", mixed_frame()), "between": (3, 200)},
            {"h": [0.12]},
        ),
    ],
    ids=["stock", "own", "from data"],
)
def test_a_plain_run_at_the_answer_has_the_power(overrides, asked, fixed):
    found = solve(*overrides, grid=fixed, replications=1500, **asked)
    assert (found.low <= found.value <= found.high, type(found.value)) == (True, int)
    grid, design = {**fixed, asked.get("vary", "N"): [found.value]}, asked.get("design")
    plain = {"tests": ["calpha"], "critical": "size_corrected", "replications": 3000, "seed": 1, "n_jobs": 1}
    table = sims.run(*overrides, design=design, grid=grid, **plain).table
    assert table.rate.item() == pytest.approx(asked.get("power", 0.8), abs=0.06)


def test_an_own_test_can_be_solved_for():
    def halved(sample):
        return Statistic(sample.values / 2, Normal())

    found = solve(design=ZTest(h=0.2), test=halved, replications=2000)
    assert found.value == solve(design=ZTest(h=0.2), replications=2000).value  # since power is size-corrected
    assert repr(found).startswith("For a size-corrected power of 0.8 at the 5% level, halved needs N = ")


def test_mcse_sets_the_width_of_the_interval():
    rough, fine = (solve(design=ZTest(h=0.2), mcse=mcse) for mcse in (0.02, 0.004))
    assert 2 * (fine.high - fine.low) < rough.high - rough.low


@pytest.mark.parametrize("between", [(10, 40), (400, 900)])
def test_a_target_out_of_reach_gets_the_power_at_each_end(between):
    with pytest.raises(CalphaError, match="does not rise through") as caught:
        solve(design=ZTest(h=0.2), between=between)
    ends = np.array(re.findall(r"([\d.]+) at N = (\d+)", str(caught.value)), dtype=float)
    assert ends[:, 1].tolist() == list(between)
    assert ends[:, 0] == pytest.approx(stats.norm.sf(1.645 - 0.2 * np.sqrt(between)), abs=0.1)


def test_the_command_gives_the_same_answer_and_stores_it(sim, tmp_path):
    study = ("study=panel_table", "T=20", "h=0.3", "replications=1000")
    found = solve(*study, between=(10, 300), power=0.7)
    sim(*study, "solve=N", "solve.between=10,300", "solve.power=0.7", "out=here")
    assert repr(found) in " ".join(sim.printed.split())
    assert f"needs N = {found.value}" in (tmp_path / "here/results/report.html").read_text()
    assert sims.load("here").table.rate.tolist() == found.results.table.rate.tolist()


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"vary": "rho"}, "value of vary"),
        ({"vary": "h"}, "`between` must be"),
        ({"between": (50, 20)}, "`between` must be"),
        ({"between": (20.5, 90)}, "each end of the range of N"),
        ({"power": 0.05}, "power must lie between the level"),
        ({"power": 80}, "power must lie between the level"),
        ({"test": "nothing"}, "nothing"),
        ({"grid": {"h": [0]}}, "give one value of h"),
        ({"grid": {"h": [0.1, 0.2]}}, "a single value of h"),
        ({"levels": [0.01, 0.05]}, "a single value of levels"),
        ({"replicates": 10}, "keyword of sims.solve"),
    ],
)
def test_a_question_without_one_answer_is_refused(asked, message):
    with pytest.raises(CalphaError, match=message):
        solve(design=ZTest(h=0.2), **asked)
