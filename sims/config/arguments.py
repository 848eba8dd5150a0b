"""A job with what `sims.run` was given as objects: a design, a grid and tests."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sims.config.cells import as_list
from sims.config.request import Job, spelt
from sims.designs.base import Design, require
from sims.designs.handling import describe, schema


def with_arguments(job: Job, design: Design | None, grid: Mapping[str, object] | None, tests: Any) -> Job:
    if design is not None:
        job = _with_design(job, design)
    if grid:
        job = _with_grid(job, grid)
    if tests is not None:
        job = _with_tests(job, tests)
    return job


def _with_design(job: Job, design: Design) -> Job:
    require(isinstance(design, Design), f"design must be an instance of a sims.plugin.Design, not {design!r}")
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(design).__name__).lower().strip("_")  # FromData is from_data
    study = job.run.study
    if not job.study:
        study = replace(study, report=study.report or schema(type(design)).report)
    run = replace(job.run, study=study, dgp={**describe(design).config, **job.run.dgp})
    return replace(job, run=run, study=job.study or name, dgp=name, in_python=True)


def _with_grid(job: Job, grid: Mapping[str, object]) -> Job:
    axes = {axis: as_list(values) for axis, values in grid.items()}
    study = replace(job.run.study, grid={**job.run.study.grid, **axes})
    overrides = [spelt(f"study.grid.{axis}", values) for axis, values in axes.items()]
    return replace(job, run=replace(job.run, study=study), overrides=[*job.overrides, *overrides])


def _with_tests(job: Job, tests: Any) -> Job:
    """``tests`` is a name or a function, a list of them, or a dict from names to functions."""
    if isinstance(tests, Mapping):
        named = dict(tests)
    else:
        listed = [tests] if isinstance(tests, str) or callable(tests) else tests
        named = {_name(test): test for test in listed}
        require(len(named) == len(listed), "two tests have one name; give them as a dict from names to functions")
    functions = {name: {"_target_": test} for name, test in named.items() if not isinstance(test, str)}
    study = replace(job.run.study, tests=list(named), extra_tests={**job.run.study.extra_tests, **functions})
    return replace(
        job,
        run=replace(job.run, study=study),
        overrides=[*job.overrides, spelt("study.tests", list(named))],
        in_python=job.in_python or bool(functions),
    )


def _name(test: object) -> str:
    if isinstance(test, str):
        return test
    function = getattr(test, "func", test)  # of a partial
    return str(getattr(function, "__name__", type(test).__name__))
