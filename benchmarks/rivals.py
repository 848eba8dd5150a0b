"""What the likelihood ratio tests cost beside C(α), on the designs of the optimality study, and mixture=True."""

import time
from functools import partial
from statistics import median

import numpy as np

import calpha
from benchmarks.data import frame
from benchmarks.measure import record
from calpha.core.sample import keep_freed_memory
from sims.designs.panel import Panel
from sims.designs.poisson import Poisson
from sims.designs.regression import Regression
from sims.engine.derived import DERIVED
from sims.engine.envelope import log_ratio

ROUNDS, BATCH = 5, 200
DESIGNS = {
    "Figure 1(a), 500 counts": Poisson(N=500, h=0.015),
    "200 counts with a rare group": Poisson(N=200, intercept=2, slope=0.3, mixing="rare", scale=1, h=0.1286),
    "Figure 2(b), 500 rows": Regression(N=500, h=0.24),
    "Table 1, 100 × 50": Panel(h=0.15),
}
TESTS = ("calpha", "likelihood_ratio", "mixture_lr", "point_optimal", "power_bound")


def microseconds(design, test, seed):
    """For one data set of a batch, with the null fit but not the draw; None if the design lacks the test."""
    sample = design.sampler(np.random.default_rng(0))(np.random.default_rng(seed), BATCH)
    if test in (*sample.tests, *sample.costly_tests):
        compute = partial(sample.statistic, test)
    elif test == "mixture_lr":
        return None
    else:
        compute = partial(log_ratio, design, sample, DERIVED[test].ratio, BATCH)
    start = time.process_time()
    compute()
    return (time.process_time() - start) / BATCH * 1e6


def main():
    keep_freed_memory()
    rows = []
    for name, design in DESIGNS.items():
        _, *rounds = [[microseconds(design, test, seed) for test in TESTS] for seed in range(1 + ROUNDS)]
        ratios = [
            "" if rounds[0][j] is None else f"{median(turn[j] / turn[0] for turn in rounds):,.1f}"
            for j in range(1, len(TESTS))
        ]
        rows.append([name, f"{median(turn[0] for turn in rounds):.1f}", *ratios])
    record("rivals", ["design", "C(α), µs", *(f"`{test}` over C(α)" for test in TESTS[1:])], rows)

    def seconds(**options):
        start = time.perf_counter()
        calpha.poisson_test(*frame(1000, 2), rng=0, **options)
        return time.perf_counter() - start

    rounds = [(seconds(robust=True), seconds(robust=True, mixture=True)) for _ in range(3)]
    row = [f"{median(turn[j] for turn in rounds):.2f}" for j in (0, 1)]
    record("mixture", ["robust=True, s", "with mixture=True, s"], [row])
