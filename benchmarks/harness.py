"""What a plain-function design costs, what pairing saves, and that memory does not grow with the replications."""

import contextlib
import io
import time
from statistics import median

import numpy as np

import sims
from benchmarks.measure import cold_run, python, record
from calpha import panel_slope_test
from sims.designs.panel import Panel
from sims.plugin import panel_sample

ROUNDS = 3
TESTS = list(Panel.tests)
OWN_STUDY = (
    "import sims; from benchmarks.harness import TESTS, generate; "
    "sims.run(design=generate, grid=dict(N=30, T=10, h=[0, 0.1]), tests=TESTS, replications={}, n_jobs=1, cache=None)"
)
PAIRED_STUDY = "import sims; sims.run('study=figure3', 'paired=h', 'N=30', replications={}, n_jobs=1, cache=None)"


def arrays(rng, N, T, h):
    """Table 1's design."""
    x = 0.5 * rng.standard_normal((N, T, 2))
    slopes = h * rng.standard_normal((N, 1))
    sd = np.sqrt(rng.uniform(1, 2, (N, 1)))
    return slopes * (x[..., 0] + x[..., 1]) + sd * rng.standard_normal((N, T)), x


def generate(rng, N=100, T=50, h=0.0, gaps=0.0):
    y, x = arrays(rng, N, T, h)
    if gaps:
        y[rng.random((N, T)) < gaps] = np.nan
    return panel_sample(y, x)


def microseconds(design, replications, estimators=(), **grid):
    """For one replication, in a whole run without reports."""
    options = {"tests": TESTS, "estimators": estimators, "critical": "asymptotic", "n_jobs": 1, "cache": None}
    start = time.process_time()
    with contextlib.redirect_stderr(io.StringIO()):
        sims.run(design=design, grid={"h": 0.15, **grid}, replications=replications, **options)
    return (time.process_time() - start) / replications * 1e6


def public_loop(N, T, replications=100):
    rng = np.random.default_rng(0)
    units = {"unit": np.repeat(np.arange(N), T), "year": np.tile(np.arange(T), N)}
    start = time.process_time()
    for _ in range(replications):
        y, x = arrays(rng, N, T, h=0.15)
        data = {"y": y.ravel(), "x1": x[..., 0].ravel(), "x2": x[..., 1].ravel(), **units}
        panel_slope_test("y ~ x1 + x2", data, entity="unit", time="year")
    return (time.process_time() - start) / replications * 1e6


def own_designs():
    rows = []
    for N, T, replications in [(30, 10, 20_000), (50, 20, 10_000), (100, 50, 4000)]:
        rounds = [
            [
                microseconds(Panel(full=True), replications, N=N, T=T),
                microseconds(generate, replications, N=N, T=T),
                microseconds(generate, 500, N=N, T=T, gaps=0.1),
                microseconds(generate, 300, ["sd"], N=N, T=T),
                public_loop(N, T),
            ]
            for _ in range(ROUNDS)
        ]
        ratios = [f"{median(times[j] / times[0] for times in rounds):.1f}" for j in range(1, 5)]
        rows.append([f"{N} × {T}", f"{median(times[0] for times in rounds):.0f}", *ratios])
    header = [
        "panel",
        "stock with `full=true`, µs",
        "plain function",
        "with random gaps",
        "with `sd`",
        "a loop over `panel_slope_test`",
    ]
    record("plain_function", header, rows)


def pairing():
    rounds = [(cold_run("n_jobs=1").cpu, cold_run("n_jobs=1", "paired=h").cpu) for _ in range(ROUNDS)]
    unpaired, paired = (f"{median(column):.1f}" for column in zip(*rounds, strict=True))
    ratio = f"{median(second / first for first, second in rounds):.2f}"
    record(
        "pairing", ["run", "unpaired CPU, s", "with `paired=h`, s", "ratio"], [["the paper", unpaired, paired, ratio]]
    )


def memory():
    rows = []
    for name, code in {"a plain function": OWN_STUDY, "Figure 3 with `paired=h`": PAIRED_STUDY}.items():
        few, many = (python("-c", code.format(count)).megabytes for count in (10_000, 100_000))
        rows.append([name, f"{few:.0f}", f"{many:.0f}", f"{many / few:.2f}"])
    record("memory", ["run", "MB with 10,000 replications", "with 100,000", "ratio"], rows)


def main():
    memory()  # first, since a child starts with its parent's peak on record
    own_designs()
    pairing()
