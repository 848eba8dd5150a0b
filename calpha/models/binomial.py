"""Extra-binomial variation and random coefficients in a logistic regression, on a user's data."""

from calpha.data.inputs import Column, Data, Model, model_data
from calpha.data.model_data import ModelData, Names
from calpha.data.periods.steps import Step
from calpha.data.selection import Guesses, Totals
from calpha.errors import CalphaError
from calpha.inference.conclusion import conclude, remembers_its_call
from calpha.inference.counts import check_counts, without_separated
from calpha.inference.effects import effects_problem
from calpha.inference.resampling import Resampling, Seed
from calpha.inference.slopes import ConeName
from calpha.result import Result


@remembers_its_call
def binomial_test(
    formula: Model,
    data: Data = None,
    *,
    trials: Column = 1,
    random: Names | None = None,
    entity: Column = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    step: Step = None,
    totals: Totals = "auto",
    robust: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
) -> Result:
    """Test a binomial regression with a logit link for extra-binomial variation.

    Parameters
    ----------
    formula, data
        A formula for the number of successes, or for cbind(successes, failures), and a frame; or y and X as arrays.
    trials : str, int or array_like
        The number of trials in each row.
    random, entity, correlated, cone, robust, n_resamples, rng
        As in `poisson_test`. By default the intercept may vary from row to row.
    step, totals
        As in `panel_slope_test`.

    Returns
    -------
    Result
        With the tests ``calpha`` and ``information_matrix``.
    """
    resampling = Resampling.checked(n_resamples, rng, robust)
    model = _checked(model_data(formula, data, "binomial", Guesses(step, totals), trials=trials, entity=entity))
    return conclude(effects_problem(model, *model.asked(random, correlated), cone, resampling), resampling)


def _checked(model: ModelData) -> ModelData:
    check_counts(f"the successes {model.response!r}", model.y)
    check_counts("the trials", model.extra["trials"])
    if (over := model.y > model.extra["trials"]).any():
        raise CalphaError(f"{over.sum():,} of the rows have more successes than trials; name the `trials` column")
    model = model.without(model.extra["trials"] == 0, "with zero trials")
    side = 1 * (model.y == model.extra["trials"]) - (model.y == 0)
    model = without_separated(model, side, "whose fitted probability is 0 or 1 (separation)")
    if model.units is not None or (model.extra["trials"] > 1).any():
        return model
    return model.noting(
        "with one trial a row, heterogeneity shows only as a departure from the logit curve; "
        "group the rows with `entity` to test more"
    )
