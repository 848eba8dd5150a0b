"""robust=True on a large panel: one worker against two, and ten times the firms."""

import time
from statistics import median

import numpy as np
import pandas as pd

import calpha
from benchmarks.measure import python, record

ROUNDS = 3
FIRMS, YEARS, RESAMPLES = 5000, 20, 60
CASES = ("balanced", "unbalanced, time effects")


def firms(count, is_balanced):
    """Three regressors and AR(1) errors. An unbalanced panel lacks a tenth of its rows."""
    rng = np.random.default_rng(0)
    errors = rng.standard_normal((count, YEARS))
    for year in range(1, YEARS):
        errors[:, year] += 0.5 * errors[:, year - 1]
    data = pd.DataFrame(rng.standard_normal((errors.size, 3)), columns=["a", "b", "c"])
    data["firm"], data["year"] = np.divmod(np.arange(errors.size), YEARS)
    data["y"] = data.a + errors.ravel()
    return data if is_balanced else data[rng.random(len(data)) > 0.1]


def time_a_panel(case, count, resamples, workers):
    """Prints the wall and CPU seconds that 999 resamples would take, from calls with fewer; and a p-value."""
    data = firms(count, is_balanced=case == "balanced")
    options = {"entity": "firm", "time": "year", "time_effects": case != "balanced", "robust": True, "rng": 0}

    def timed(n_resamples):
        start = np.array([time.perf_counter(), time.process_time()])
        result = calpha.panel_slope_test("y ~ a + b + c", data, n_resamples=n_resamples, workers=workers, **options)
        return [time.perf_counter(), time.process_time()] - start, result.pvalue

    if count <= FIRMS:
        timed(1)  # the imports
    (of_one, _), (of_more, pvalue) = timed(1), timed(1 + resamples)
    print(*of_one + 998 * (of_more - of_one) / resamples, pvalue)


def panel(case, count=FIRMS, resamples=RESAMPLES, workers=1):
    """Wall seconds, CPU seconds, the p-value and megabytes, in a process of its own."""
    run = python(
        "-c", f"from benchmarks.large_panel import time_a_panel; time_a_panel{case, count, resamples, workers}"
    )
    return [*map(float, run.output.split()), run.megabytes]


def two_workers():
    rows = []
    for case in CASES:
        rounds = np.array([[panel(case, workers=workers) for workers in (1, 2)] for _ in range(ROUNDS)])
        wall, cpu, pvalues, megabytes = rounds.T
        if np.ptp(pvalues):
            raise SystemExit(f"the p-values differ: {pvalues}")
        for j, workers in enumerate("12"):
            seconds = [f"{median(clock[j]):.0f}" for clock in (wall, cpu)]
            rows.append([case, workers, *seconds, f"{median(wall[j] / wall[0]):.2f}", f"{max(megabytes[j]):.0f}"])
    record("large_panel", ["panel", "`workers`", "wall, s", "CPU, s", "wall over one worker's", "MB"], rows)


def more_firms():
    rounds = np.array([[panel(CASES[0]), panel(CASES[0], 10 * FIRMS, 10)] for _ in range(ROUNDS)])
    _, cpu, _, megabytes = np.median(rounds[:, 1] / rounds[:, 0], axis=0)
    row = [f"{10 * FIRMS:,} over {FIRMS:,}", f"{cpu:.1f}", f"{megabytes:.1f}"]
    record("more_firms", ["firms", "ratio of CPU time", "ratio of memory"], [row])


def main():
    two_workers()
    more_firms()
