"""The one door from the simulation harness to the tests on users' data.

The harness may use `errors`, `limits`, `concurrency`, `console`, `files`, `numerics`, `core`, `simulation` and
`display`, which know no model, and a model's `kernel` for a batch of data sets. For all else it comes here: to learn a
test's options, and to have a call prepared, with its fitted null or on one simulated data set. The import contracts in
pyproject.toml hold it to that.

Importing this module loads no pandas, so a worker can.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from calpha.core.distributions import Statistic
from calpha.core.sample import Sample
from calpha.models import OF_A_FIT, every_option
from calpha.numerics.linalg import Array
from calpha.options import OF_THE_FILE, Option
from calpha.simulation.null import FittedNull

OF_THE_SIZE = ("N", "design_seed")  # options of `prepare` that repeat or thin the rows, and pick which


@dataclass(frozen=True, kw_only=True)
class Prepared:
    """A call to a test, ready to be simulated.

    Attributes
    ----------
    n
        The number of independent observations or groups.
    tests, shown
        Those that the null's samples can be asked for, and those to report by default.
    stream_digest, exact_digest
        Of the data and the options. The first is rounded, and names the random streams. The second names cached work.
    about
        What a report says of the user's data.
    sample, columns
        The user's data as a batch of one, and its rows before any transformation: y, x (n, k) without a constant,
        and any of entity, period, controls, trials, exposure, event, start and stratum.
    random
        The tested coefficients, as "Intercept" or as x1, x2 and so on.
    """

    null: FittedNull
    n: int
    tests: tuple[str, ...]
    shown: tuple[str, ...]
    stream_digest: str
    exact_digest: str
    about: Mapping[str, Any]
    sample: Sample
    columns: Mapping[str, Array]
    random: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Tested:
    """One simulated data set, as the public test prepares it.

    Attributes
    ----------
    sample, rows, regressors
        A batch of one, with the positions of the rows that it holds and the names of its regressors, in its order.
    others
        The result's statistics that the sample lacks.
    sd
        Gives the first random coefficient's standard deviation and the ends of its interval, or NaN for each.
    """

    sample: Sample
    rows: Array
    regressors: list[str]
    others: Mapping[str, Statistic]
    sd: Callable[[], tuple[float, float, float]]


def options() -> list[Option]:
    """All that a call can take besides its resamples: the options of the tests, and those for reading a file."""
    of_fits = [option for model in OF_A_FIT.values() for option in model.options]
    return list(dict.fromkeys([*every_option(), *of_fits, *OF_THE_FILE]))


def prepare(model: str, formula: Any, data: Any, options: Mapping[str, Any]) -> Prepared:
    """Read the data and fit the null, exactly as the public test does.

    ``data`` may be a file's path. It is None where a fitted model stands for the formula.
    """
    from calpha.seam.calls import prepared_call

    return prepared_call(model, formula, data, options)


def tested(model: str, formula: str, columns: Mapping[str, Array], options: Mapping[str, Any]) -> Tested:
    """Whatever the public test would refuse is a CalphaError here too."""
    from calpha.seam.calls import tested_call

    return tested_call(model, formula, columns, options)


def sd_in_batch(model: str, kernel: Sample, member: int) -> tuple[float, float, float]:
    """`Tested.sd` without reading the data set again, for a model that has a ``spread_in_batch``."""
    from calpha.seam.calls import sd_of_member

    return sd_of_member(model, kernel, member)
