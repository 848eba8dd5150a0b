"""The χ̄² law as users build it: from weights, or from a score's covariance."""

from numpy.typing import ArrayLike

from calpha.core.distributions import Mixture
from calpha.core.limit import LimitExperiment


class ChiBarSquare(Mixture):
    """The χ̄² distribution: a mixture of χ² distributions, where χ²(0) is a point mass at zero.

    It has ``sf``, ``cdf``, ``isf`` and ``ppf``, as a frozen SciPy law does.

    Parameters
    ----------
    weights : array_like, shape (..., d + 1)
        ``weights[..., j]`` is the weight on χ²(j). They sum to 1. Leading axes hold a batch of distributions.
    error : float
        The standard error of a simulated weight; 0 for exact weights.

    Notes
    -----
    This is the null law of `cone_test`, and of every test of several variances, if the score is normal. The weights
    are the chances that none, one, two or more of the constrained coordinates come out positive. Each free
    coordinate adds a degree of freedom to every term.

    References
    ----------
    - Gu, J. (2016). Neyman's C(α) test for unobserved heterogeneity. Econometric Theory 32(6), §2.5.
    - Kudô, A. (1963). A multivariate analogue of the one-sided test. Biometrika 50, 403-418.

    Examples
    --------
    >>> import calpha
    >>> law = calpha.ChiBarSquare.from_covariance([[1, 0], [0, 1]])
    >>> law.weights
    array([0.25, 0.5 , 0.25])
    >>> print(f"{law.ppf(0.95):.4f} {law.sf(140):.3g}")
    4.2306 1.13e-31
    """

    @staticmethod
    def from_covariance(covariance: ArrayLike, constrained: ArrayLike | None = None) -> "ChiBarSquare":
        """The null distribution of `cone_test` for a score with this covariance.

        Parameters
        ----------
        covariance : array_like, shape (d, d)
            That of the score.
        constrained : array_like, optional
            Zero-based positions, or a boolean mask. By default every coordinate. The weights are exact for up to 8 of
            them, and simulated with a fixed seed for up to 20.
        """
        law = LimitExperiment.checked(None, covariance, constrained).mixture()
        return ChiBarSquare(law.weights[0], error=law.error)
