"""The test on a cone by itself, for a score that the user has computed."""

from numpy.typing import ArrayLike

from calpha.core.limit import NO_MOST_STRINGENT, LimitExperiment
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
        With the tests ``calpha`` and ``information_matrix``, which is S'Σ⁻¹S. Where every coordinate is constrained,
        also ``most_stringent``: the most stringent somewhere most powerful test of §2.5, which is a one-sided z.

    Notes
    -----
    It assumes that the score is normal with this covariance, so the nuisance scores must already have been projected
    out. The statistic's null law is a `ChiBarSquare`. Neither it nor ``most_stringent`` always has more power: the
    second wins where the standardised coordinates of the alternative are alike, and loses where one stands alone.

    References
    ----------
    - Gu, J. (2016). Neyman's C(α) test for unobserved heterogeneity. Econometric Theory 32(6), §2.5, Theorem 4.
    - Kudô, A. (1963). A multivariate analogue of the one-sided test. Biometrika 50, 403-418.

    Examples
    --------
    Of two independent scores, only the positive one counts:

    >>> import calpha
    >>> result = calpha.cone_test([2, -1], [[1, 0], [0, 1]])
    >>> round(result.statistic, 6), round(result.pvalue, 4)
    (4.0, 0.0566)
    >>> round(result.tests["most_stringent"].statistic, 4)
    0.7071
    """
    limit = LimitExperiment.checked(score, covariance, constrained)
    statistics = {"calpha": limit.calpha(), "information_matrix": limit.unconstrained()}
    if not limit.cone.free:
        statistics["most_stringent"] = limit.most_stringent()
    tests, notes = outcomes(statistics, {})
    if limit.cone.free:
        notes.append(f"most_stringent is left out: {NO_MOST_STRINGENT}")
    return Result(
        title="C(α) test on a cone",
        null="the score has mean zero",
        alternative="the score has mean Σm, for an m whose constrained coordinates are not negative",
        assumes="a normal score with this covariance",
        tests=tests,
        notes=tuple(notes),
    )
