"""From arguments to jobs: by Hydra's Compose API for `sims.run`, and by ``hydra.main`` for the command."""

import copy
import json
import os
import re
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from calpha.errors import CalphaError, one_line, system_errors, unknown
from calpha.files import with_home
from sims.config import session
from sims.config.faults import CONFIG_ERRORS, check_hidden_files, explained, in_one_line, own_file
from sims.config.flags import CONF, Flags, parse
from sims.config.request import Job
from sims.config.schema import KEYS, RunConfig
from sims.config.shorthands import as_typed, for_hydra, is_sweep
from sims.storage.files import kept_if_replaced, new_folder

__all__ = ["CONF", "Outcome", "compose", "launch"]

# Hydra's state belongs to the whole process, so threads that call `sims.run` compose in turn.
_COMPOSING = threading.Lock()


class Outcome(NamedTuple):
    """How a job ended. ``error`` is None if it succeeded."""

    number: int
    overrides: str
    error: str | None


def compose(arguments: Sequence[str], own_design: bool = False) -> Job:
    """One job. With a design of the caller's ``own``, no study is chosen unless the arguments name one."""
    flags = parse(arguments)
    one_job_only = "sims.run runs one job; call it in a loop, or open a finished multirun with sims.load"
    if flags.multirun:
        raise CalphaError(one_job_only)
    overrides = for_hydra(flags.overrides, multirun=False)
    if own_design and not any(text.startswith("study=") for text in overrides):
        overrides.insert(0, "~study")
    with _COMPOSING, in_one_line(flags), session.session(flags, _no_sweep_folder):
        composed = session.compose(flags, overrides)
        if composed.hydra.mode == RunMode.MULTIRUN and composed.hydra.sweeper.get("params"):
            raise CalphaError(one_job_only)
        job = _job(flags, composed, composed.hydra)
        if job.run.out is None and _names_run_dir(composed.hydra):
            job = replace(job, run=replace(job.run, out=str(with_home(str(composed.hydra.run.dir)))))
    return job


def launch(arguments: Sequence[str], task: Callable[[Job], None]) -> list[Outcome]:
    """Run the task on each job through Hydra's launcher, or let Hydra print what the flags ask for."""
    flags = parse(arguments)
    with in_one_line(flags):
        multirun = flags.multirun or _config_asks_for_multirun(flags)
        overrides = for_hydra(flags.overrides, multirun)
        if flags.showing:
            with session.session(flags, _no_sweep_folder):
                session.run_main(flags, [*overrides, *flags.showing], lambda config: None)
            return []
        if multirun:
            return _sweep(flags, overrides, task)
        outcomes: list[Outcome] = []
        _run_jobs(flags, [*overrides, "--run"], _no_sweep_folder, task, outcomes.append)
        return outcomes


def _sweep(flags: Flags, overrides: list[str], task: Callable[[Job], None]) -> list[Outcome]:
    """hydra.main returns nothing, so each job leaves its outcome in a folder. A cluster shares this one, not /tmp."""
    with ExitStack() as stack:
        with system_errors("a multirun needs a temporary folder, and cannot make one"):
            parent = flags.typed_in if os.access(flags.typed_in, os.W_OK) else None
            scratch = Path(stack.enter_context(TemporaryDirectory(prefix=".calpha-jobs-", dir=parent)))
        if named := _named_sweep_folder(flags, scratch):
            stack.enter_context(kept_if_replaced(named / "multirun.yaml"))  # Hydra writes that over any other
        _run_jobs(flags, [*overrides, "--multirun"], _sweep_folder(scratch), task, partial(_leave_outcome, scratch))
        return sorted(Outcome(*json.loads(path.read_text())) for path in scratch.glob("*.json"))


def _leave_outcome(scratch: Path, outcome: Outcome) -> None:
    if scratch.is_dir():
        with system_errors(outcome.error or f"cannot record that job {outcome.number} has finished"):
            (scratch / f"{outcome.number}.json").write_text(json.dumps(outcome))
    elif outcome.error:  # the launcher has sent the job to a machine with another disk
        raise CalphaError(f"job {outcome.number}: {outcome.error}")


def _run_jobs(
    flags: Flags,
    arguments: list[str],
    sweep_folder: Callable[..., str],
    task: Callable[[Job], None],
    record: Callable[[Outcome], None],
) -> None:
    in_job = False

    def attempt(config: DictConfig) -> None:
        nonlocal in_job
        in_job = True
        record(_attempt(flags, task, config))
        in_job = False

    with session.session(flags, sweep_folder):
        try:
            session.run_main(flags, arguments, attempt)
        except OSError as error:
            if in_job or isinstance(error, CONFIG_ERRORS):
                raise
            with system_errors():  # one of Hydra's own folders or files
                raise


def _config_asks_for_multirun(flags: Flags) -> bool:
    """Whether ``hydra.mode`` is MULTIRUN. The shorthands depend on that, so it must be known before Hydra starts."""
    only_stock_files = not flags.defining and not any(re.match(r"\+|hydra", text) for text in flags.overrides)
    if only_stock_files or "--shell-completion" in flags.showing:
        return False
    with session.session(flags, _no_sweep_folder):
        composed = _without_sweeps(flags)
        return composed is not None and bool(composed.hydra.mode == RunMode.MULTIRUN)


