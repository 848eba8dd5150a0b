"""The power bound, and the other names in a study that have no limit law."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import sims
from calpha import CalphaError
from sims.designs.hazard import Hazard
from sims.designs.panel import Panel
from sims.designs.poisson import Poisson
from sims.designs.regression import Regression
from sims.engine.streams import fixed_stream
from sims.plugin import Design, PoissonSample, Regressors
from sims.reports import findings
from sims.storage import store
from tests.datasets import load
from tests.helpers import draw

HERE = {"n_jobs": 1, "cache": None, "seed": 1}


@dataclass(frozen=True, kw_only=True)
class Raised(Design):
    """Counts of mean 1 + h."""

    def sampler(self, fixed):
        ones = Regressors(np.ones((1, self.N)))
        return lambda rng, size: PoissonSample(rng.poisson(1 + self.h, (size, self.N)).astype(float), ones)

    def log_likelihood_ratio(self, sample):
        return sample.y.sum(axis=1) * np.log1p(self.h) - self.N * self.h


def assert_power(rows, exact):
    assert (np.abs(rows.rate - exact) <= 3.3 * rows.mcse).all(), (rows.rate, exact)


def test_a_users_bound_is_the_exact_one_with_ties_broken_at_random():
    h = np.array([0, 0.5, 1.5])
    rows = sims.run(design=Raised(N=3), grid={"h": h}, tests=["power_bound"], replications=20_000, **HERE).table
    null, alternative = stats.poisson(3), stats.poisson(3 * (1 + h))
    critical = null.isf(0.05)
    at_the_tie = (0.05 - null.sf(critical)) / null.pmf(critical)
    assert rows.critical.unique().tolist() == ["size_corrected"]
    assert_power(rows, alternative.sf(critical) + at_the_tie * alternative.pmf(critical))


def test_the_bound_for_two_fixed_groups_is_that_of_a_shift_in_a_normal_mean():
    design, h = Regression(N=30, k=1, mixing="two_group"), np.array([0.2, 0.4])
    rows = sims.run(design=design, grid={"h": h}, tests=["power_bound"], replications=20_000, **HERE).table
    shift = h * np.linalg.norm(fixed_stream(1, design).standard_normal(30))
    assert_power(rows, stats.norm.sf(stats.norm.isf(0.05) - shift))


LAWS = {"normal": stats.norm(), "skewed": stats.expon(-1), "heavy_tailed": stats.t(5, scale=0.6**0.5)}


def mixed(density, design):
    """E density(U), by adaptive quadrature or by the law's definition."""
    if design.mixing == "rare":
        return 0.98 * density(1 / 7) + 0.02 * density(-7)
    law = LAWS[design.mixing]
    return integrate.quad_vec(lambda u: density(u) * law.pdf(u), max(law.support()[0], -30), 30, epsrel=1e-5)[0]


@pytest.mark.parametrize(
    ("mixing", "form"), [("rare", "sqrt"), ("skewed", "multiplicative"), ("normal", "exponential")]
)
def test_the_poisson_ratio(mixing, form):
    design = Poisson(N=8, intercept=2, slope=0.3, h=0.2, scale=1, mixing=mixing, form=form)
    sample = draw(design, 2)
    mean = np.exp(2 + 0.3 * sample.X.x[1])

    def density(u):
        means = {"sqrt": mean + 0.2 * u * mean**0.5, "multiplicative": mean * (1 + 0.2 * u)}
        return stats.poisson.pmf(sample.y, means.get(form, mean * np.exp(0.2 * u)))

    expected = np.log(mixed(density, design) / density(0)).sum(axis=1)
    assert design.log_likelihood_ratio(sample) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("mixing", "errors"), [("normal", "heteroskedastic"), ("heavy_tailed", "normal"), ("rare", "t")]
)
def test_the_regression_ratio(mixing, errors):
    design = Regression(N=8, h=0.3, mixing=mixing, errors=errors)
    sample = draw(design, 2)
    sd = np.sqrt((1 + sample.x[0] ** 2) / 2) if errors == "heteroskedastic" else 1
    law = LAWS["heavy_tailed" if errors == "t" else "normal"]

    def density(u):
        return law.pdf((sample.y - 0.3 * u * sample.x.sum(axis=0)) / sd)

    expected = np.log(mixed(density, design) / density(0)).sum(axis=1)
    assert design.log_likelihood_ratio(sample) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("mixing", ["normal", "two_point"])
