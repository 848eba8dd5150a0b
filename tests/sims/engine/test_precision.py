"""mcse=: each cell is replicated until its rates are precise enough."""

import re
from functools import partial

import pandas as pd
import pytest

import sims
from calpha import CalphaError
from tests.sims import own

pytestmark = pytest.mark.usefixtures("sim")
STUDY = ("study=poisson", "~study.dgps.poisson_sqrt", "N=50", "tests=second_moment")
run = partial(sims.run, *STUDY, grid={"h": [0, 0.04, 0.3]}, levels=0.05, n_jobs=1, cache=None)
MEASURES = ["rate", "mcse", "critical_value"]


def counts(results):
    return results.table.groupby("h").replications.max()


def test_every_rate_is_as_precise_as_was_asked_and_a_power_near_1_stops_early():
    results = run(mcse=0.006, replications=50_000)
    assert results.table.mcse.max() <= 0.006
    assert counts(results)[0.3] < counts(results)[0] < counts(results)[0.04]
    assert results.table.query("h == 0.04").mcse.max() > 0.005  # so little is wasted
    assert "ceiling" not in repr(results)


def test_the_error_of_a_simulated_critical_value_counts():
    simulated, known = (counts(run(mcse=0.008, critical=kind))[0.04] for kind in ("size_corrected", "asymptotic"))
    assert simulated > 1.3 * known


def test_the_stated_error_is_the_spread_over_seeds():
    cell = partial(run, grid={"h": [0.04], "fixed_design": [False]}, critical="size_corrected", mcse=0.015)
    assert 0.011 < pd.concat(cell(seed=seed).table for seed in range(40)).rate.std() < 0.019


def test_a_cell_is_that_of_a_plain_run_with_its_count():
    results = run(mcse=0.01)
    for h, count in counts(results).items():
        plain, its_rows = run(replications=int(count)).table, results.table.h == h
        pd.testing.assert_frame_equal(results.table.loc[its_rows, MEASURES], plain.loc[its_rows, MEASURES])


def test_the_result_does_not_depend_on_the_workers():
    pd.testing.assert_frame_equal(run(mcse=0.01).table, run(mcse=0.01, n_jobs=2).table)


def test_a_stricter_target_draws_only_what_is_missing(capsys):
    def blocks_drawn(**keywords):
        table = run(**keywords).table
        return table, sum(map(int, re.findall(r"(\d+) blocks? to compute", capsys.readouterr().err)))

    fresh, every_block = blocks_drawn(mcse=0.005)
    _, at_first = blocks_drawn(mcse=0.01, cache="blocks")
    table, later = blocks_drawn(mcse=0.005, cache="blocks")
    assert (at_first > 0, later) == (True, every_block - at_first)
    pd.testing.assert_frame_equal(table, fresh)


def test_the_cells_that_hit_the_ceiling_are_named(tmp_path):
    results = run(mcse=0.008, replications=2000, out=tmp_path)
    assert counts(results).max() == 2000
    for text in (repr(results), (tmp_path / "results/report.html").read_text()):
        assert "1 of the 3 cells hit the ceiling of 2,000" in " ".join(text.split())
        assert "N=50, h=0.04" in text


def test_stored_results_give_back_each_cells_own_draws(tmp_path):
    results = run(mcse=0.01, out=tmp_path)
    loaded = sims.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.table, results.table)
    assert loaded.draws().groupby("h").size().tolist() == counts(results).tolist()


def test_a_coverage_is_a_rate_too():
    results = sims.run(design=own.regression, tests=[], estimators=[own.intercept], mcse=0.008, n_jobs=1)
    assert 0.005 < results.estimates.coverage_mcse.max() <= 0.008


def test_the_command_takes_it(sim):
    sim(*STUDY, "h=0.04", "mcse=0.02", "out=here")
    assert 0.01 < sims.load("here").table.mcse.max() <= 0.02


@pytest.mark.parametrize("mcse", [0, -0.01, 2, "fine", float("nan")])
def test_a_target_that_is_none_is_refused(mcse):
    with pytest.raises(CalphaError, match="mcse"):
        run(mcse=mcse)
