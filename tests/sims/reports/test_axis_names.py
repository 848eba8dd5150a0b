"""An axis may have the name of a column that we add. It then gives the numbers of any other name."""

from dataclasses import field, make_dataclass
from pathlib import Path

import numpy as np
import pytest

import sims
from sims.plugin import Design, Normal, PoissonSample, Regressors, Statistic

pytestmark = pytest.mark.usefixtures("sim")
IN_FRAMES = ["seed", "study", "replication", "statistic", "pvalue", "difference"]
IN_REPORTS = ["y", "low", "high", "gap", "limit", "size", "lower", "simulated", "asymptotic", "observed", "total"]


def design_with(name, value=2):
    def sampler(self, fixed):
        ones, mean = Regressors(np.ones((1, self.N))), getattr(self, name)
        return lambda rng, size: PoissonSample(1.0 * rng.poisson(mean * (1 + self.h), (size, self.N)), ones)

    def log_likelihood_ratio(self, sample):
        return sample.y.sum(axis=1)

    methods = {"sampler": sampler, "log_likelihood_ratio": log_likelihood_ratio}
    kind = make_dataclass("Named", [(name, int, field(default=2))], bases=(Design,), namespace=methods, frozen=True)
    return kind(N=10, **{name: value})


def total(sample):
    return Statistic(sample.y.sum(axis=1), Normal())


def run(name, *overrides):
    options = {"tests": ["calpha", total, "power_bound"], "replications": 100, "n_jobs": 1}
    grid = {name: [2, 5], "h": [0, 0.1, 0.2]}
    return sims.run("study.baseline=calpha", *overrides, design=design_with(name), grid=grid, **options)


@pytest.mark.parametrize("name", IN_FRAMES)
def test_in_the_frames(name):
    results = run(name, "study.figure=''", "seed=7", "out=.")
    frames = [results.table, sims.load(".").table, results.draws(), results.difference("total", "calpha")]
    assert [sorted(set(frame[name])) for frame in frames] == [[2, 5]] * 4
    assert any(f"{name}_" in frame for frame in frames)
    assert set(results.table["seed_" if name == "seed" else "seed"]) == {7}
    totals = (
        frames[2]
        .query("test == 'total' and h == 0")
        .groupby(name)["statistic_" if name == "statistic" else "statistic"]
    )
    assert totals.mean().tolist() == pytest.approx([20, 50], rel=0.1)


def test_a_parameter_that_tells_two_runs_apart():
    for value in (2, 5):
        sims.run(
            "study.figure=''", design=design_with("seed", value), replications=100, seed=7, n_jobs=1, out=str(value)
        )
    table = sims.load("2", "5").table
    assert (set(table["dgp.seed"]), set(table["seed"])) == ({2, 5}, {7})


@pytest.mark.parametrize("name", [*IN_REPORTS, "difference"])
def test_in_the_reports(name):
    results = run(name, "study.figure=''")
    for arguments in [(), ("difference", "total", "calpha")]:
        titles = [axes.get_title("left").lower() for axes in results.plot(*arguments).axes]
        assert titles == [f"{name} = 2", f"{name} = 5"]
    assert len(results.plot("qq").axes) == 2
    for report in ("power", "critical_values", "from_data"):
        run(name, "study.figure=''", f"study.report={report}", f"out={report}")
        for path in Path(report, "results").glob("named*.md"):
            for table in path.read_text(encoding="utf-8").split("\n\n")[1::2]:
                assert {row.split("|")[1].strip() for row in table.splitlines()[2:]} == {"2", "5"}, path
