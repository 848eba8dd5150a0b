"""A small paper, from design to tables: do tests of slope homogeneity survive errors whose variance moves with x?

Run it as `python examples/next_paper.py [REPLICATIONS]`. It writes to the folder next_paper/.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

import sims
from sims.plugin import Estimate, Statistic, panel_sample

RESAMPLES = 99


def volatile_panel(rng, N=30, T=10, h=0.0, volatility=0.0):
    """y = αᵢ + βᵢx + ε. The slopes βᵢ are N(1, h²), and the standard deviation of ε is |x| to the power volatility."""
    effects = rng.standard_normal((N, 1))
    x = effects + rng.standard_normal((N, T))
    slopes = 1 + h * rng.standard_normal((N, 1))
    errors = np.abs(x - effects) ** volatility * rng.standard_normal((N, T))
    return panel_sample(effects + slopes * x + errors, x[:, :, None])


def demeaned(sample):
    """y and x less each unit's means. Both are (B, N, T), for a batch of B data sets."""
    y, x = sample.given.y, sample.given.x[..., 0]
    return y - y.mean(axis=2, keepdims=True), x - x.mean(axis=2, keepdims=True)


def squared_t(y, x):
    """The mean over the units of the squared t statistic, with White's error, of each slope against the pooled one."""
    pooled = (x * y).sum(axis=(1, 2), keepdims=True) / (x * x).sum(axis=(1, 2), keepdims=True)
    residuals = y - y.mean(axis=2, keepdims=True) - pooled * x
    scores = x * residuals
    return (scores.sum(axis=2) ** 2 / (scores**2).sum(axis=2)).mean(axis=1), residuals


def wild(sample, rng):
    """The rival: that statistic, against a wild bootstrap of the pooled fit."""
    y, x = demeaned(sample)
    observed, residuals = squared_t(y, x)
    reached = np.zeros(len(y))
    for _ in range(RESAMPLES):
        resampled, _ = squared_t(rng.choice([-1.0, 1.0], y.shape) * residuals, x)
        reached += resampled >= observed
    pvalue = (reached + 1) / (RESAMPLES + 1)
    return Statistic(1 - pvalue, stats.uniform())  # large values reject, and this law gives p back


def mean_group(sample):
    """Pesaran and Smith's estimator of the mean slope."""
    y, x = demeaned(sample)
    slopes = (x * y).sum(axis=2) / (x * x).sum(axis=2)
    se = slopes.std(axis=1, ddof=1) / np.sqrt(slopes.shape[1])
    return Estimate(slopes.mean(axis=1), truth=1.0, se=se)


def main(replications):
    out = Path("next_paper")
    results = sims.run(
        design=volatile_panel,
        grid={"volatility": [0, 0.5], "N": [30, 100], "h": [0, 0.1, 0.2, 0.3]},
        paired=["volatility", "h"],
        tests=["calpha", "pesaran_yamagata", wild],
        estimators=[mean_group],
        replications=replications,
        out=out,
    )
    names = {"wild": "Wild", "volatility": "Volatility", "h": {0: "Size", 0.2: "Power at h = 0.2"}}

    rates = results.tabulate(
        rows=["volatility", "N"],
        columns=["h", "test"],
        names=names,
        caption="Rejection rates at the 5% level, each by the test's own p-value.",
        label="tab:rates",
        critical="asymptotic",
        h=[0, 0.2],
    )
    (out / "rates.tex").write_text(rates.to_latex(), encoding="utf-8")

    estimates = results.tabulate(
        rows=["volatility", "h"],
        columns="N",
        values=["bias", "rmse", "coverage"],
        names={"volatility": "Volatility"},
        caption="The mean group estimator of the mean slope.",
        label="tab:estimates",
    )
    (out / "estimates.tex").write_text(estimates.to_latex(), encoding="utf-8")

    results.plot().savefig(out / "power.pdf")
    print(rates.to_markdown())
    print("What volatility adds to each test's size:")
    sizes = results.contrast("volatility", 0.5, 0).query("h == 0 and critical == 'asymptotic'")
    print(sizes[["N", "test", "difference", "mcse"]].to_string(index=False))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
