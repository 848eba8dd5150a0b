"""The whole paper against the draw floor, two cores against one, and ten times the replications."""

import time
from statistics import median

import numpy as np

from benchmarks.measure import cold_run, record

ROUNDS = 3


def draw_floor():
    """CPU seconds for NumPy's default generator to make 210 million Poisson and 640 million normal draws."""
    rng = np.random.default_rng(0)
    means = np.exp(4 + rng.standard_normal(500))
    start = time.process_time()
    for _ in range(4200):
        rng.poisson(means, (100, 500))
    for _ in range(12_800):
        rng.standard_normal(50_000)
    return time.process_time() - start


def main():
    rounds = [(draw_floor(), cold_run("n_jobs=1"), cold_run("n_jobs=2")) for _ in range(ROUNDS)]

    def summary(values, form):
        return f"{median(values):{form}} ({min(values):{form}} to {max(values):{form}})"

    rows = [["draw floor", "", summary([floor for floor, *_ in rounds], ".1f"), "", "", ""]]
    for cores in (1, 2):
        rows.append(
            [
                f"n_jobs={cores}",
                summary([run[cores].wall for run in rounds], ".1f"),
                summary([run[cores].cpu for run in rounds], ".1f"),
                summary([run[cores].cpu / run[0] for run in rounds], ".2f"),
                summary([run[1].wall / run[cores].wall for run in rounds], ".2f") if cores > 1 else "",
                f"{max(run[cores].megabytes for run in rounds):.0f}",
            ]
        )
    record("paper", ["run", "wall, s", "CPU, s", "CPU / floor", "speed-up", "MB a process"], rows)

    table = ["study=panel_table", "study.grid.N=[100]", "n_jobs=1"]
    runs = {
        "10,000 replications": cold_run(*table, "replications=10000"),
        "100,000 replications": cold_run(*table, "replications=100000"),
        "100,000, with bootstrap rows": cold_run(
            *table, "replications=100000", "study.critical=[asymptotic,size_corrected,bootstrap]"
        ),
    }
    base = next(iter(runs.values()))
    record(
        "more_replications",
        ["run", "CPU, s", "ratio", "MB"],
        [[name, f"{run.cpu:.1f}", f"{run.cpu / base.cpu:.1f}", f"{run.megabytes:.0f}"] for name, run in runs.items()],
    )