def test_the_panel_ratio(mixing, full):
    design = Panel(N=3, T=5, h=0.8, slopes="independent", mixing=mixing, full=full)
    sample, contrasts, expected = draw(design, 1), linalg.helmert(5), 0
    variances = sample.known["variances"] if full else sample.true_variances
    for i, variance in enumerate(variances[0]):
        y, X = contrasts @ sample.y[0, 5 * i : 5 * i + 5], contrasts @ sample.x[0, :, 5 * i : 5 * i + 5].T
        null = stats.multivariate_normal(np.zeros(4), variance)
        if mixing == "normal":
            density = stats.multivariate_normal(cov=variance * np.eye(4) + 0.64 * X @ X.T).pdf(y)
        else:
            points = {-(0.32**0.5): 2 / 3, 1.28**0.5: 1 / 3}
            density = sum(points[a] * points[b] * null.pdf(y - X @ [a, b]) for a in points for b in points)
        expected += np.log(density / null.pdf(y))
    assert design.log_likelihood_ratio(sample)[0] == pytest.approx(expected)


class Shifted(Poisson):
    def sampler(self, fixed):
        return Raised(N=self.N).sampler(fixed)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (Hazard(), {}, "has no power_bound: Hazard has no method log_likelihood_ratio"),
        (Regression(errors="autocorrelated"), {}, "autocorrelated errors its density has no usable form"),
        (Panel(N=5, T=8, factors="cce"), {}, "only with errors=normal and factors=none"),
        (Regression(k=3, mixing="skewed", slopes="independent"), {}, "quadrature over 3 independent slopes"),
        (Shifted(), {}, "has its own sampler"),
        (Regression(), {"critical": ["asymptotic"]}, "add size_corrected"),
    ],
)
def test_a_design_without_a_bound_says_why(design, options, message):
    with pytest.raises(CalphaError, match=message):
        sims.run(design=design, grid={"h": [0.01]}, tests=["calpha", "power_bound"], **options, **HERE)


def test_a_study_with_a_bound_and_its_reports(sim):
    common = ["study=figure2", "dgp=slopes_normal", "N=40", "h=0,0.3,0.6", "replications=300"]
    sim(*common, "errors=normal", "study.tests=[calpha]", "study.figure=''", "out=without")
    tests = "study.tests=[power_bound,point_optimal,likelihood_ratio,calpha]"
    said = sim(*common, "errors=normal,skewed", tests, "study.baseline=calpha", "out=with")
    assert "has no power_bound: with skewed errors" in said
    table, without = (pd.read_csv(f"{folder}/results/breusch_pagan.csv") for folder in ("with", "without"))
    assert table.query("test == 'calpha' and errors == 'normal'").rate.tolist() == without.rate.tolist()
    assert table.query("test == 'power_bound'").errors.unique().tolist() == ["normal"]

    finding = findings.finding(replace(store.load(Path("with/results"), "breusch_pagan"), differences=None))
    assert re.match(
        r"On average, (C\(α\)|the likelihood ratio test) has the most size-corrected power. The best test in", finding
    )

    loaded = sims.load("with")
    gaps = loaded.difference("power_bound", "calpha").query("h > 0")
    assert (gaps.difference > 0).all()
    tables = Path("with/results/breusch_pagan_gaps.md").read_text(encoding="utf-8")
    assert f"{gaps.difference.iloc[-1]:+.3f} ({gaps.mcse.iloc[-1]:.3f})" in tables
    assert loaded.draws().query("test == 'power_bound'").pvalue.isna().all()
    assert "Power bound" in [text.get_text() for text in loaded.plot().legends[0].texts]


def test_a_rare_groups_share_needs_that_law(sim):
    assert "add mixing=rare" in sim("study=figure1", "share=0.1", status=2)
    assert "at most 0.5" in sim("study=figure1", "mixing=rare", "share=0.7", status=2)


@pytest.mark.parametrize(("kind", "resamples"), [("size_corrected", 1), ("bootstrap", 1), ("bootstrap", 4)])
def test_the_combined_test_by_each_kind_of_critical_value(kind, resamples, monkeypatch):
    monkeypatch.setattr(sims.engine.blocks, "block_size", lambda design: 30)
    monkeypatch.setattr(sims.engine.plan, "block_size", lambda design: 30)
    design = sims.FromData("poisson", "breaks ~ wool", load("warpbreaks")[::3], mixing="rare", share=0.3)
    options = {"tests": ["combined"], "critical": kind, "levels": 0.4, "replications": 30, **HERE}
    table = sims.run(f"study.resamples={resamples}", design=design, grid={"h": [0, 1]}, **options).table
    rates = table.pivot_table("rate", "h", "test")
    assert sorted(rates) == ["calpha", "combined", "mixture_lr"]
    assert rates.loc[0, "combined"] < 0.7 < 0.9 < rates.loc[1, "combined"]
