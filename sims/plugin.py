"""What a user's own design, test or estimator may import. These names stay; the modules behind them may move."""

from calpha.core.distributions import ChiSquare, Normal, Statistic
from calpha.core.sample import Sample
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.numerics.arrays import Regressors
from sims.designs import Design
from sims.designs.estimators import Estimate
from sims.samples.builders import (
    binomial_sample,
    hazard_sample,
    location_scale_sample,
    panel_sample,
    poisson_sample,
    regression_sample,
)

__all__ = [
    "ChiSquare",
    "Design",
    "Estimate",
    "Normal",
    "PoissonSample",
    "Regressors",
    "Sample",
    "Statistic",
    "binomial_sample",
    "hazard_sample",
    "location_scale_sample",
    "panel_sample",
    "poisson_sample",
    "regression_sample",
]
