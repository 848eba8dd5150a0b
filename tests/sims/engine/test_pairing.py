"""Cells that share their random numbers, and the contrasts between them."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest

import sims
from calpha import CalphaError
from sims.designs.effects import Effects
from sims.designs.hazard import Hazard
from sims.designs.location_scale import LocationScale
from sims.designs.panel import Panel
from sims.designs.poisson import Poisson
from sims.designs.regression import Regression
from sims.plugin import Design, Normal, Statistic, regression_sample
from tests.helpers import mixed_frame
from tests.sims import own

pytestmark = pytest.mark.usefixtures("sim")
run = partial(sims.run, critical="asymptotic", n_jobs=1, replications=300, cache=None)
SMALL = {"N": 12, "T": 10}


@dataclass(frozen=True, kw_only=True)
class Skipping(Design):
    """It draws no slopes under the null, so its batches fall out of step."""

    def sampler(self, fixed):
        x = fixed.standard_normal(self.N)

        def draw(rng, size):
            y = np.empty((size, self.N))
            for row in y:
                row[:] = rng.standard_normal(self.N) + (self.h * x * rng.standard_normal(self.N) if self.h else 0)
            return regression_sample(y, x)

        return draw


def by(results, axis):
    return results.draws().pivot_table("statistic", ["test", "replication"], axis)


def test_a_test_that_ignores_an_option_has_the_same_statistics_across_it():
    frame = sims.FromData("panel", "y ~ x + z", mixed_frame(), entity="unit", time="year")
    for design in (Panel(**SMALL), own.panel, frame):
        options = {"design": design, "grid": {"correlated": [True, False], "h": 0.2}, "tests": ["pesaran_yamagata"]}
        paired = run(**options, paired="correlated", critical=["asymptotic", "size_corrected"])
        assert (paired.contrast("correlated", True, False)[["difference", "mcse"]] == 0).all(axis=None)
        assert (run(**options).contrast("correlated", True, False).mcse > 0.01).all()


@pytest.mark.parametrize(("axis", "values"), [("robust", [False, True]), ("factors", ["none", "cce"])])
def test_an_option_that_needs_the_rows_is_paired_with_rows(axis, values):
    results = run(design=Panel(**SMALL), grid={axis: values}, paired=axis, replications=10)
    pd.testing.assert_frame_equal(*(results.data(7, **{axis: value}) for value in values))


DESIGNS = [
    Panel(**SMALL),
    Panel(**SMALL, errors="t", gaps=0.1),
    Regression(mixing="skewed"),
    Poisson(N=300),
    Poisson(mixing="normal", form="exponential"),
    LocationScale(),
    Hazard(),
    Effects(N=30, T=3),
    Skipping(N=20),
    own.regression,
]


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: type(design).__name__)
def test_a_replication_stays_with_its_own_across_h(design):
    """A tiny h leaves each data set nearly as it is, to the end of the block."""
    results = run(design=design, grid={"h": [0, 1e-6]}, paired="h", tests=["calpha"], replications=1000)
    null, near = by(results, "h").to_numpy().T
    assert np.mean(np.abs(null - near) < 0.2) > 0.97 or np.corrcoef(null, near)[0, 1] > 0.97


@pytest.mark.parametrize("design", DESIGNS[:4], ids=lambda design: type(design).__name__)
def test_pairing_leaves_the_rates_as_they_are(design):
    options = {"design": design, "grid": {"h": "auto"}, "replications": 2000, "tests": ["calpha"]}
    paired, unpaired = run(**options, paired="h").table, run(**options).table
    assert paired.rate.max() > 0.5
    assert (abs(paired.rate - unpaired.rate) <= 4 * np.hypot(paired.mcse, unpaired.mcse) + 0.002).all()


def test_paired_sizes_share_no_numbers_between_different_replications():
    def first_y(sample):
        return Statistic(sample.given.y[:, 0], Normal())

    statistics = by(run(design=Skipping(), grid={"N": [10, 2500]}, paired="N", tests=[first_y]), "N")
    assert (statistics[10] == statistics[2500]).all()


def test_a_cell_is_the_same_whether_or_not_it_shares_its_task(monkeypatch):
    options = {
        "design": Panel(**SMALL),
        "paired": "h",
        "replications": 2000,
        "tests": ["calpha", "power_bound", own.coin],
    }
    options["critical"] = ["size_corrected", "bootstrap"]
    alone = run(grid={"h": 0.3}, **options, cache="blocks").table
    monkeypatch.setattr("sims.engine.cache.SHELVED_IN_MEMORY", 1)
    together = [run(grid={"h": [0, 0.3, 0.5]}, **options, **how).table for how in ({"n_jobs": 2}, {"cache": "blocks"})]
    pd.testing.assert_frame_equal(*together)
    pd.testing.assert_frame_equal(together[0].query("h == 0.3").reset_index(drop=True), alone)


def test_h_is_drawn_once(monkeypatch):
    calls = []
    wishart = Panel._wishart
    monkeypatch.setattr(Panel, "_wishart", lambda *arguments: calls.append(arguments[2]) or wishart(*arguments))
    run(design=Panel(**SMALL), grid={"h": [0, 0.1, 0.2, 0.3]}, paired="h", replications=1000)
    assert 1000 <= sum(calls) < 1300  # with the pilot and the probes


@pytest.mark.parametrize(
    ("design", "axis", "values"),
    [(Regression(N=30, h=0.6, fixed_design=False), "studentize", [False, True]), (Panel(**SMALL), "h", [0.7, 0.5])],
)
def test_the_paired_error_is_the_spread_over_200_seeds(design, axis, values):
    """Neither design holds its regressors fixed, or the seed would move the true difference too."""
    options = {"grid": {axis: values}, "paired": axis, "tests": ["calpha"], "replications": 1000}
    studies = [
        run(design=design, seed=seed, critical=["asymptotic", "size_corrected"], **options) for seed in range(200)
    ]
    contrasts = pd.concat([study.contrast(axis, *values) for study in studies])
    rates = studies[0].table
    for kind, rows in contrasts.groupby("critical"):
        # The spread of 200 values is itself known to 5%.
        assert rows.mcse.mean() == pytest.approx(rows.difference.std(), rel=0.16), kind
        first, second = rates[rates.critical == kind].itertuples()
        assert rows.difference.iloc[0] == pytest.approx(first.rate - second.rate)
        assert rows.mcse.mean() < 0.8 * np.hypot(first.mcse, second.mcse)


def test_a_contrast_of_stored_results_and_its_refusals():
    results = run(design=own.regression, grid=[{"N": 20, "h": [0, 1]}, {"N": 30, "h": 2}], paired="h", out="a")
    contrast = results.contrast("h", 1, 0)
    assert list(contrast) == ["dgp", "N", "test", "level", "critical", "difference", "mcse", "study", "seed"]
    pd.testing.assert_frame_equal(sims.load("a").contrast("h", 1, 0), contrast)
    for message, arguments in {
        "unknown axis": ("T", 1, 2),
        "no row has h=3": ("h", 3, 0),
        "two different values": ("h", 1, 1.0),
        "no two cells": ("N", 20, 30),
    }.items():
        with pytest.raises(CalphaError, match=message):
            results.contrast(*arguments)
