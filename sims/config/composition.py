"""The only module that knows Hydra: it turns arguments into jobs, and leaves Hydra's global state as it was."""

import copy
import os
import re
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml
from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import _run_hydra, create_config_search_path, get_args_parser
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.basecontainer import BaseContainer
from omegaconf.errors import OmegaConfBaseException

from calpha.errors import CalphaError, one_line, unknown
from sims.config.overrides import as_typed, for_hydra
from sims.config.request import Job
from sims.config.schema import KEYS, RunConfig
from sims.storage.files import new_folder

# In a wheel conf/ ships inside the package; in a clone it lies beside it.
CONF = next(path / "conf" for path in Path(__file__).resolve().parents[1:3] if (path / "conf").is_dir())
_FAULTS = (HydraException, OmegaConfBaseException, yaml.YAMLError)


def compose(arguments: Sequence[str], own_design: bool = False) -> Job:
    """One job. With a design of the caller's ``own``, no study is chosen unless the arguments name one."""
    args = _parsed(arguments)
    if args.multirun:
        raise CalphaError("sims.run runs one job; call it in a loop, or open a finished multirun with sims.load")
    bare = own_design and not any(text.startswith("study=") for text in args.overrides)
    with _session(args) as hydra:
        composed = hydra.compose_config(_config_name(args), ["~study"] * bare + args.overrides, RunMode.RUN)
        return _job(
            args, composed, composed.hydra, [text for text in composed.hydra.overrides.task if text != "~study"]
        )


def launch(arguments: Sequence[str], task: Callable[[Job], None]) -> list[tuple[str, str | None]]:
    """Run the task on each job through Hydra's launcher. Returns each job's overrides, and its error if it had one."""
    args = _parsed(arguments)
    with _session(args) as hydra, ExitStack() as stack:
        if args.help or args.hydra_help or args.cfg or args.info or args.shell_completion:
            GlobalHydra.instance().clear()
            _run_hydra(args, get_args_parser(), lambda _: None, str(args.config_path or CONF), _config_name(args))
            return []
        if not (args.multirun or "hydra.mode=MULTIRUN" in args.overrides):
            done = [hydra.run(_config_name(args), partial(_attempt, args, task, None), args.overrides)]
        else:
            # The folder is settled here, since a launcher may run each job in a process of its own.
            outs = [text[4:] for text in args.overrides if re.fullmatch("out=[^,]+", text) and text != "out=null"]
            if any(re.match("dry_run=true", text, re.IGNORECASE) for text in args.overrides):
                folder = Path(stack.enter_context(TemporaryDirectory()))
            else:
                folder = Path(outs[-1].strip("'\"")) if outs else new_folder(Path("outputs"))
                stack.callback(_remove_if_empty, folder)
            OmegaConf.register_new_resolver("sweep_folder", partial(_constant, str(folder)), replace=True)
            batches = hydra.multirun(_config_name(args), partial(_attempt, args, task, folder), args.overrides)
            done = [job for batch in batches for job in batch]
        return [(" ".join(map(as_typed, job.overrides or ())), job.return_value) for job in done]


def _attempt(args: Namespace, task: Callable[[Job], None], sweep: Path | None, composed: DictConfig) -> str | None:
    """A failure is returned, since Hydra would stop the other jobs at one that is raised."""
    context = HydraConfig.get()
    try:
        task(_job(args, composed, context, context.overrides.task, sweep))
    except (CalphaError, *_FAULTS) as error:
        return _explained(error, args)
    except Exception as error:
        if sweep is None:
            raise
        return f"{type(error).__name__}: {one_line(error)}"
    return None


def _job(
    args: Namespace, composed: DictConfig, context: Any, overrides: Sequence[str], sweep: Path | None = None
) -> Job:
    run, choices = _as_object(composed), context.runtime.choices
    given = {"--config-dir": args.config_dir, "--config-name": args.config_name, "--config-path": args.config_path}
    flags = [text for flag, value in given.items() if value for text in (flag, value)]
    study, dgp = str(choices.get("study") or ""), choices.get("dgp")
    return Job(
        run,
        Path(study).name,
        dgp or (re.split("[.:]", str(run.dgp["_target_"]))[-1] if "_target_" in run.dgp else None),
        [as_typed(text) for text in overrides],
        flags,
        partial(_unchanged, args, [f"dgp={dgp}"] * bool(dgp)),
        Path(context.runtime.cwd),
        _own_file(f"study/{study}", args),
        sweep,
        0 if sweep is None else int(context.job.num),
    )


def _unchanged(args: Namespace, overrides: list[str], study: str) -> RunConfig:
    with _session(args) as hydra:
        return _as_object(hydra.compose_config(_config_name(args), [f"study={study}", *overrides], RunMode.RUN))


