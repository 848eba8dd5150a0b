"""The table of models. `calpha` itself, the command, `sims.FromData` and the manual's reference all read it.

All else that the library knows of a model is in its folder:

    kernel   the fit and the scores, on arrays, in the paper's notation
    null     drawing from the fitted model, with heterogeneity added
    detail   each unit's part, the standard deviations and the pictures
    checks   whether the data contradict what the p-value assumes
    inputs   how it reads its own kind of outcome
    api      the public test and its words; `counts` has two, in `poisson` and `binomial`

Nothing here imports a model, so reading the table costs no time.
"""

from collections.abc import Callable
from importlib import import_module
from inspect import signature
from typing import Any, NamedTuple

from calpha.options import (
    CONE,
    CORRECTED,
    ENTITY,
    INDEPENDENT,
    OF_EVERY_TEST,
    RANDOM_COEFFICIENTS,
    TIME,
    Option,
    choice,
    column,
    names,
    switch,
)


class Entry(NamedTuple):
    """The public test ``function`` of this ``module``, which tests for ``about``, with its own ``options``.

    The function that ``prepares`` it takes the same arguments, and stops at the Problem.
    A model may own an ``outcome``, such as Surv(): R's function, and what any other test says on meeting it.
    ``spread_in_batch`` names a function that gives one simulated data set's standard deviation from its kernel alone.
    """

    function: str
    prepares: str
    module: str
    about: str
    options: tuple[Option, ...] = ()
    outcome: tuple[str, str] | None = None
    spread_in_batch: str | None = None

    def load(self) -> Callable[..., Any]:
        test: Callable[..., Any] = getattr(import_module(self.module), self.function)
        return test

    def problem(self, *arguments: Any, **options: Any) -> Any:
        """What the test would prepare, with its own defaults."""
        call = signature(self.load()).bind(*arguments, **options)
        call.apply_defaults()
        return getattr(import_module(self.module), self.prepares)(*call.args, **call.kwargs)


_BOOTSTRAP = Option(
    "--bootstrap",
    "bootstrap",
    "parametric; in a regression, permutation for non-normal errors; in a panel, wild for "
    "heteroskedasticity or block for autocorrelation too",
    metavar="KIND",
    is_axis=True,
)
_MIXTURE = Option("--mixture", "mixture", "also run the mixture test, which finds a rare group", sets=True)

# Each under the word that the command takes.
MODELS = {
    "poisson": Entry(
        function="poisson_test",
        prepares="poisson_problem",
        module="calpha.models.counts.poisson",
        about="overdispersion in counts",
        options=(
            column("exposure", "multiplies the mean; the offset is its log"),
            column("weights", "frequency weights: how many observations each row stands for"),
            Option("--k-power", "k", "test λ = λ₀ + ξ λ₀^P U", metavar="P", parse=float),
            ENTITY,
            *RANDOM_COEFFICIENTS,
            _MIXTURE,
            CORRECTED,
        ),
    ),
    "regression": Entry(
        function="regression_test",
        prepares="regression_problem",
        module="calpha.models.regression.api",
        about="random slopes in a linear model",
        options=(
            *RANDOM_COEFFICIENTS,
            Option("--random-intercept", "random_intercept", "slopes by group, given a random intercept", sets=True),
            switch("--no-studentize", "studentize", "the paper's form, for normal errors", sets=False),
            _BOOTSTRAP,
            CORRECTED,
        ),
    ),
    "location-scale": Entry(
        function="location_scale_test",
        prepares="location_scale_problem",
        module="calpha.models.location_scale.api",
        about="random mean and variance in a panel",
        options=(
            ENTITY,
            TIME,
            switch("--correlated", "correlated", "a unit's mean and variance may move together"),
            INDEPENDENT,
            CONE,
            CORRECTED,
        ),
    ),
    "panel": Entry(
        function="panel_slope_test",
        prepares="panel_slope_problem",
        module="calpha.models.panel.api",
        about="slope heterogeneity in a panel",
        options=(
            ENTITY,
            TIME,
            *RANDOM_COEFFICIENTS,
            names("--controls", "controls", "terms to partial out unit by unit"),
            switch("--time-effects", "time_effects", "remove an effect for each period"),
            switch("--cce", "cce", "partial out cross-sectional averages"),
            _BOOTSTRAP,
            CORRECTED,
        ),
        spread_in_batch="calpha.models.panel.detail:spread_in_batch",
    ),
    "binomial": Entry(
        function="binomial_test",
        prepares="binomial_problem",
        module="calpha.models.counts.binomial",
        about="extra-binomial variation",
        options=(
            Option("--trials", "trials", "trials in each row (default: 1)", metavar="COL"),
            ENTITY,
            *RANDOM_COEFFICIENTS,
            _MIXTURE,
        ),
        outcome=("cbind", "cbind(successes, failures) is a binomial outcome"),
    ),
    "hazard": Entry(
        function="hazard_test",
        prepares="hazard_problem",
        module="calpha.models.hazard.api",
        about="frailty in durations",
        options=(
            column("event", "1 where a spell ended, 0 where censored (default: none censored)"),
            ENTITY,
            choice("baseline", ("weibull", "exponential", "cox"), "the baseline hazard (default: weibull)"),
            *RANDOM_COEFFICIENTS,
        ),
        outcome=("Surv", "Surv(time, event) is a duration"),
    ),
}

# It takes a fitted model, which no file holds. So a study can name it, and the command cannot.
OF_A_FIT = {
    "likelihood": Entry(
        function="fit_problem",
        prepares="fit_problem",
        module="calpha.models.likelihood.fitted",
        about="random parameters in a fitted model",
        options=(column("groups", "the groups that they vary by"), *RANDOM_COEFFICIENTS),
    )
}

# Outcomes that no model takes, each with the nearest thing that works.
MANY_OUTCOMES = (
    "ordered and multinomial outcomes are not supported, but binomial_test takes one value against the others"
)
FRACTIONAL_COUNTS = (
    "non-integer Poisson outcomes are not supported: give a rate as its count with an exposure, and a positive amount "
    "as a gamma GLM to likelihood_test"
)


def every_option() -> list[Option]:
    """The options of all the tests in the table, each once."""
    of_models = [option for model in MODELS.values() for option in model.options]
    return list(dict.fromkeys([*OF_EVERY_TEST, *of_models]))
