"""A whole model in one file, as a template: y = x'β + hU + ε, where ε is normal with a variance that is known."""

from dataclasses import dataclass, replace

import numpy as np

from calpha.core.cone import Cone
from calpha.core.distributions import Normal, Statistic
from calpha.core.limit import LimitExperiment
from calpha.core.sample import Sample
from calpha.core.score import Score
from calpha.data.inputs import model_data
from calpha.data.rules import InputRules
from calpha.data.selection import Guesses
from calpha.inference.conclusion import conclude, remembers_its_call
from calpha.inference.detail import DataDetail
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import Resampling
from calpha.models import Entry
from calpha.numerics.arrays import Regressors, ols_residuals
from calpha.options import Option, switch
from calpha.result.parts import Heterogeneity, Wording
from calpha.simulation.null import FittedNull

ROW = Entry(
    function="toy_test",
    prepares="toy_problem",
    module=__name__,
    about="more variance than the errors have",
    options=(
        Option("--sigma", "sigma", "the errors' standard deviation", parse=float),
        switch("--both-tails", "two_sided", "reject too little variance as well"),
    ),
)


@dataclass(frozen=True)
class ToySample(Sample):
    y: np.ndarray
    Q: Regressors
    sigma: float
    two_sided: bool

    tests = ("calpha",)

    def terms(self):
        return (ols_residuals(self.y, self.Q) / self.sigma) ** 2 - 1

    def score(self):
        return Score(self.terms().sum(axis=1, keepdims=True) / 2, np.full((1, 1, 1), self.y.shape[1] / 2))

    def calpha(self):
        return Statistic(self.score().z().value, Normal(self.two_sided))

    def resample(self, rng, size):
        return replace(self, y=rng.normal(0, self.sigma, (size, self.y.shape[1])))


@dataclass(frozen=True, kw_only=True)
class ToyNull(FittedNull):
    sample: ToySample

    def draw(self, laws, rng, size):
        return replace(self.sample, y=self.sample.resample(rng, size).y + self.index_shift(laws, rng, size))


@dataclass(frozen=True, kw_only=True)
class ToyDetail(DataDetail):
    sample: ToySample

    def terms(self):
        yield self.sample.terms()[0], np.full(len(self.data.y), 2.0)


@remembers_its_call
def toy_test(
    formula,
    data=None,
    *,
    sigma=1.0,
    two_sided=False,
    step=None,
    totals="auto",
    robust=False,
    n_resamples=None,
    rng=None,
    workers=1,
):
    problem = toy_problem(
        formula,
        data,
        sigma=sigma,
        two_sided=two_sided,
        step=step,
        totals=totals,
        robust=robust,
        n_resamples=n_resamples,
        rng=rng,
        workers=workers,
    )
    return conclude(problem)


def toy_problem(formula, data, *, sigma, two_sided, step, totals, robust, n_resamples, rng, workers):
    model = model_data(formula, data, InputRules(), Guesses(step, totals)).full_rank()
    Q, R = model.orthonormal()
    n = len(model.y)
    sample = ToySample(model.y[None], Q, sigma, two_sided)
    null = ToyNull(x=np.ones((1, n)), scales=np.ones(1), sample=sample)
    switches = {"sigma": sigma, "two_sided": two_sided}
    claim = "the intercept varies across rows"
    return Problem(
        data=model,
        sample=sample,
        tests=["calpha"],
        resampling=Resampling.checked(n_resamples, rng, workers, robust=robust),
        wording=Wording(title="A toy test", null="one intercept", alternative=claim, assumes="a known σ", claim=claim),
        coefficients=model.coefficients(R, Q.cross(sample.y)[0]),
        heterogeneity=Heterogeneity(
            limit=LimitExperiment.of(sample.score(), Cone.of(1)), names=("Intercept",), n=n, scale=sigma
        ),
        detail=ToyDetail(data=model, sample=sample),
        simulation=lambda: Simulation(null=null, meaning_of_h="h is the intercept's sd", data=model, switches=switches),
    )
