"""The test on a cone by itself, for a score that the user has computed."""

from numpy.typing import ArrayLike

from calpha.core.limit import LimitExperiment
from calpha.inference.pvalues import outcomes
from calpha.result import Result


def cone_test(score: ArrayLike, covariance: ArrayLike, constrained: ArrayLike | None = None) -> Result:
    """The test of equation (1): the maximum of 2m'S − m'Σm over m with m[constrained] ≥ 0.

    Parameters
    ----------
    score : array_like, shape (d,)
        A residual score S, which is N(0, Σ) under the null.
    covariance : array_like, shape (d, d)
        Σ. If it is singular, the degrees of freedom follow its rank.
    constrained : array_like, optional
        Zero-based positions, or a boolean mask; at most 20. By default every coordinate.

    Returns
    -------
    Result
        With the tests ``calpha`` and ``information_matrix``, which is S'Σ⁻¹S.

    Examples
    --------
    >>> result = cone_test([2, -1], [[1, 0], [0, 1]])
    >>> round(result.statistic, 6), round(result.pvalue, 4)
    (4.0, 0.0566)
    """
    limit = LimitExperiment.checked(score, covariance, constrained)
    tests, notes = outcomes({"calpha": limit.calpha(), "information_matrix": limit.unconstrained()}, {})
    return Result(
        title="C(α) test on a cone",
        null="the score has mean zero",
        alternative="the score has mean Σm, for an m whose constrained coordinates are not negative",
        assumes="a normal score with this covariance",
        tests=tests,
        notes=tuple(notes),
    )
