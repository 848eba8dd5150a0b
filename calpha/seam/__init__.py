"""The one door from the simulation harness to the tests on users' data.

The harness may use `errors`, `limits`, `concurrency`, `console`, `files`, `numerics`, `core`, `simulation` and
`display`, which know no model, and a model's `kernel` for a stock design. For all else it comes here: to learn a test's
options, and to have a call prepared, with its fitted null. The import contracts in pyproject.toml hold it to that.

Importing this module loads no pandas, so a worker can.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from calpha.models import OF_A_FIT, every_option
from calpha.options import OF_THE_FILE, Option
from calpha.simulation.null import FittedNull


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
    """

    null: FittedNull
    n: int
    tests: tuple[str, ...]
    shown: tuple[str, ...]
    stream_digest: str
    exact_digest: str
    about: Mapping[str, Any]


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
