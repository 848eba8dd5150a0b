"""Fixed effects against pyfixest, the resampling of groups, and the growth of the Cox test."""

import sys
import time
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.measure import python, record

ROUNDS, MILLION = 5, 10**6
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


def sparse_frame(groups, size):
    """A quarter as many periods as groups, of which each row has one at random."""
    data = frame(groups, size)
    return data.assign(period=np.random.default_rng(1).integers(groups // 4, size=len(data)))


def registry(groups, size):
    """With late entry, ten strata, and times in steps of a hundredth."""
    data, rng = frame(groups, size), np.random.default_rng(1)
    start = rng.uniform(0, 1, len(data)).round(2)
    return data.assign(
        start=start, stop=start + np.ceil(100 * data.time) / 100, stratum=rng.integers(10, size=len(data))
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


def cox_slope(data):
    import calpha

    formula = f"Surv(start, stop, event) ~ {REGRESSORS} + strata(stratum) + (0 + x0 | unit)"
    return calpha.hazard_test(formula, data, baseline="cox")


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
    "sparse": lambda data: absorbed(data, "unit + period"),
    "sparse, peer": lambda data: fepois(data, "unit + period"),
    "cox": cox,
    "cox, slope": cox_slope,
    "Poisson by group": lambda data: by_group(data, robust=True, rng=0),
    "Poisson with fixed effects": lambda data: absorbed(data, robust=True, rng=0),
    "shared frailty, Cox baseline": lambda data: cox(data, robust=True, rng=0),
    "a fitted negative binomial, by group": lambda data: negative_binomial(data, robust=True, rng=0),
}


FRAMES = {"sparse": sparse_frame, "sparse, peer": sparse_frame, "cox, slope": registry}
# The call, the number of groups and their size
EFFECTS = {
    "100,000 units of 10 rows": ("one way", 100_000, 10),
    "100,000 × 10, full": ("two ways", 100_000, 10),
    "1,000 × 365, full": ("two ways", 1000, 365),
    "20,000 × 5,000, sparse": ("sparse", 20_000, 10),
    "20,000 × 5,000, less sparse": ("sparse", 20_000, 50),
    "7,600 × 1,900, sparse": ("sparse", 7600, 10),
}


def timed(name, groups, size):
    """Seconds and megabytes, in a process of its own."""
    run = python("-m", "benchmarks.everyday", name, str(groups), str(size))
    return float(run.output), run.megabytes


def fixed_effects():
    rows = []
    for levels, (name, groups, size) in EFFECTS.items():
        rounds = [[timed(call, groups, size) for call in (name, f"{name}, peer")] for _ in range(ROUNDS)]
        seconds = [f"{median(turn[j][0] for turn in rounds):.2f}" for j in (0, 1)]
        ratio = median(ours[0] / peer[0] for ours, peer in rounds)
        rows.append([levels, f"{groups * size:,}", *seconds, f"{ratio:.2f}", f"{rounds[0][0][1]:,.0f}"])
    record("fixed_effects", ["levels", "rows", "calpha, s", "fepois, s", "ratio", "MB"], rows)


def resampling():
    names = list(CALLS)[-4:]
    rounds = [[timed(name, 400, 8)[0] for name in names] for _ in range(ROUNDS)]
    rows = [
        [name, f"{median(turn[j] for turn in rounds):.1f}", f"{median(turn[j] / turn[0] for turn in rounds):.1f}"]
        for j, name in enumerate(names)
    ]
    record("resampling_groups", ["test", "999 resamples, s", "over the first"], rows)


def cox_growth():
    sizes, rows = [MILLION // 100, MILLION // 10, MILLION], []
    for name, test in [("cox", "frailty"), ("cox, slope", "a slope, with strata, late entry and ties")]:
        rounds = [[timed(name, n // 10, 10)[0] for n in sizes] for _ in range(ROUNDS)]
        for j, n in enumerate(sizes):
            seconds, growth = median(turn[j] for turn in rounds), median(turn[j] / turn[0] for turn in rounds)
            n_log_n = n * np.log(n) / (sizes[0] * np.log(sizes[0]))
            rows.append([test, f"{n:,}", f"{seconds:.3f}", f"{growth:.1f}", f"{n_log_n:.1f}"])
    header = ["test", "spells", "s", "over the first", "n log n over the first"]
    record("cox", header, rows)


def main():
    fixed_effects()
    resampling()
    cox_growth()


if __name__ == "__main__":
    name, groups, size = sys.argv[1:]
    make = FRAMES.get(name, frame)
    CALLS[name](make(30, int(size)))  # imports, and any compiling
    given = make(int(groups), int(size))
    start = time.perf_counter()
    CALLS[name](given)
    print(time.perf_counter() - start)
