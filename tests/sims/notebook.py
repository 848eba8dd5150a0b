"""A notebook's cells as text, with the edits that a cache must notice."""

import re

# The mean count is 3 at the null and `mean()` elsewhere, so a trial at the null alone sees no edit.
DESIGN = """
import enum, functools, types, typing
from dataclasses import dataclass
import numpy as np
from scipy import stats
import sims
from sims.plugin import Design, Normal, PoissonSample, Regressors, Statistic

@dataclass(frozen=True, kw_only=True)
class Mine(Design):
    N: int = 10
    link: typing.Any = lambda value: value  # its address is in the docstring that the dataclass writes

    def sampler(self, fixed):
        X = Regressors(np.ones((1, self.N)))
        return lambda rng, size: PoissonSample(1.0 * rng.poisson(mean(rng) if self.h else 3, (size, self.N)), X)

def mean_count(sample):
    return Statistic(sample.y.mean(axis=1), Normal())

def run(*overrides, **options):
    options = {"tests": [mean_count], "critical": "asymptotic", "replications": 1000, "n_jobs": 1, **options}
    return sims.run(*overrides, design=Mine(h=1), **options)

def simulated_mean(*overrides, **options):
    return round(run(*overrides, **options).draws().statistic.mean())
"""

# A cell that makes the mean 3, and one that then makes it 7.
EDITS = {
    "global": ("MEAN = 3\ndef mean(rng): return MEAN", "MEAN = 7"),
    "bound method": (
        "FRAILTY = stats.gamma(3000, scale=1e-3).rvs\ndef mean(rng): return FRAILTY(random_state=rng)",
        "FRAILTY = stats.gamma(7000, scale=1e-3).rvs",
    ),
    "decorator": (
        "def times(factor):\n"
        "    return lambda f: functools.wraps(f)(lambda rng: factor * f(rng))\n"
        "@times(3)\ndef mean(rng): return 1",
        "@times(7)\ndef mean(rng): return 1",
    ),
    "vectorize": (
        "curve = np.vectorize(lambda x: 3 * x, otypes=[float])\ndef mean(rng): return curve(1)",
        "curve = np.vectorize(lambda x: 7 * x, otypes=[float])",
    ),
    "function attribute": ("def mean(rng): return mean.value\nmean.value = 3", "mean.value = 7"),
    "namespace": (
        "law = types.SimpleNamespace(mean=lambda: 3)\ndef mean(rng): return law.mean()",
        "law.mean = lambda: 7",
    ),
    "switch of helpers": (
        "def low(): return 3\ndef high(): return 7\nBOTH = [low, high]\nCHOSEN = low\n"
        "def mean(rng): return len(BOTH) / 2 * CHOSEN()",
        "CHOSEN = high",
    ),
    "memoised": ("MEAN = 3\n@functools.cache\ndef kept(): return MEAN\ndef mean(rng): return kept()", "MEAN = 7"),
    "middle of an array": ("MEANS = np.full(5000, 3)\ndef mean(rng): return MEANS[2500]", "MEANS[2500] = 7"),
    "set and enum": (
        "Mean = enum.Enum('Mean', {'low': 3, 'high': 7})\nFLAGS = {'a', 'b', 'c', 'd'}\n"
        "def mean(rng): return (Mean.high if 'e' in FLAGS else Mean.low).value",
        "FLAGS.add('e')",
    ),
    "deleted attribute": (
        "class Base: value = 7\nclass Law(Base): value = 3\ndef mean(rng): return Law.value",
        "del Law.value",
    ),
    "inner class": ("MEAN = 3\ndef mean(rng):\n    class Law: value = MEAN\n    return Law.value", "MEAN = 7"),
}


def notebook(*cells):
    """The variables of a notebook in which the design's cell, and then these, have run."""
    variables = {"__name__": "__main__"}
    for cell in (DESIGN, *cells):
        exec(cell, variables)
    return variables


def computed(messages):
    """The number of blocks that each run had to compute."""
    return [int(count) for count in re.findall(r"(\d+) blocks to compute", messages)]
