"""A test's options as the command and the studies see them. Those that several models share are listed here."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple


def split_names(text: str) -> list[str]:
    """Split at commas, but not at those inside backquotes or brackets."""
    return [name.strip() for name in re.findall(r"(?:`[^`]*`|\([^)]*\)|\[[^\]]*\]|[^,])+", text)]


class Option(NamedTuple):
    """A ``flag`` of the command, and the ``argument`` of the test that it sets.

    A flag without a value ``sets`` its argument to True or False. Otherwise ``parse`` reads the value, if it is more
    than text. In a study on the user's data, an option that ``is_axis`` can vary across the grid, and one that
    ``is_text`` is taken as typed.
    """

    flag: str
    argument: str
    help: str
    metavar: str | None = None
    parse: Callable[[str], Any] | None = None
    choices: tuple[str, ...] | None = None
    sets: bool | None = None
    is_axis: bool = False
    is_text: bool = False


def column(argument: str, help: str) -> Option:
    """An option that names a column of the data."""
    return Option(f"--{argument}", argument, help, metavar="COL", is_text=True)


def names(flag: str, argument: str, help: str) -> Option:
    """An option that takes a list, with commas between its items."""
    return Option(flag, argument, help, metavar="A,B", parse=split_names, is_text=True)


def switch(flag: str, argument: str, help: str, sets: bool = True) -> Option:
    return Option(flag, argument, help, sets=sets, is_axis=True)


def choice(argument: str, choices: tuple[str, ...], help: str) -> Option:
    return Option(f"--{argument}", argument, help, choices=choices, is_axis=True)


ENTITY = column("entity", "the units or groups")
TIME = column("time", "the periods")
RANDOM = names("--random", "random", "the terms whose coefficients may vary")
INDEPENDENT = switch("--independent", "correlated", "they vary independently", sets=False)
CONE = choice(
    "cone", ("orthant", "psd"), "the alternatives: any variances above zero (default), or only true covariance matrices"
)
CORRECTED = Option("--corrected", "corrected", "correct the p-value for the size of the sample", sets=True)
RANDOM_COEFFICIENTS = (RANDOM, INDEPENDENT, CONE)

OF_EVERY_TEST = (
    Option(
        "--step",
        "step",
        "one period: a number, a pandas frequency such as 7D, or next for each unit's next row "
        "(default: the step that units usually take)",
    ),
    Option(
        "--totals", "totals", "leave out rows that plainly sum others (default), or keep all", choices=("auto", "keep")
    ),
    switch("--robust", "robust", "the most trustworthy p-value for this model, by resampling"),
)
OF_RESAMPLING = (
    Option("--resamples", "n_resamples", "bootstrap the p-values", metavar="B", parse=int),
    Option("--seed", "rng", "the seed of the bootstrap", metavar="SEED", parse=int),
    Option("--workers", "workers", "threads that share the resamples; -1 is all cores", metavar="N", parse=int),
)
# These set the fields of a DataFile, and not the test's arguments.
OF_THE_FILE = (
    Option("--sheet", "sheet", "the sheet of a workbook", is_text=True),
    Option("--decimal", "decimal", "the decimal mark: . or ,", metavar="MARK", choices=(".", ","), is_text=True),
    Option("--encoding", "encoding", "such as cp1251"),
    names("--missing", "missing", "further marks of a missing value"),
    Option("--not-missing", "not_missing", "names that look like such marks", metavar="A,B", parse=split_names),
    Option("--time-format", "time_format", "how periods are spelt, such as %%d-%%b-%%y", metavar="CODES"),
)
