"""The command's jobs, one or a sweep of them, run by ``hydra.main``."""

import json
import os
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from calpha.errors import CalphaError, one_line, system_errors
from calpha.files import with_home
from sims.config import session
from sims.config.composition import job_of, names_run_dir, no_sweep_folder
from sims.config.faults import CONFIG_ERRORS, explained, in_one_line
from sims.config.flags import Flags, parse
from sims.config.request import Job
from sims.config.schema import RunConfig
from sims.config.shorthands import as_typed, for_hydra, is_sweep
from sims.storage.files import kept_if_replaced, new_folder


class Outcome(NamedTuple):
    """How a job ended. ``error`` is None if it succeeded."""

    number: int
    overrides: str
    error: str | None


def launch(arguments: Sequence[str], task: Callable[[Job], None]) -> list[Outcome]:
    """Run the task on each job through Hydra's launcher, or let Hydra print what the flags ask for."""
    flags = parse(arguments)
    with in_one_line(flags):
        config_asks_for_multirun, folders_at_home = _set_by_config_files(flags)
        multirun = flags.multirun or config_asks_for_multirun
        overrides = for_hydra([*flags.overrides, *folders_at_home], multirun)
        if flags.showing:
            with session.session(flags, no_sweep_folder):
                session.run_main(flags, [*overrides, *flags.showing], lambda config: None)
            return []
        if multirun:
            return _sweep(flags, overrides, task)
        outcomes: list[Outcome] = []
        _run_jobs(flags, [*overrides, "--run"], no_sweep_folder, task, outcomes.append)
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


def _set_by_config_files(flags: Flags) -> tuple[bool, list[str]]:
    """What must be known before Hydra starts.

    That is whether ``hydra.mode`` is MULTIRUN, on which the shorthands depend; and as overrides, those of Hydra's own
    folders that start with a ~, which it would not expand.
    """
    only_stock_files = not flags.defining and not any(re.match(r"\+|hydra", text) for text in flags.overrides)
    if only_stock_files or "--shell-completion" in flags.showing:
        return False, []
    with session.session(flags, no_sweep_folder):
        composed = _without_sweeps(flags)
        if composed is None:
            return False, []
        unresolved: Any = OmegaConf.to_container(composed.hydra)
        folders = {f"hydra.{kind}.dir": str(unresolved[kind]["dir"]) for kind in ("run", "sweep")}
        at_home = [f"{key}={folder}" for key, folder in folders.items() if folder.startswith("~")]
        return composed.hydra.mode == RunMode.MULTIRUN, at_home


def _named_sweep_folder(flags: Flags, scratch: Path) -> Path | None:
    """The folder of a multirun, or ``scratch`` if it is to get a new one."""
    with session.session(flags, _sweep_folder(scratch, make=lambda: scratch)):
        composed = _without_sweeps(flags)
        folder = composed and OmegaConf.select(composed, "hydra.sweep.dir", throw_on_resolution_failure=False)
    return with_home(str(folder)) if folder else None


def _without_sweeps(flags: Flags) -> DictConfig | None:
    """The config that all the jobs start from; None if it has an error, which the run itself reports."""
    fixed = [text for text in for_hydra(flags.overrides, multirun=True) if not is_sweep(text)]
    try:
        return session.compose(flags, fixed)
    except CONFIG_ERRORS:
        return None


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
        job = job_of(flags, config, context)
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
    if context.run.dir != "." or names_run_dir(context):
        return with_home(context.run.dir)
    return None
