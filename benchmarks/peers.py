"""One replication, draw included, against the loop that a researcher would write in statsmodels or R."""

import shutil
import subprocess
from functools import partial
from statistics import median

import numpy as np
import statsmodels.api as sm
from statsmodels.stats.diagnostic import het_breuschpagan

from benchmarks.measure import ROOT, cpu_seconds, record
from sims.designs.panel import Panel
from sims.designs.poisson import Poisson
from sims.designs.regression import Regression
from sims.engine.blocks import Block, compute
from sims.engine.fingerprint import Fingerprint
from sims.engine.recipe import Recipe
from sims.study import Cell

DESIGNS = {"Poisson": Poisson(N=500, h=0.015), "Regression": Regression(N=500, h=0.3), "Panel": Panel(h=0.15)}


def ours(design):
    """All of the paper's tests, with their p-values."""
    recipe = Recipe(0, design.tests, {}, ("value", "pvalue"), 1, "", Fingerprint())
    block = Block(Cell("", design, {}), "", recipe, "cell", 0)
    return cpu_seconds(lambda: compute([block]), 10) / block.size


def statsmodels_loops():
    rng = np.random.default_rng(0)
    x, x1, x2 = rng.standard_normal((3, 500))
    X, X2 = sm.add_constant(x), sm.add_constant(np.column_stack([x1, x2]))
    Z = sm.add_constant(np.column_stack([x1**2, x2**2, x1 * x2]))

    def poisson():
        y = rng.poisson(np.exp(4 + x) * (1 + np.where(rng.random(500) < 2 / 3, 1.5, -3) * 0.015))
        mean = sm.GLM(y, X, sm.families.Poisson()).fit().mu
        return ((y - mean) ** 2 - y).sum() / np.sqrt(2 * (mean**2).sum())

    def regression():
        y = rng.normal(0, 0.3, 500) * (x1 + x2) + rng.standard_normal(500)
        return het_breuschpagan(sm.OLS(y, X2).fit().resid, Z, robust=False)

    return {"Poisson": poisson, "Regression": regression}


def r_seconds(family):
    if shutil.which("Rscript") is None:
        return None
    run = subprocess.run(["Rscript", ROOT / "benchmarks/peers.R", family], capture_output=True, text=True, check=False)
    return float(run.stdout) if run.returncode == 0 else None


def in_turns(design, peer, turns):
    """The medians of our time, the peer's and their ratio; None if the peer is not installed."""
    pairs = [(peer(), ours(design)) for _ in range(turns)]
    if pairs[0][0] is None:
        return None
    return median(own for _, own in pairs), median(other for other, _ in pairs), median(a / b for a, b in pairs)


def main():
    loops, rows = statsmodels_loops(), []
    for family, design in DESIGNS.items():
        peers = {"R": in_turns(design, partial(r_seconds, family), 5)}
        if family in loops:
            peers["statsmodels"] = in_turns(design, partial(cpu_seconds, loops[family], 100), 25)
        for peer, found in peers.items():
            cells = [f"{1e6 * found[0]:.1f}", f"{1e6 * found[1]:,.0f}", f"{found[2]:,.0f}"] if found else ["-"] * 3
            rows.append([family, peer if found else "R: needs Rscript, AER, lmtest and plm", *cells])
    record("peers", ["family", "peer", "calpha, µs", "peer, µs", "ratio"], rows)
