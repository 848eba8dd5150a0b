"""What can be wrong with a config, said in one line that names the user's file."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import OmegaConfBaseException

from calpha.errors import CalphaError, one_line, unknown
from sims.config.flags import CONF, Flags
from sims.config.schema import KEYS
from sims.config.shorthands import stock_study

CONFIG_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError)


@contextmanager
def in_one_line(flags: Flags) -> Iterator[None]:
    try:
        yield
    except CONFIG_ERRORS as error:
        raise CalphaError(explained(error, flags)) from None
    except ValueError as error:
        key = re.fullmatch(r"invalid literal for int\(\) with base 10: '(\w+)'", str(error))  # OmegaConf's, of a list
        if not (key and any(re.match(rf"\+*([\w.]+\.)?{key[1]}=", text) for text in flags.overrides)):
            raise
        raise CalphaError(
            f"cannot set {key[1]} in a list; if that is the study's `grid`, call it `grids` in the study's file"
        ) from None


def explained(error: BaseException, flags: Flags) -> str:
    """An error of ours, Hydra's, OmegaConf's or YAML's as one line."""
    if isinstance(error, CalphaError):
        return str(error)
    if isinstance(error, yaml.YAMLError):
        return " ".join(str(error).split())
    if isinstance(error, OverrideParseException):
        return f"cannot parse the override {error.override!r}: {one_line(error)}"
    if overridden := re.match(r"Could not override '(.+?)'", str(error)):
        return str(unknown("key", overridden[1], KEYS))
    config = re.match(r"In '(.+?)': ", str(error))
    path = own_file(config[1], flags) if config else None
    return f"in {path}: {_cause(error)}" if path else _cause(error)


def _cause(error: BaseException) -> str:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        return str(unknown(group, name, error.options))
    if missing := re.search(r"Key '(.+?)' not in '(\w+)'", text):
        key, section = missing.groups()
        of_a_study = [key.removeprefix("study.") for key in KEYS if key.startswith("study.")]
        return str(unknown("key", key, of_a_study if "Study" in section else KEYS))
    lines = text.splitlines()
    if lines[0].endswith("composing config:"):
        message = lines[1]
    elif error.__cause__ and one_line(error.__cause__) not in text:
        message = f"{lines[0]}: {one_line(error.__cause__)}"
    else:
        message = lines[0]
    full_key = re.search(r"full_key: (\S+)", f"{text} {error.__cause__}")
    return f"{full_key[1]}: {message}" if full_key else message


def own_file(config: str, flags: Flags) -> Path | None:
    """The user's file for a config such as "study/short", if there is one."""
    for folder in flags.own_folders:
        path = folder / f"{config.removesuffix('.yaml')}.yaml"
        if path.is_file():
            return Path(os.path.relpath(path, flags.typed_in))
    return None


def check_hidden_files(runtime: Any) -> None:
    """Hydra reads conf/ first, and says nothing of a later file of the same name. ``runtime`` is ``hydra.runtime``.

    A hidden file that the run has chosen is refused. Any other gets a warning, since a chosen one may include it.
    """
    folders = [Path(source.path) for source in runtime.config_sources if source.schema == "file"]
    if CONF not in folders:
        return
    chosen = {CONF / group.partition("@")[0] / f"{choice}.yaml" for group, choice in runtime.choices.items()}
    for folder in folders[folders.index(CONF) + 1 :]:
        for users_file, stock in _namesakes(folder):
            if users_file.read_bytes() == stock.read_bytes():
                continue
            message = (
                f"{os.path.relpath(users_file, runtime.cwd)} is hidden by calpha's own {stock.relative_to(CONF)}, "
                "and is not read; give yours another name"
            )
            if stock in chosen:
                raise CalphaError(message)
            print(f"warning: {message}", file=sys.stderr)


def _namesakes(folder: Path) -> Iterator[tuple[Path, Path]]:
    """Each file in the folder that has a stock file's name or alias, with that file."""
    for stock in sorted(CONF.rglob("*.yaml")):
        users_file = folder / stock.relative_to(CONF)
        if users_file.is_file():
            yield users_file, stock
    for users_file in sorted(folder.glob("study/*.yaml")):
        if stock_study(users_file.stem) != users_file.stem:
            yield users_file, CONF / "study" / f"{stock_study(users_file.stem)}.yaml"
