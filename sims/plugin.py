"""What a user's own design or test may import. These names stay; the modules behind them may move."""

from calpha.core.distributions import ChiSquare, Normal, Statistic
from calpha.core.sample import Sample
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.numerics.arrays import Regressors
from sims.designs import Design

__all__ = ["ChiSquare", "Design", "Normal", "PoissonSample", "Regressors", "Sample", "Statistic"]
