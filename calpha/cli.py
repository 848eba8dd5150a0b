"""The `calpha` command. Nothing heavy is imported until the arguments are known to be good."""

import argparse
import io
import os
import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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
        command.add_argument(
            "--save-data", metavar="FILE", type=Path, help="write the rows as tested: .csv, .tsv or .parquet"
        )
        reading = command.add_argument_group("reading the file, where it cannot tell")
        reading.add_argument("--sheet", help="the sheet of a workbook")
        reading.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
        reading.add_argument("--encoding", help="such as cp1251")
        reading.add_argument("--missing", metavar="A,B", type=split_names, help="further marks of a missing value")
        reading.add_argument("--not-missing", metavar="A,B", type=split_names, help="names that look like such marks")
        reading.add_argument("--time-format", metavar="CODES", help="how periods are spelt, such as %%d-%%b-%%y")
    return parser


@dataclass(frozen=True)
class Command:
    """A command as it was understood, so that a result can spell it out again with other options."""

    model: str
    file: Path
    formula: str
    options: Mapping[str, Any]

    def changed(self, changes: Mapping[str, Any], function: str | None) -> list[str]:
        model = next((word for word, (name, _, _) in MODELS.items() if name == function), self.model)
        words = ["calpha", model, str(self.file), self.formula]
        for option, value in {**self.options, **changes}.items():
            if value is not None:
                words += _flag(option, value)
        return [shlex.join(words)]


def _flag(option: str, value: Any) -> list[str]:
    """The words that give the test's argument this value."""
    flags = [flag for flag, spec in OPTIONS.items() if spec.get("dest") == option]
    usual = f"--{option.replace('_', '-')}"
    if isinstance(value, bool):
        return [usual] if value else flags
    text = ",".join(value) if isinstance(value, list) else str(value)
    flag = flags[0] if flags else usual
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _run(arguments: Sequence[str]) -> None:
    options = vars(_parser().parse_args(_joined(arguments)))
    from calpha.data.readers import DataFile
    from calpha.result.export import check_target, save_data

    command = Command(options.pop("model"), options.pop("file"), options.pop("formula"), options)
    for_test = {key: value for key, value in options.items() if key not in (*READING, "json", "plot", "save_data")}
    file = DataFile(command.file, **{key: options[key] for key in READING if key in options})
    if "save_data" in options:
        check_target(options["save_data"], file.path)
    test = getattr(calpha, MODELS[command.model][0])
    result = replace(test(command.formula, file, **for_test), _call=command)
    print(result.to_json() if "json" in options else result, flush=True)  # first, so that a failed write loses nothing
    if "save_data" in options:
        save_data(result.data, options["save_data"])
    if "plot" in options:
        from calpha.result.plots import save

        save(result.plot(), options["plot"])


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
        _run(sys.argv[1:] if arguments is None else arguments)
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