def _as_object(composed: DictConfig) -> RunConfig:
    keys = {key: composed[key] for key in composed if key != "hydra"}
    unknown_keys = [str(key) for key in keys if key not in KEYS]
    if unknown_keys:
        raise unknown("key", unknown_keys[0], KEYS)
    plain = OmegaConf.to_container(OmegaConf.masked_copy(composed, list(map(str, keys))), resolve=True)
    run = OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(RunConfig), _escaped(plain)))
    assert isinstance(run, RunConfig)
    return run


def _escaped(value: Any) -> Any:
    """Resolved values, safe from being resolved again."""
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    return value.replace("${", "\\${") if isinstance(value, str) else value


def _parsed(arguments: Sequence[str]) -> Namespace:
    if not all(isinstance(text, str) for text in arguments):
        raise CalphaError("overrides are strings, such as 'study=poisson'; give a design as design=")
    parser = get_args_parser()
    parser.prog = "calpha-sim"
    args, unread = parser.parse_known_intermixed_args(list(arguments))
    if unread:
        raise CalphaError(f"unknown flag {unread[0]}; settings are written KEY=VALUE, as in replications=1000")
    args.overrides = for_hydra(args.overrides, args.multirun or "hydra.mode=MULTIRUN" in args.overrides)
    args.own_folders = [Path(folder).absolute() for folder in (args.config_dir, args.config_path) if folder]
    return args


def _config_name(args: Namespace) -> str:
    return str(args.config_name or "config")


def _constant(value: str, *_: object) -> str:
    return value


def _linspace(first: float, last: float, count: int) -> list[float]:
    if not 0 < count <= 100_000:
        raise CalphaError(f"linspace takes from 1 to the limit of 100,000 points, not {count}")
    return [first + (last - first) * i / max(count - 1, 1) for i in range(count)]


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def _session(args: Namespace) -> Iterator[Hydra]:
    """Hydra keeps its state in singletons. This puts ours in their place, and the caller's back afterwards."""
    Plugins.instance()  # it fills the config store when first made
    singletons, resolvers = dict(Singleton._instances), dict(BaseContainer._resolvers)
    full_error = os.environ.get("HYDRA_FULL_ERROR")
    for kind in (GlobalHydra, HydraConfig, JobRuntime, version.VersionBase):
        Singleton._instances.pop(kind, None)
    store: Any = copy.copy(ConfigStore.instance())
    Singleton._instances[ConfigStore] = store
    store.repo = dict(store.repo)
    try:
        os.environ["HYDRA_FULL_ERROR"] = "1"  # raise errors, so that they can be put in one line here
        version.setbase("1.3")
        store.store("schema", RunConfig)
        OmegaConf.register_new_resolver("linspace", _linspace, replace=True)
        search = create_config_search_path(str(args.own_folders[-1] if args.config_path else CONF))
        if args.config_dir:
            if not args.own_folders[0].is_dir():
                raise CalphaError(f"--config-dir {args.config_dir} is not a folder")
            search.prepend(
                "command-line", f"file://{args.own_folders[0]}", anchor=None if args.config_path else "schema"
            )
        yield Hydra.create_main_hydra2("calpha-sim", search)
    except _FAULTS as error:
        raise CalphaError(_explained(error, args)) from None
    finally:
        Singleton._instances.clear()
        Singleton._instances.update(singletons)
        BaseContainer._resolvers.clear()
        BaseContainer._resolvers.update(resolvers)
        if full_error is None:
            del os.environ["HYDRA_FULL_ERROR"]


def _own_file(name: str, args: Namespace) -> Path | None:
    paths = [folder / f"{name.removesuffix('.yaml')}.yaml" for folder in args.own_folders]
    return next((Path(os.path.relpath(path)) for path in paths if path.is_file()), None)


def _explained(error: BaseException, args: Namespace) -> str:
    """An error of ours, Hydra's, OmegaConf's or YAML's as one line."""
    text = str(error)
    if isinstance(error, CalphaError):
        return text
    if isinstance(error, yaml.YAMLError):
        return " ".join(text.split())
    if isinstance(error, OverrideParseException):
        return f"cannot parse the override {error.override!r}: {one_line(error)}"
    file = re.match(r"In '(.+?)': ", text)
    place = f"in {path}: " if file and (path := _own_file(file[1], args)) else ""
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        return place + str(unknown(group, name, error.options))
    if found := re.match(r"Could not override '(.+?)'", text):
        return str(unknown("key", found[1], KEYS))
    if found := re.search(r"Key '(.+?)' not in '(\w+)'", text):
        study = [key.removeprefix("study.") for key in KEYS if key.startswith("study.")]
        return place + str(unknown("key", found[1], study if "Study" in found[2] else KEYS))
    key = re.search(r"full_key: (\S+)", f"{text} {error.__cause__}")
    lines = text.splitlines()
    cause = one_line(error.__cause__) if error.__cause__ else ""
    said = lines[1] if lines[0].endswith("composing config:") else lines[0] + f": {cause}" * (cause not in text)
    return place + (f"{key[1]}: " if key else "") + said
