"""The `calpha` command. Nothing heavy is imported until the arguments are known to be good."""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import calpha
from calpha.errors import CalphaError


def split_names(text: str) -> list[str]:
    """Split at commas, but not at those inside backquotes or brackets."""
    return [name.strip() for name in re.findall(r"(?:`[^`]*`|\([^)]*\)|\[[^\]]*\]|[^,])+", text)]


# Each flag, with the argument of the test function that it sets.
OPTIONS: dict[str, dict[str, Any]] = {
    "--exposure": {"metavar": "COL", "help": "multiplies the mean; the offset is its log"},
    "--weights": {"metavar": "COL", "help": "frequency weights"},
    "--trials": {"metavar": "COL", "help": "trials in each row (default: 1)"},
    "--event": {"metavar": "COL", "help": "1 where a spell ended, 0 where censored (default: none censored)"},
    "--baseline": {"choices": ["weibull", "exponential"], "help": "the baseline hazard (default: weibull)"},
    "--entity": {"metavar": "COL", "help": "the units or groups"},
    "--time": {"metavar": "COL", "help": "the periods"},
    "--random": {"metavar": "A,B", "type": split_names, "help": "the terms whose coefficients may vary"},
    "--independent": {"dest": "correlated", "action": "store_false", "help": "they vary independently"},
    "--correlated": {"action": "store_true", "help": "a unit's mean and variance may move together"},
    "--cone": {"choices": ["orthant", "psd"], "help": "the paper's cone (default), or that of covariance matrices"},
    "--k-power": {"dest": "k", "metavar": "P", "type": float, "help": "test λ = λ₀ + ξ λ₀^P U"},
    "--no-studentize": {"dest": "studentize", "action": "store_false", "help": "the paper's form, for normal errors"},
    "--controls": {"metavar": "A,B", "type": split_names, "help": "terms to partial out unit by unit"},
    "--time-effects": {"action": "store_true", "help": "remove an effect for each period"},
    "--cce": {"action": "store_true", "help": "partial out cross-sectional averages"},
    "--bootstrap": {
        "metavar": "KIND",
        "help": "parametric; in a regression, permutation for non-normal errors; in a panel, wild for "
        "heteroskedasticity or block for autocorrelation too",
    },
    "--step": {
        "help": "one period: a number, a pandas frequency such as 7D, or next for each unit's next row "
        "(default: the step that units usually take)"
    },
    "--totals": {"choices": ["auto", "keep"], "help": "leave out rows that plainly sum others (default), or keep all"},
    "--robust": {"action": "store_true", "help": "the most trustworthy p-value for this model, by resampling"},
    "--resamples": {"dest": "n_resamples", "metavar": "B", "type": int, "help": "bootstrap the p-values"},
    "--seed": {"dest": "rng", "metavar": "SEED", "type": int, "help": "the seed of the bootstrap"},
}
SLOPES = "--random --independent --cone"
MODELS = {
    "poisson": ("poisson_test", "overdispersion in counts", f"--exposure --weights --k-power --entity {SLOPES}"),
    "regression": ("regression_test", "random slopes in a linear model", f"{SLOPES} --no-studentize --bootstrap"),
    "location-scale": (
        "location_scale_test",
        "random mean and variance in a panel",
        "--entity --time --correlated --independent --cone",
    ),
    "panel": (
        "panel_slope_test",
        "slope heterogeneity in a panel",
        f"--entity --time {SLOPES} --controls --time-effects --cce --bootstrap",
    ),
    "binomial": ("binomial_test", "extra-binomial variation", f"--trials --entity {SLOPES}"),
    "hazard": ("hazard_test", "frailty in durations", "--event --baseline"),
}
READING = ("sheet", "decimal", "encoding", "missing", "not_missing", "time_format")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise CalphaError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="calpha", description="Neyman's C(α) tests for unobserved heterogeneity (Gu 2016).")
    parser.add_argument("--version", action="version", version=f"calpha {calpha.__version__}")
    models = parser.add_subparsers(dest="model", metavar="MODEL", required=True)
    for name, (_, about, flags) in MODELS.items():
        command = models.add_parser(
            name, help=about, description=f"Test for {about}.", argument_default=argparse.SUPPRESS, allow_abbrev=False
        )
        command.add_argument(
            "file", metavar="FILE", type=Path, help="CSV, TSV, Excel, Stata, SPSS or Parquet; compressed too"
        )
        command.add_argument("formula", metavar="FORMULA", help="such as 'y ~ x + log(z) + C(group)'")
        for flag in [*flags.split(), "--step", "--totals", "--robust", "--resamples", "--seed"]:
            command.add_argument(flag, **OPTIONS[flag])
        command.add_argument("--json", action="store_true", help="print the result as JSON")
        command.add_argument("--plot", metavar="FILE", type=Path, help="draw the result, as .png, .pdf or .svg")
        reading = command.add_argument_group("reading the file, where it cannot tell")
        reading.add_argument("--sheet", help="the sheet of a workbook")
        reading.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
        reading.add_argument("--encoding", help="such as cp1251")
        reading.add_argument("--missing", metavar="A,B", type=split_names, help="further marks of a missing value")
        reading.add_argument("--not-missing", metavar="A,B", type=split_names, help="names that look like such marks")
        reading.add_argument("--time-format", metavar="CODES", help="how periods are spelt, such as %%d-%%b-%%y")
    return parser


def _run(options: dict[str, Any]) -> None:
    from calpha.data.readers import DataFile

    test = getattr(calpha, MODELS[options.pop("model")][0])
    formula, as_json = options.pop("formula"), options.pop("json", False)
    plot = options.pop("plot", None)
    file = DataFile(options.pop("file"), **{key: options.pop(key) for key in READING if key in options})
    result = test(formula, file, **options)
    print(result.to_json() if as_json else result, flush=True)  # first, so that a plot that fails loses nothing
    if plot is not None:
        from calpha.result.plots import save

        save(result.plot(), plot)


def _joined(arguments: Sequence[str]) -> list[str]:
    """argparse would take the marks in --missing -99,-98 for a flag."""
    joined: list[str] = []
    for argument in arguments:
        joined.append(f"{joined.pop()}={argument}" if joined[-1:] == ["--missing"] else argument)
    return joined


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack Greek letters
    try:
        _run(vars(_parser().parse_args(_joined(sys.argv[1:] if arguments is None else arguments))))
    except CalphaError as error:
        print(f"calpha: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("calpha: the model does not fit in memory; use fewer terms or rows", file=sys.stderr)
        return 2
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    return 0
