"""The package's errors and warnings. Each message is one line: what was found, and what to do."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

SURVEY_WEIGHTS = (
    "survey (sampling) weights are not supported, so test without them, with what they depend on among the regressors"
)


class CalphaError(ValueError):
    """The input cannot be tested as it stands.

    Every refusal by `calpha` or `sims` is one of these, and so a ValueError. Its message names the cause, and where it
    can, what to do. The commands print it as one line, and exit with the status 2.

    Examples
    --------
    >>> import calpha
    >>> try:
    ...     calpha.poisson_test("visit ~ 1", {"visits": [0, 3, 1, 2]})
    ... except calpha.CalphaError as error:
    ...     print(error)
    unknown column 'visit'; did you mean 'visits'?
    """


class DegenerateScoreError(CalphaError):
    """The second-order score lies in the span of the nuisance scores, so the data cannot show the heterogeneity.

    Assumption 1(4) of Gu (2016) then fails: heterogeneity looks just like another value of the model's own parameters.
    More rows do not help. Groups, or a continuous regressor, can.

    Examples
    --------
    A mixture of coins is just another coin:

    >>> import calpha
    >>> try:
    ...     calpha.binomial_test("heads ~ 1", {"heads": [0, 1, 1, 0, 1, 0, 0, 1]})
    ... except calpha.DegenerateScoreError:
    ...     print("no test")
    no test
    """


class SizeWarning(UserWarning):
    """The test may reject a true null far more or less often than its level says.

    `likelihood_test` and `restriction_test` give it for a log density without a ``sampler``, whose information they
    must take from the observed scores. What a test finds wrong with the data is in ``Result.warnings`` instead.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> import calpha
    >>> y = np.random.default_rng(0).poisson(4, 200)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = calpha.likelihood_test(lambda mean, y: y * np.log(mean) - mean, y, [y.mean()], random=0)
    >>> caught[0].category is calpha.SizeWarning
    True
    """


def unknown(kind: str, name: object, known: Iterable[object]) -> CalphaError:
    """The error for a name that is not among ``known``, with the nearest one suggested."""
    names = [str(candidate) for candidate in known]
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = get_close_matches(str(name).casefold(), folded, n=1)
    if nearest:
        return CalphaError(f"unknown {kind} {name!r}; did you mean {folded[nearest[0]]!r}?")
    return CalphaError(f"unknown {kind} {name!r}; choose from {listing(names, most=15)}")


def takes_no_weights(test: str) -> CalphaError:
    return CalphaError(
        f"{test} takes no weights; for frequencies, repeat each row, or test a GLM with freq_weights; {SURVEY_WEIGHTS}"
    )


def has_no_correction(what: str) -> CalphaError:
    return CalphaError(f"corrected p-values are not worked out for {what}; a resampled p-value holds in small samples")


def check_choice(option: str, value: object, choices: Iterable[object]) -> None:
    allowed = list(choices)
    if value not in allowed:
        raise unknown(option, value, allowed)


def listing(names: Iterable[object], most: int = 6) -> str:
    """The first few names, for a message."""
    items = [str(name) for name in names]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def one_line(error: BaseException) -> str:
    """The first line of another library's message."""
    lines = str(error).strip().splitlines()
    return lines[0] if lines else type(error).__name__


def in_words(error: BaseException) -> str:
    """The same, or the system's own words without their number, such as "No space left on device"."""
    return error.strerror if isinstance(error, OSError) and error.strerror else one_line(error)


@contextmanager
def system_errors(failed: str | None = None) -> Iterator[None]:
    """Inside it, a full disk or a missing folder is a CalphaError. ``failed`` says what could not be done."""
    try:
        yield
    except OSError as error:
        if failed is None and error.filename:
            failed = f"cannot use {error.filename}"
        raise CalphaError(f"{failed}: {in_words(error)}" if failed else in_words(error)) from None
