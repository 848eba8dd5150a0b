"""Resampled tests, their memory as the resamples grow, and a study on a user's own design."""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import calpha
from benchmarks.data import PANEL, frame
from benchmarks.measure import cold_run, python, record

CALLS = {
    "poisson_test, 500 rows": (calpha.poisson_test, 500, {}),
    "regression_test, 500 rows": (calpha.regression_test, 500, {}),
    "panel_slope_test, 50 × 30": (calpha.panel_slope_test, 1500, PANEL),
    "the same with cce": (calpha.panel_slope_test, 1500, {**PANEL, "cce": True}),
}


def main():
    rows = []
    for name in CALLS:
        few, many = (python("-m", "benchmarks.resampling", name, str(count)) for count in (999, 9999))
        times = f"{float(few.output):.2f}", f"{float(many.output) / float(few.output):.1f}"
        rows.append([name, *times, f"{many.megabytes / few.megabytes:.2f}"])
    record("resampling", ["call", "999 resamples, s", "time of 9,999 over that", "memory over that"], rows)

    rows = []
    for name, model, n, more in [("500 counts", "poisson", 500, []), ("a 50 × 20 panel", "panel", 1000, PANEL.items())]:
        with TemporaryDirectory() as folder:
            formula, data = frame(n, 2, 20)
            data.to_csv(path := Path(folder, "data.csv"), index=False)
            settings = [("model", model), ("data", path), ("formula", formula), *more]
            run = cold_run("study=from_data", "n_jobs=2", *(f"dgp.{key}={value}" for key, value in settings))
        rows.append([name, f"{run.wall:.1f}", f"{run.cpu:.1f}"])
    record("from_data", ["data", "wall, s", "CPU, s"], rows)


if __name__ == "__main__":
    test, n, options = CALLS[sys.argv[1]]
    start = time.perf_counter()
    test(*frame(n, 2, 30), robust=True, n_resamples=int(sys.argv[2]), rng=0, **options)
    print(time.perf_counter() - start)