def _named_sweep_folder(flags: Flags, scratch: Path) -> Path | None:
    """The folder of a multirun, or ``scratch`` if it is to get a new one."""
    with session.session(flags, _sweep_folder(scratch, make=lambda: scratch)):
        composed = _without_sweeps(flags)
        folder = composed and OmegaConf.select(composed, "hydra.sweep.dir", throw_on_resolution_failure=False)
    return Path(str(folder)) if folder else None


def _without_sweeps(flags: Flags) -> DictConfig | None:
    """The config that all the jobs start from; None if it has an error, which the run itself reports."""
    try:
        return session.compose(
            flags, [text for text in for_hydra(flags.overrides, multirun=True) if not is_sweep(text)]
        )
    except CONFIG_ERRORS:
        return None


def _no_sweep_folder() -> str:
    return "outputs"


def _sweep_folder(scratch: Path, make: Callable[[], Path] = lambda: new_folder(Path("outputs"))) -> Callable[..., str]:
    """The resolver behind the default ``hydra.sweep.dir``: ``out``, or else one new folder for all the jobs.

    Hydra asks for it before any job starts. That also fixes any ``${now:...}`` in ``out`` for all of them.
    """
    claimed: list[Path] = []

    def resolve(*, _root_: Any) -> str:
        if _root_.dry_run:
            return str(scratch)
        # Before the jobs start, an `out` that names one of their own values has none.
        if out := OmegaConf.select(_root_, "out", throw_on_resolution_failure=False):
            return str(with_home(str(out)))
        if not claimed:
            claimed.append(make())
        return str(claimed[0])

    return resolve


def _attempt(flags: Flags, task: Callable[[Job], None], config: DictConfig) -> Outcome:
    """One job. Its failure is returned, since Hydra would report only the first that is raised."""
    context = HydraConfig.get()
    multirun = context.mode == RunMode.MULTIRUN
    error = None
    try:
        job = _job(flags, config, context)
        task(replace(job, folder=_hydras_folder(job.run, context), in_multirun=multirun))
    except (CalphaError, *CONFIG_ERRORS) as fault:
        error = explained(fault, flags)
    except Exception as fault:
        if not multirun:
            raise
        error = f"{type(fault).__name__}: {one_line(fault)}"
    number = int(context.job.num) if multirun else 0
    return Outcome(number, " ".join(map(as_typed, context.overrides.task)), error)


def _hydras_folder(run: RunConfig, context: Any) -> Path | None:
    """The job's folder in a multirun, or else ``hydra.run.dir`` if the user has set it."""
    if context.mode == RunMode.MULTIRUN:
        return with_home(run.out or context.sweep.dir) / str(context.sweep.subdir)
    if context.run.dir != "." or _names_run_dir(context):
        return with_home(context.run.dir)
    return None


def _names_run_dir(context: Any) -> bool:
    return any(text.lstrip("+").startswith("hydra.run.dir=") for text in context.overrides.hydra)


def _job(flags: Flags, config: DictConfig, context: Any) -> Job:
    """``context`` is the config's ``hydra`` node."""
    check_hidden_files(context.runtime)
    run, choices = _as_object(config), context.runtime.choices
    study, dgp = str(choices.get("study") or ""), choices.get("dgp")
    unchanged = partial(_unchanged, flags, [f"dgp={dgp}"] if dgp else [])
    if not dgp and "_target_" in run.dgp:
        dgp = re.split("[.:]", str(run.dgp["_target_"]))[-1]
    return Job(
        run=run,
        study=Path(study).name,
        dgp=dgp,
        overrides=[as_typed(text) for text in context.overrides.task if text != "~study"],
        flags=flags.defining,
        unchanged=unchanged,
        cwd=Path(context.runtime.cwd),
        source=own_file(f"study/{study}", flags),
    )


def _unchanged(flags: Flags, overrides: list[str], study: str) -> RunConfig:
    """The study as its files have it."""
    choices = (f"study={study}", *overrides)
    with _COMPOSING, in_one_line(flags):
        if flags.defining:
            return _composed(flags, choices)
        stock_files = tuple(path.read_bytes() for path in sorted(CONF.rglob("*.yaml")))
        return copy.deepcopy(_composed_from_stock(choices, stock_files))


@lru_cache
def _composed_from_stock(choices: tuple[str, ...], stock_files: tuple[bytes, ...]) -> RunConfig:
    """Composing is a third of a small run, so a loop of runs does this once, until one of the files is edited."""
    return _composed(parse([]), choices)


def _composed(flags: Flags, overrides: Sequence[str]) -> RunConfig:
    with session.session(flags, _no_sweep_folder):
        return _as_object(session.compose(flags, overrides))


def _as_object(config: DictConfig) -> RunConfig:
    resolved = {}
    for key in config:
        if key == "hydra":
            continue
        if key not in KEYS:
            raise unknown("key", str(key), KEYS)
        # In place, since a copy would forget the time that `${now:...}` has been given.
        value = config[key]
        resolved[key] = OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
    run = OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(RunConfig), _escaped(resolved)))
    assert isinstance(run, RunConfig)
    return replace(run, out=run.out and str(with_home(run.out)), cache=run.cache and str(with_home(run.cache)))


def _escaped(value: Any) -> Any:
    """Resolved values, safe from being resolved again."""
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    return value.replace("${", "\\${") if isinstance(value, str) else value
