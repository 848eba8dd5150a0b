"""Fixed effects against pyfixest, the resampling of groups, and the growth of the Cox test."""

import sys
import time
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.measure import print_table, python

ROUNDS, MILLION = 3, 10**6
REGRESSORS = "x0 + x1 + x2"


def frame(groups, size):
    rng = np.random.default_rng(0)
    n = groups * size
    data = pd.DataFrame(rng.standard_normal((n, 3)), columns=["x0", "x1", "x2"])
    unit, period = np.divmod(np.arange(n), size)
    rate = np.exp(0.2 * data.sum(axis=1))
    spell, end = rng.exponential(1 / rate), rng.exponential(2, n)
    return data.assign(
        unit=unit,
        period=period,
        y=rng.poisson(2 * rate * np.exp(rng.normal(0, 0.5, groups)[unit])),
        visits=rng.poisson(2 * rate * rng.gamma(2, 0.5, n)),
        time=np.minimum(spell, end),
        event=spell < end,
    )


def absorbed(data, effects="unit", **options):
    import calpha

    return calpha.poisson_test(f"y ~ {REGRESSORS} | {effects}", data, **options)


def by_group(data, **options):
    import calpha

    return calpha.poisson_test(f"visits ~ {REGRESSORS} + (1 | unit)", data, **options)


def fepois(data, effects="unit"):
    import pyfixest

    return pyfixest.fepois(f"y ~ {REGRESSORS} | {effects}", data)


def cox(data, **options):
    import calpha

    return calpha.hazard_test(f"Surv(time, event) ~ {REGRESSORS} + (1 | unit)", data, baseline="cox", **options)


def negative_binomial(data, **options):
    import statsmodels.formula.api as smf

    import calpha

    fit = smf.negativebinomial(f"visits ~ {REGRESSORS}", data).fit(disp=0)
    return calpha.likelihood_test(fit, groups="unit", **options)


CALLS = {
    "one way": absorbed,
    "one way, peer": fepois,
    "two ways": lambda data: absorbed(data, "unit + period"),
    "two ways, peer": lambda data: fepois(data, "unit + period"),
    "cox": cox,
    "Poisson by group": lambda data: by_group(data, robust=True, rng=0),
    "Poisson with fixed effects": lambda data: absorbed(data, robust=True, rng=0),
    "shared frailty, Cox baseline": lambda data: cox(data, robust=True, rng=0),
    "a fitted negative binomial, by group": lambda data: negative_binomial(data, robust=True, rng=0),
}


def timed(name, groups, size):
    """Seconds and megabytes, in a process of its own."""
    run = python("-m", "benchmarks.everyday", name, str(groups), str(size))
    return float(run.output), run.megabytes


def main():
    rows = []
    for name, formula in [("one way", "unit"), ("two ways", "unit + period")]:
        rounds = [[timed(call, MILLION // 10, 10) for call in (name, f"{name}, peer")] for _ in range(ROUNDS)]
        seconds = [f"{median(turn[j][0] for turn in rounds):.2f}" for j in (0, 1)]
        ratio = median(ours[0] / peer[0] for ours, peer in rounds)
        rows.append([formula, *seconds, f"{ratio:.2f}", f"{rounds[0][0][1]:,.0f}"])
    print_table("A million counts in 100,000 groups", ["effects", "calpha, s", "fepois, s", "ratio", "MB"], rows)

    names = list(CALLS)[-4:]
    rounds = [[timed(name, 400, 8)[0] for name in names] for _ in range(ROUNDS)]
    rows = [
        [name, f"{median(turn[j] for turn in rounds):.1f}", f"{median(turn[j] / turn[0] for turn in rounds):.1f}"]
        for j, name in enumerate(names)
    ]
    print_table("robust=True on 400 groups of 8", ["test", "999 resamples, s", "over the first"], rows)

    sizes = [MILLION // 100, MILLION // 10, MILLION]
    rounds = [[timed("cox", n // 10, 10)[0] for n in sizes] for _ in range(ROUNDS)]
    rows = []
    for j, n in enumerate(sizes):
        growth = median(turn[j] / turn[0] for turn in rounds)
        n_log_n = n * np.log(n) / (sizes[0] * np.log(sizes[0]))
        rows.append([f"{n:,}", f"{median(turn[j] for turn in rounds):.3f}", f"{growth:.1f}", f"{n_log_n:.1f}"])
    print_table("The Cox test, in groups of 10", ["spells", "s", "over the first", "n log n over the first"], rows)


if __name__ == "__main__":
    name, groups, size = sys.argv[1:]
    CALLS[name](frame(30, int(size)))  # imports, and any compiling
    given = frame(int(groups), int(size))
    start = time.perf_counter()
    CALLS[name](given)
    print(time.perf_counter() - start)
