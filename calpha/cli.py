"""The `calpha` command. Nothing heavy is imported until the arguments are known to be good."""

import argparse
import gc
import io
import shlex
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import calpha
from calpha.console import INTERRUPTED, exit_status
from calpha.errors import CalphaError, has_no_correction, system_errors, takes_no_weights
from calpha.files import is_same_file, with_home
from calpha.models import MODELS, Entry, every_option
from calpha.options import CORRECTED, OF_EVERY_TEST, OF_RESAMPLING, OF_THE_FILE, Option

OUTPUTS = ("json", "plot", "save_data")


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack Greek letters
    gc.set_threshold(50_000)  # the imports make many objects and little garbage
    try:
        return exit_status("calpha", lambda: _attempt(sys.argv[1:] if arguments is None else arguments))
    finally:
        gc.freeze()  # spares the interpreter a slow last collection


def _attempt(arguments: Sequence[str]) -> int:
    try:
        with system_errors():
            _run(_parse(arguments))
    except MemoryError:
        raise CalphaError("the model does not fit in memory; use fewer terms or rows") from None
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0


@dataclass(frozen=True)
class Command:
    """A command as it was understood, so that a result can spell it out again with other options."""

    model: str
    file: Path
    formula: str
    options: Mapping[str, Any]

    def changed(self, changes: Mapping[str, Any], function: str | None) -> list[str]:
        model = next((word for word, model in MODELS.items() if model.function == function), self.model)
        options = {**self.options, **changes}
        words = ["calpha", model, str(self.file), options.pop("formula", self.formula)]
        for argument, value in options.items():
            if value is not None:
                words += _flag_words(argument, value)
        return [shlex.join(words)]


def _flag_words(argument: str, value: Any) -> list[str]:
    """The words that give an argument this value."""
    sets = value if isinstance(value, bool) else None
    flags = [
        option.flag
        for option in (*every_option(), *OF_RESAMPLING)
        if option.argument == argument and option.sets is sets
    ]
    if value is False:
        return flags[:1]  # without such a flag, False is the default
    flag = flags[0] if flags else f"--{argument.replace('_', '-')}"
    if value is True:
        return [flag]
    text = ",".join(value) if isinstance(value, list) else str(value)
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _run(command: Command) -> None:
    from calpha.data.readers import DataFile
    from calpha.result.export import check_format, save_data

    options = command.options
    of_the_file = {option.argument: options[option.argument] for option in OF_THE_FILE if option.argument in options}
    of_the_test = {name: value for name, value in options.items() if name not in (*of_the_file, *OUTPUTS)}
    if "save_data" in options:
        check_format(options["save_data"])
        _refuse_the_input("--save-data", options["save_data"], command.file)
    if "plot" in options:
        from calpha.result import plots

        _refuse_the_input("--plot", plots.with_ending(options["plot"]), command.file)

    test = MODELS[command.model].load()
    result = test(command.formula, DataFile(command.file, **of_the_file), **of_the_test)
    result = replace(result, _call=command)
    print(result.to_json() if "json" in options else result, flush=True)  # first, so that a failed write loses nothing
    if "save_data" in options:
        save_data(result.data, options["save_data"])
    if "plot" in options:
        plots.save(result.plot(), options["plot"])


def _refuse_the_input(flag: str, target: Path, source: Path) -> None:
    """Before the test runs, so that a long one is not wasted."""
    if is_same_file(target, source):
        raise CalphaError(f"{flag} would overwrite {source}, which holds the data; name another file")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise CalphaError(f"{message} (see {self.prog} --help)")


def _parse(arguments: Sequence[str]) -> Command:
    parser = _Parser(prog="calpha", description="Neyman's C(α) tests for unobserved heterogeneity (Gu 2016).")
    parser.add_argument("--version", action="version", version=f"calpha {calpha.__version__}")
    commands = parser.add_subparsers(dest="model", metavar="MODEL", required=True)
    for word, model in MODELS.items():
        command = commands.add_parser(
            word,
            help=model.about,
            description=f"Test for {model.about}.",
            argument_default=argparse.SUPPRESS,  # so that the test's own defaults apply
            allow_abbrev=False,
        )
        _add_arguments(command, model)
    known, unknown = parser.parse_known_args(_with_missing_joined(arguments))
    if any(argument.partition("=")[0] == "--weights" for argument in unknown):
        raise takes_no_weights(f"calpha {known.model}")
    if CORRECTED.flag in unknown:
        raise has_no_correction(f"calpha {known.model}")
    if unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    options = vars(known)
    return Command(
        model=options.pop("model"), file=options.pop("file"), formula=options.pop("formula"), options=options
    )


def _add_arguments(command: argparse.ArgumentParser, model: Entry) -> None:
    formats = "CSV, TSV, Excel, Stata, SPSS or Parquet; compressed too"
    command.add_argument("file", metavar="FILE", type=with_home, help=formats)
    command.add_argument("formula", metavar="FORMULA", help="such as 'y ~ x + log(z) + C(group)'")
    for option in (*model.options, *OF_EVERY_TEST, *OF_RESAMPLING):
        command.add_argument(option.flag, **_for_argparse(option))
    command.add_argument("--json", action="store_true", help="print the result as JSON")
    command.add_argument("--plot", metavar="FILE", type=with_home, help="draw the result, as .png, .pdf or .svg")
    saving = "write the rows as tested: .csv, .tsv or .parquet"
    command.add_argument("--save-data", metavar="FILE", type=with_home, help=saving)
    reading = command.add_argument_group("reading the file, where it cannot tell")
    for option in OF_THE_FILE:
        reading.add_argument(option.flag, **_for_argparse(option))


def _for_argparse(option: Option) -> dict[str, Any]:
    common = {"dest": option.argument, "help": option.help}
    if option.sets is not None:
        return {**common, "action": "store_true" if option.sets else "store_false"}
    return {**common, "metavar": option.metavar, "type": option.parse, "choices": option.choices}


def _with_missing_joined(arguments: Sequence[str]) -> list[str]:
    """argparse would take the marks in --missing -99,-98 for a flag, so they are joined to it by an equals sign."""
    joined: list[str] = []
    for argument in arguments:
        if joined and joined[-1] == "--missing":
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined
