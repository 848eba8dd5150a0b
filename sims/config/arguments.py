"""A job with what `sims.run` was given as objects: a design, a grid, tests and estimators."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sims.config.cells import as_list
from sims.config.request import Job, spelt
from sims.designs.base import Design, require
from sims.designs.handling import describe, kind_of, schema


def with_arguments(job: Job, design: Any, grid: Any, tests: Any, estimators: Any, paired: Any) -> Job:
    if design is not None:
        job = _with_design(job, design)
    if isinstance(grid, Mapping):
        job = _with_grid(job, grid)
    elif grid is not None:
        job = _with_grids(job, grid)
    if tests is not None:
        job = _with_tests(job, tests)
    if estimators is not None:
        job = _with_estimators(job, estimators)
    if paired is not None:
        job = _with_study(job, [spelt("study.paired", as_list(paired))], paired=as_list(paired))
    return job


def _with_study(job: Job, overrides: list[str], in_python: bool = False, **keys: Any) -> Job:
    """The ``overrides`` are those that the keys stand for."""
    run = replace(job.run, study=replace(job.run.study, **keys))
    return replace(job, run=run, overrides=[*job.overrides, *overrides], in_python=job.in_python or in_python)


def _with_design(job: Job, design: Any) -> Job:
    if isinstance(design, Design):
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(design).__name__).lower().strip("_")  # FromData is from_data
        node = describe(design).config
    else:
        is_function = callable(design) and not isinstance(design, type)
        require(is_function, f"design must be an instance of a sims.plugin.Design, or a function, not {design!r}")
        name, node = _name(design).strip("_<>") or "design", {"_target_": design}
    study = job.run.study
    if not job.study:
        study = replace(study, report=study.report or schema(kind_of(design)).report)
    run = replace(job.run, study=study, dgp={**node, **job.run.dgp})
    return replace(job, run=run, study=job.study or name, dgp=name, in_python=True)


def _with_grid(job: Job, grid: Mapping[str, object]) -> Job:
    axes = {axis: as_list(values) for axis, values in grid.items()}
    overrides = [spelt(f"study.grid.{axis}", values) for axis, values in axes.items()]
    return _with_study(job, overrides, grid={**job.run.study.grid, **axes})


def _with_grids(job: Job, listed: Any) -> Job:
    listed = as_list(listed)
    require(all(isinstance(grid, Mapping) for grid in listed), "grid must be a dict of axes, or a list of such dicts")
    grids = [{axis: as_list(values) for axis, values in grid.items()} for grid in listed]
    in_words = ["{" + ",".join(spelt(axis, values, ":") for axis, values in grid.items()) + "}" for grid in grids]
    return _with_study(job, [spelt("study.grid", in_words)], grids=grids)


def _with_tests(job: Job, tests: Any) -> Job:
    named = _by_name(tests, "tests")
    functions = {name: {"_target_": test} for name, test in named.items() if not isinstance(test, str)}
    extra_tests = {**job.run.study.extra_tests, **functions}
    overrides = [spelt("study.tests", list(named))]
    return _with_study(job, overrides, in_python=bool(functions), tests=list(named), extra_tests=extra_tests)


def _with_estimators(job: Job, estimators: Any) -> Job:
    named = _by_name(estimators, "estimators")
    nodes = {name: given if isinstance(given, str) else {"_target_": given} for name, given in named.items()}
    has_own_names = any(name != given for name, given in named.items())
    return _with_study(job, [spelt("study.estimators", list(named))], in_python=has_own_names, estimators=nodes)


def _by_name(given: Any, what: str) -> dict[str, Any]:
    """``given`` is a name or a function, a list of them, or a dict from names to functions."""
    if isinstance(given, Mapping):
        return dict(given)
    listed = [given] if isinstance(given, str) or callable(given) else list(given)
    named = {_name(each): each for each in listed}
    require(len(named) == len(listed), f"two {what} have one name; give them as a dict from names to functions")
    return named


def _name(given: object) -> str:
    if isinstance(given, str):
        return given
    function = getattr(given, "func", given)  # of a partial
    return str(getattr(function, "__name__", type(given).__name__))
