"""No test can change the sample that the others see."""

import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sims
from calpha import CalphaError
from sims.designs.effects import Effects
from sims.designs.hazard import Hazard
from sims.designs.panel import Panel
from sims.designs.poisson import Poisson
from sims.designs.regression import Regression
from sims.plugin import Design, Normal, PoissonSample, Regressors, Sample, Statistic
from tests.datasets import load

HERE = {"n_jobs": 1, "cache": None, "replications": 100}


def doing(statement):
    def meddler(sample):
        exec(statement, {"sample": sample, "np": np})
        return Statistic(np.arange(len(sample.y), dtype=float), Normal())

    return meddler


@pytest.mark.parametrize(
    ("design", "statement"),
    [
        (Poisson(N=30), "y = sample.y; y -= y.mean()"),
        (Poisson(N=30), "sample.y.sort()"),
        (Poisson(N=30), "sample.mean[:] = 1"),  # made only when asked for
        (Poisson(N=30), "sample.fit.theta[:] = 0"),
        (Poisson(N=30), "np.square(sample.X.x, out=sample.X.x)"),  # shared by every batch
        (Poisson(N=30), "sample.score().value[:] = 0; sample.multiplicative_score.value[:] = 0"),
        (Regression(N=30), "np.random.default_rng(0).shuffle(sample.y)"),
        (Panel(N=5, T=8), "sample.y[0] = 0"),
        (Panel(N=5, T=8, full=True), "sample.moments.xy[0] = 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_test_that_writes_into_the_sample_is_told_why_it_cannot(design, statement):
    with pytest.raises(CalphaError, match=r"the test meddler writes into the sample.*read-only.*\.copy\(\)"):
        sims.run(design=design, tests=[doing(statement), "calpha"], **HERE)


class Own(Sample):
    tests = ("first", "second")

    def __init__(self, y, statement):
        self.y, self.columns, self.frame, self.statement = y, {"y": y}, pd.DataFrame(y.copy()), statement

    def first(self):
        return doing(self.statement)(self)

    def second(self):
        return Statistic(self.y[:, 0] + self.frame[0].to_numpy(), Normal())


@dataclass(frozen=True, kw_only=True)
class WithOwnSample(Design):
    statement: str = ""

    def sampler(self, fixed):
        return lambda rng, size: Own(rng.standard_normal((size, self.N)), self.statement)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("sample.y[:] = 0", "the test first writes into the sample"),
        ("sample.y = 2 * sample.y", "the test first writes into the sample"),
        ("sample.columns['y'][:] = 0", "the test first changes sample.columns"),
        ("sample.frame[0] = 0", "the test first changes sample.frame"),
        ("y = sample.y; y.flags.writeable = True; y[:] = 0", "the test first changes sample"),
    ],
)
def test_so_is_a_method_of_the_users_own_sample(statement, message):
    with pytest.raises(CalphaError, match=message):
        sims.run(design=WithOwnSample(statement=statement), **HERE)


def test_tests_may_still_share_a_generator_that_the_sample_holds():
    class Shared(Sample):
        tests = ("first", "second")

        def __init__(self, rng, size):
            self.rng, self.y, self.line = rng, rng.random(size), stats.linregress([1, 2, 3], [1, 2, 4])

        def first(self):
            return Statistic(self.rng.standard_normal(len(self.y)) + self.line.intercept_stderr * 0, Normal())

        second = first

    class WithGenerator(Design):
        def sampler(self, fixed):
            return Shared

    assert sims.run(design=WithGenerator(), **HERE).table.rate.max() < 0.2


def test_copies_are_the_tests_own_and_a_design_may_fill_one_array_again():
    @dataclass(frozen=True, kw_only=True)
    class Refilled(Design):
        def sampler(self, fixed):
            y, X = np.zeros((1000, self.N)), Regressors(np.ones((1, self.N)))

            def draw(rng, size):
                y[:size] = rng.poisson(3, (size, self.N))
                return PoissonSample(y[:size], X)

            return draw

    def on_copies(sample):
        assert isinstance(sample, PoissonSample)
        copy.deepcopy(sample).y[:] = 0
        return replace(sample, y=sample.y[:, ::-1].copy()).second_moment()

    draws = sims.run(design=Refilled(), tests=[on_copies, "second_moment"], **HERE).draws()
    mine, ours = (draws[draws.test == test].statistic.tolist() for test in ("on_copies", "second_moment"))
    assert mine == pytest.approx(ours)


GRUNFELD = load("grunfeld").assign(count=lambda d: d.inv.round() // 50, ended=lambda d: d.year % 3 > 0)
DESIGNS = {
    "poisson": lambda: Poisson(N=30),
    "regression": lambda: Regression(N=30),
    "moments": lambda: Panel(N=8, T=8),
    "rows": lambda: Panel(N=8, T=12, factors="cce", bootstrap="block"),
    "effects": lambda: Effects(N=20, T=3, family="binomial", random="slopes", k=2),
    "hazard": lambda: Hazard(N=30),
    "robust": lambda: sims.FromData("panel", "inv ~ value", GRUNFELD, entity="firm", time="year", robust=True),
    "scale": lambda: sims.FromData("location-scale", "inv ~ value", GRUNFELD, entity="firm"),
    "absorbed": lambda: sims.FromData("poisson", "count ~ log(value) | year", GRUNFELD),
    "cox": lambda: sims.FromData("hazard", "Surv(inv, ended) ~ log(value) + (1 | year)", GRUNFELD, baseline="cox"),
}


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_our_own_tests_work_on_what_a_user_is_handed(design):
    def again(sample):
        sample.resample(np.random.default_rng(0), len(sample.statistic("calpha").value))
        for test in [*sample.tests, *sample.costly_tests]:
            sample.statistic(test)
        return sample.statistic("calpha")

    options = {"grid": {"h": [0]}, "critical": "asymptotic", **HERE}
    both = sims.run(design=design(), tests=[again, "calpha"], **options).draws()
    alone = sims.run(design=design(), tests=["calpha"], **options).draws()
    assert both.statistic.tolist() == 2 * alone.statistic.tolist()
