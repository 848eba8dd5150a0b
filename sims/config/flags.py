"""The command's arguments: Hydra's documented flags, and the overrides as they were typed."""

from argparse import ArgumentParser
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from calpha.errors import CalphaError
from calpha.files import with_home

# In a wheel conf/ ships inside the package; in a clone it lies beside it.
CONF = next(path / "conf" for path in Path(__file__).resolve().parents[1:3] if (path / "conf").is_dir())

# The flags with which Hydra prints something and runs no job, or which only go with one of those.
_SHOWING_SWITCHES = (("--help", "-h"), ("--hydra-help",), ("--shell-completion", "-sc"), ("--resolve",))


@dataclass(frozen=True)
class Flags:
    """``showing`` holds the flags that ask Hydra to print. Relative paths start from ``typed_in``."""

    overrides: tuple[str, ...]
    multirun: bool
    showing: tuple[str, ...]
    config_dir: str | None
    config_name: str | None
    config_path: str | None
    typed_in: Path

    @property
    def main_folder(self) -> Path:
        return self.typed_in / self.config_path if self.config_path else CONF

    @property
    def primary_config(self) -> str:
        return self.config_name or "config"

    @property
    def own_folders(self) -> list[Path]:
        return [self.typed_in / folder for folder in (self.config_dir, self.config_path) if folder]

    @property
    def defining(self) -> list[str]:
        """Those that decide what is computed, for the record of a command."""
        given = {"--config-dir": self.config_dir, "--config-name": self.config_name, "--config-path": self.config_path}
        return [text for flag, value in given.items() if value for text in (flag, value)]


def parse(arguments: Sequence[str]) -> Flags:
    if not all(isinstance(text, str) for text in arguments):
        raise CalphaError("overrides are strings, such as 'study=poisson'; give a design as design=")
    parsed, unread = _parser().parse_known_intermixed_args(list(arguments))
    if unread:
        raise CalphaError(f"unknown flag {unread[0]}; settings are written KEY=VALUE, as in replications=1000")
    showing = list(parsed.switches or ())
    for flag, value in {"--cfg": parsed.cfg, "--info": parsed.info}.items():
        if value:
            showing.append(f"{flag}={value}")
    if showing == ["--resolve"]:
        raise CalphaError("--resolve goes with --cfg, as in --cfg job --resolve")
    if showing and parsed.package:
        showing.append(f"--package={parsed.package}")
    for flag, folder in {"--config-dir": parsed.config_dir, "--config-path": parsed.config_path}.items():
        if folder and not Path(folder).is_dir():
            raise CalphaError(f"{flag} {folder} is not a folder")
    return Flags(
        overrides=tuple(parsed.overrides),
        multirun=parsed.multirun,
        showing=tuple(showing),
        config_dir=parsed.config_dir,
        config_name=parsed.config_name,
        config_path=parsed.config_path,
        typed_in=Path.cwd(),
    )


def _folder(typed: str) -> str:
    return str(with_home(typed)) if typed.startswith("~") else typed


def _parser() -> ArgumentParser:
    parser = ArgumentParser(prog="calpha-sim", add_help=False)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--run", "-r", action="store_true")
    parser.add_argument("--multirun", "-m", action="store_true")
    parser.add_argument("--config-dir", "-cd", type=_folder)
    parser.add_argument("--config-name", "-cn")
    parser.add_argument("--config-path", "-cp", type=_folder)
    parser.add_argument("--cfg", "-c", choices=["job", "hydra", "all"])
    parser.add_argument("--package", "-p")
    parser.add_argument("--info", "-i", nargs="?", const="all")
    for names in _SHOWING_SWITCHES:
        parser.add_argument(*names, dest="switches", action="append_const", const=names[0])
    return parser
