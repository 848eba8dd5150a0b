"""A job with what `sims.run` was given as objects: a design, a grid and tests."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sims.config.cells import as_list
from sims.config.request import Job, spelt
from sims.designs.base import Design, require


def with_arguments(job: Job, design: Design | None, grid: Mapping[str, object] | None, tests: Any) -> Job:
    study, overrides = job.run.study, list(job.overrides)
    if design is not None:
        require(isinstance(design, Design), f"design must be an instance of a sims.plugin.Design, not {design!r}")
        dgp = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(design).__name__).lower().strip("_")
        study = study if job.study else replace(study, report=design._report)
        run = replace(job.run, dgp={**design._node(), **job.run.dgp})
        job = replace(job, run=run, study=job.study or dgp, dgp=dgp, in_python=True)
    axes = {axis: as_list(values) for axis, values in (grid or {}).items()}
    study, overrides = (
        replace(study, grid={**study.grid, **axes}),
        overrides + [spelt(f"study.grid.{axis}", axes[axis]) for axis in axes],
    )
    if tests is not None:
        listed = [tests] if isinstance(tests, str) or callable(tests) else tests
        named = dict(tests) if isinstance(tests, Mapping) else {_name(test): test for test in listed}
        require(len(named) == len(listed), "two tests have one name; give them as a dict from names to functions")
        own = {name: {"_target_": test} for name, test in named.items() if not isinstance(test, str)}
        study = replace(study, tests=list(named), extra_tests={**study.extra_tests, **own})
        job, overrides = (
            replace(job, in_python=job.in_python or bool(own)),
            [*overrides, spelt("study.tests", list(named))],
        )
    return replace(job, run=replace(job.run, study=study), overrides=overrides)


def _name(test: object) -> str:
    return test if isinstance(test, str) else str(getattr(getattr(test, "func", test), "__name__", type(test).__name__))
