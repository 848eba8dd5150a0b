"""This code against an earlier release, taking turns: a large robust panel, and the whole paper.

The earlier release comes from git's history, so this part needs a full clone.
"""

import io
import subprocess
import sys
import tarfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measure import ROOT, cold_run, print_table, python

RELEASE = "cd2460f"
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
    import calpha

    data = firms(count, is_balanced=case == "balanced")
    options = {"entity": "firm", "time": "year", "time_effects": case != "balanced", "robust": True, "rng": 0}
    if workers > 1:  # the earlier release has no such option
        options["workers"] = workers

    def timed(n_resamples):
        start = np.array([time.perf_counter(), time.process_time()])
        result = calpha.panel_slope_test("y ~ a + b + c", data, n_resamples=n_resamples, **options)
        return [time.perf_counter(), time.process_time()] - start, result.pvalue

    if count <= FIRMS:
        timed(1)  # the imports
    (of_one, _), (of_more, pvalue) = timed(1), timed(1 + resamples)
    print(*of_one + 998 * (of_more - of_one) / resamples, pvalue)


def panel(folder, case, count=FIRMS, resamples=RESAMPLES, workers=1):
    """Wall seconds, CPU seconds, the p-value and megabytes, with the code in this folder."""
    script = f"import runpy; runpy.run_path({__file__!r})['time_a_panel']{case, count, resamples, workers}"
    run = python("-c", script, folder=folder)
    return [*map(float, run.output.split()), run.megabytes]


def panels(earlier):
    rows = []
    for case in CASES:
        turns = [(earlier, 1), (ROOT, 1), (ROOT, 2)]
        rounds = np.array([[panel(folder, case, workers=workers) for folder, workers in turns] for _ in range(ROUNDS)])
        (wall, cpu, pvalues, megabytes), (wall_ratio, cpu_ratio, *_) = rounds.T, (rounds / rounds[:, :1]).T
        if np.ptp(pvalues):
            raise SystemExit(f"the p-values differ: {pvalues}")
        for j, name in enumerate([RELEASE, "this code", "this code, `workers=2`"]):
            seconds = [f"{median(clock[j]):.0f}" for clock in (wall, cpu)]
            ratios = [f"{median(clock[j]):.2f}" if j else "" for clock in (wall_ratio, cpu_ratio)]
            rows.append([case, name, *seconds, *ratios, f"{max(megabytes[j]):.0f}"])
    header = ["panel", "code", "wall, s", "CPU, s", "wall ratio", "CPU ratio", "MB"]
    print_table("robust=True on 5,000 firms and 20 years", header, rows)

    rounds = np.array([[panel(ROOT, CASES[0]), panel(ROOT, CASES[0], 10 * FIRMS, 10)] for _ in range(ROUNDS)])
    _, cpu, _, megabytes = np.median(rounds[:, 1] / rounds[:, 0], axis=0)
    print_table("The same on 50,000 firms, over 5,000", ["CPU", "memory"], [[f"{cpu:.1f}", f"{megabytes:.1f}"]])


def paper(earlier):
    for folder in (earlier, ROOT):  # compiles each one's bytecode
        cold_run("study=poisson", "study.grid.h=[0]", "replications=1000", "n_jobs=1", folder=folder)

    def seconds(folder):
        return cold_run("n_jobs=1", folder=folder).cpu

    with ThreadPoolExecutor(2) as cores:  # at the same time, so that both meet the machine at the same speed
        rounds = np.array([list(cores.map(seconds, (earlier, ROOT))) for _ in range(5)])
    ratios = rounds[:, 1] / rounds[:, 0]
    row = [*(f"{seconds:.1f}" for seconds in np.median(rounds, axis=0)), f"{median(ratios):.2f}"]
    header = [f"{RELEASE}, CPU s", "this code, CPU s", "ratio", "its range"]
    print_table("The whole paper on one core", header, [[*row, f"{ratios.min():.2f} to {ratios.max():.2f}"]])


def main():
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        print(f"\nThis copy lacks the release {RELEASE}, so nothing is timed against it.", file=sys.stderr)
        return
    with TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        panels(Path(folder))
        paper(Path(folder))
