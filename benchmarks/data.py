"""The public tests and the command on large data, against their peers. Each timing has a process of its own."""

import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measure import python, record

ROUNDS, MILLION = 5, 10**6
PANEL = {"entity": "unit", "time": "period"}
SCRIPT = """
import sys, pandas, statsmodels.formula.api as smf
fit = smf.poisson(sys.argv[2], pandas.read_csv(sys.argv[1], engine="pyarrow")).fit(disp=0)
print(fit.get_diagnostic().test_dispersion().statistic)
"""


def frame(rows, k, periods=10):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((rows, k)), columns=[f"x{j}" for j in range(k)])
    formula, index = "y ~ " + " + ".join(data), 0.1 * data.sum(axis=1)
    return formula, data.assign(
        y=rng.poisson(np.exp(2 + index)), unit=np.arange(rows) // periods, period=np.arange(rows) % periods
    )


def ours(name, **options):
    def call(formula, data):
        import calpha

        return getattr(calpha, name)(formula, data, **options)

    return call


def dispersion(formula, data):
    import statsmodels.formula.api as smf

    return smf.poisson(formula, data).fit(disp=0).get_diagnostic().test_dispersion()


def breusch_pagan(formula, data):
    import statsmodels.formula.api as smf
    from statsmodels.stats.diagnostic import het_breuschpagan

    fit = smf.ols(formula, data).fit()
    x = fit.model.exog[:, 1:]
    a, b = np.triu_indices(x.shape[1])
    return het_breuschpagan(fit.resid, np.column_stack([fit.model.exog[:, 0], x[:, a] * x[:, b]]))


def within(formula, data):
    import pyfixest

    return pyfixest.feols(f"{formula} | unit", data)


# The regressors, the periods, our call and the peer's.
JOBS = {
    "Poisson, 10 regressors; statsmodels": (10, 10, ours("poisson_test"), dispersion),
    "regression, 10 random slopes; statsmodels": (10, 10, ours("regression_test"), breusch_pagan),
    "panel, 3 random slopes, 10 periods; pyfixest": (3, 10, ours("panel_slope_test", **PANEL), within),
    "panel, 10 random slopes, 20 periods; pyfixest": (10, 20, ours("panel_slope_test", **PANEL), within),
}


def row(name, small, large, peer):
    """Each argument holds (seconds, megabytes) for each round."""

    def ratio(one, other, j):
        return median(a[j] / b[j] for a, b in zip(one, other, strict=True))

    seconds = [f"{median(run[0] for run in runs):.2f}" for runs in (large, peer)]
    growth = [f"{ratio(large, small, j):.1f}" for j in (0, 1)]
    return [name, *seconds, f"{ratio(large, peer, 0):.2f}", f"{max(run[1] for run in large):,.0f}", *growth]


def main():
    rows = []
    for name in JOBS:
        turns = [(MILLION // 10, 2), (MILLION, 2), (MILLION, 3)]
        rounds = [[python("-m", "benchmarks.data", name, str(n), str(j)) for n, j in turns] for _ in range(ROUNDS)]
        rows.append(
            row(name, *([(float(run.output), run.megabytes) for run in runs] for runs in zip(*rounds, strict=True)))
        )
    with TemporaryDirectory() as folder:
        small, large = (str(Path(folder, f"{n}.csv")) for n in (MILLION // 10, MILLION))
        formula = [
            python("-m", "benchmarks.data", "csv", Path(path).stem, path).output.strip() for path in (small, large)
        ][-1]
        commands = [("-m", "calpha", "poisson", small), ("-m", "calpha", "poisson", large), ("-c", SCRIPT, large)]
        rounds = [[python(*command, formula) for command in commands] for _ in range(ROUNDS)]
        name = f"`calpha poisson`, a CSV file of {Path(large).stat().st_size / 1e6:.0f} MB; pandas and statsmodels"
    rows.append(row(name, *([(run.wall, run.megabytes) for run in runs] for runs in zip(*rounds, strict=True))))
    header = ["job; peer", "calpha, s", "peer, s", "ratio", "MB", "time over a tenth of the rows", "memory over it"]
    record("million_rows", header, rows)


if __name__ == "__main__":
    name, rows, last = sys.argv[1:]
    if name == "csv":
        formula, data = frame(int(rows), 10)
        data.to_csv(last, index=False)
        print(formula)
    else:
        k, periods, call = *JOBS[name][:2], JOBS[name][int(last)]
        call(*frame(2000, 2, periods))  # imports, and any compiling
        given = frame(int(rows), k, periods)
        start = time.perf_counter()
        call(*given)
        print(time.perf_counter() - start)
