"""Extra-binomial variation and random coefficients in a logistic regression, on a user's data."""

from typing import Any

from calpha.data.inputs import model_data
from calpha.data.model_data import Names
from calpha.errors import CalphaError
from calpha.inference.conclusion import ConeName, Resampling, Seed
from calpha.inference.counts import check_counts, check_fit, effects_result, grouped, without_separated
from calpha.kernels.counts import BinomialSample
from calpha.result import Result


def binomial_test(
    formula: Any,
    data: Any = None,
    *,
    trials: Any = 1,
    random: Names | None = None,
    entity: Any = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    n_resamples: int | None = None,
    rng: Seed = None,
) -> Result:
    """Test a binomial regression with a logit link for extra-binomial variation.

    Parameters
    ----------
    formula, data
        A formula for the number of successes and a frame; or y and X as arrays.
    trials : str, int or array_like
        The number of trials in each row.
    random, entity, correlated, cone, n_resamples, rng
        As in `poisson_test`. By default the intercept may vary from row to row.

    Returns
    -------
    Result
        With the tests ``calpha`` and ``information_matrix``.
    """
    resampling = Resampling.checked(n_resamples, rng)
    model = model_data(formula, data, "binomial", trials=trials, entity=entity)
    random, correlated = model.asked(random, correlated)
    check_counts(f"the successes {model.response!r}", model.y)
    check_counts("the trials", model.extra["trials"])
    if (over := model.y > model.extra["trials"]).any():
        raise CalphaError(f"{over.sum():,} of the rows have more successes than trials; name the `trials` column")
    model = model.without(model.extra["trials"] == 0, "with zero trials")
    side = 1 * (model.y == model.extra["trials"]) - (model.y == 0)
    model, groups = grouped(without_separated(model, side, "whose fitted probability is 0 or 1 (separation)"))
    if groups is None and (model.extra["trials"] == 1).all():
        model = model.noting(
            "with one trial a row, heterogeneity shows only as a departure from the logit curve; "
            "group the rows with `entity` to test more"
        )
    Q, R = model.orthonormal()
    sample = BinomialSample(model.y[None], model.extra["trials"], Q)
    check_fit(sample.fit)
    coefficients = model.coefficients(R, sample.fit.theta[0])
    return effects_result(model, sample, groups, coefficients, random, correlated, cone, resampling)
