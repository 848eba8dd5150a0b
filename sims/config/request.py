"""One job as the user asked for it, free of Hydra."""

import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from calpha.files import with_home
from sims.config.cells import as_list, typed
from sims.config.schema import RunConfig

# Overrides that leave every number as it is.
HOW_TO_RUN = re.compile(r"[+~]*(n_jobs|cache|out|redraw|replay|dry_run|backend|hydra)\b")


@dataclass(frozen=True)
class Job:
    """``unchanged`` composes a study by name, with none of the job's other overrides.

    ``source`` is the study's file if it is the user's own. ``folder`` is where Hydra's settings put the job,
    if they do.
    """

    run: RunConfig
    study: str
    dgp: str | None
    overrides: Sequence[str]
    flags: Sequence[str]
    unchanged: Callable[[str], RunConfig]
    cwd: Path
    source: Path | None = None
    folder: Path | None = None
    in_multirun: bool = False
    in_python: bool = False  # whether it holds objects that no command line can name

    @property
    def defining(self) -> list[str]:
        """The arguments that decide what is computed."""
        return [*self.flags, *(text for text in self.overrides if not HOW_TO_RUN.match(text) and text != "study=paper")]

    @property
    def command(self) -> str:
        if self.in_python:
            return "sims.run(...), with a design or tests given in Python"
        return shlex.join(["calpha-sim", *self.defining])

    def with_keys(self, critical: Any, mcse: Any, **keys: Any) -> "Job":
        """The job with these keys of the run set from Python, and recorded as the overrides that they stand for."""
        for key, value in keys.items():
            if key == "levels":
                keys[key] = [typed("a level", level, float) for level in as_list(value)]
            elif key == "out":
                keys[key] = str(with_home(value))
            else:
                keys[key] = typed(key, value, int)
        run = replace(self.run, **keys)
        overrides = [spelt(key, value) for key, value in keys.items()]
        if critical is not None:
            kinds = as_list(critical)
            run = replace(run, study=replace(run.study, critical=kinds))
            overrides.append(spelt("study.critical", kinds))
        if mcse is not None:
            run = replace(run, study=replace(run.study, mcse=typed("mcse", mcse, float)))
            overrides.append(spelt("study.mcse", run.study.mcse))
        return replace(self, run=run, overrides=[*self.overrides, *overrides])


def spelt(key: str, value: object, sign: str = "=") -> str:
    """An override that sets this value."""
    return f"{key}{sign}[{','.join(map(str, value))}]" if isinstance(value, list) else f"{key}{sign}{value}"
