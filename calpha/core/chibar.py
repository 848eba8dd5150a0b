"""The χ̄² law as users build it: from weights, or from a score's covariance."""

from numpy.typing import ArrayLike

from calpha.core.distributions import Mixture
from calpha.core.limit import LimitExperiment


class ChiBarSquare(Mixture):
    """The χ̄² distribution: a mixture of χ² distributions, where χ²(0) is a point mass at zero.

    Parameters
    ----------
    weights : array_like, shape (..., d + 1)
        ``weights[..., j]`` is the weight on χ²(j). Leading axes hold a batch of distributions.
    error : float
        The standard error of a simulated weight; 0 for exact weights.

    Examples
    --------
    >>> law = ChiBarSquare.from_covariance([[1, 0], [0, 1]])
    >>> law.weights
    array([0.25, 0.5 , 0.25])
    >>> print(f"{law.ppf(0.95):.4f} {law.sf(140):.3g}")
    4.2306 1.13e-31
    """

    @staticmethod
    def from_covariance(covariance: ArrayLike, constrained: ArrayLike | None = None) -> "ChiBarSquare":
        """The null distribution of ``cone_test`` for a score with this covariance."""
        law = LimitExperiment.checked(None, covariance, constrained).mixture()
        return ChiBarSquare(law.weights[0], error=law.error)
