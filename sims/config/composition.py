"""From arguments to one job, by Hydra's Compose API."""

import copy
import re
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, TypeVar

from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from calpha.errors import CalphaError, unknown
from calpha.files import with_home
from sims.config import session
from sims.config.cells import as_list
from sims.config.faults import check_hidden_files, in_one_line, own_file
from sims.config.flags import CONF, Flags, parse
from sims.config.request import Job
from sims.config.schema import KEYS, RunConfig, StudyConfig
from sims.config.shorthands import as_typed, for_hydra
from sims.designs.base import require

__all__ = ["CONF", "compose", "job_of", "names_run_dir", "no_sweep_folder"]

# Hydra's state belongs to the whole process, so threads that call `sims.run` compose in turn.
_COMPOSING = threading.Lock()
AnyStudy = TypeVar("AnyStudy", bound=StudyConfig)


def compose(arguments: Sequence[str], own_design: bool = False) -> Job:
    """One job. With a design of the caller's ``own``, no study is chosen unless the arguments name one."""
    flags = parse(arguments)
    one_job_only = "sims.run runs one job; call it in a loop, or open a finished multirun with sims.load"
    if flags.multirun:
        raise CalphaError(one_job_only)
    overrides = for_hydra(flags.overrides, multirun=False)
    if own_design and not any(text.startswith("study=") for text in overrides):
        overrides.insert(0, "~study")
    with _COMPOSING, in_one_line(flags), session.session(flags, no_sweep_folder):
        composed = session.compose(flags, overrides)
        if composed.hydra.mode == RunMode.MULTIRUN and composed.hydra.sweeper.get("params"):
            raise CalphaError(one_job_only)
        job = job_of(flags, composed, composed.hydra)
        if job.run.out is None and names_run_dir(composed.hydra):
            job = replace(job, run=replace(job.run, out=str(with_home(str(composed.hydra.run.dir)))))
    return job


def no_sweep_folder() -> str:
    return "outputs"


def names_run_dir(context: Any) -> bool:
    return any(text.lstrip("+").startswith("hydra.run.dir=") for text in context.overrides.hydra)


def job_of(flags: Flags, config: DictConfig, context: Any) -> Job:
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
    with session.session(flags, no_sweep_folder):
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
    parts = {name: _in_one_form(part) for name, part in run.study.parts.items()}
    run = replace(run, study=replace(_in_one_form(run.study), parts=parts))
    return replace(run, out=run.out and str(with_home(run.out)), cache=run.cache and str(with_home(run.cache)))


def _in_one_form(study: AnyStudy) -> AnyStudy:
    """Two keys may be given as a dict or as a list."""
    grid: Any = study.grid
    grids, estimators = study.grids, study.estimators
    if isinstance(grid, list):
        grid, grids = None, list(grid)
    for each in [grid or {}, *(grids or [])]:
        require(
            isinstance(each, dict), f"a grid gives each axis its values, as in {{N: [50, 100]}}, and {each!r} does not"
        )
    if not isinstance(estimators, dict):
        names = [] if estimators is None else as_list(estimators)
        estimators = {re.split("[.:]", str(name))[-1]: name for name in names}
        require(len(estimators) == len(names), "two estimators have one name; give each a key under study.estimators")
    return replace(study, grid=grid or {}, grids=grids, estimators=estimators)


def _escaped(value: Any) -> Any:
    """Resolved values, safe from being resolved again."""
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    return value.replace("${", "\\${") if isinstance(value, str) else value
