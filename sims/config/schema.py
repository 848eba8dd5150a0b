"""The structured config. Hydra refuses any key that is not here; docs/reference/studies.md explains each."""

from dataclasses import dataclass, field, fields
from typing import Any


@dataclass
class StudyConfig:
    """None stands for the default, so that a set of studies can tell what to pass on to its parts.

    Once composed, ``grid`` and ``estimators`` are dicts, and a list that was given as ``grid`` is in ``grids``.
    """

    title: str | None = None
    dgps: dict[str, Any] = field(default_factory=dict)
    grid: Any = None
    grids: list[Any] | None = None
    paired: list[str] | None = None
    replications: int | None = None
    mcse: float | None = None
    levels: list[float] | None = None
    critical: list[str] | None = None
    resamples: int | None = None
    tests: list[str] | None = None
    extra_tests: dict[str, Any] = field(default_factory=dict)
    estimators: Any = None
    report: str | None = None
    figure: str | None = None
    show: list[str] | None = None
    x: str | None = None
    overlay: bool | None = None
    baseline: str | None = None


@dataclass
class StudySetConfig(StudyConfig):
    parts: dict[str, StudyConfig] = field(default_factory=dict)


@dataclass
class BackendConfig:
    name: str = "local"
    address: str | None = None


@dataclass
class SolveConfig:
    """The arguments of `sims.solve`. A run solves if it has something to ``vary``."""

    vary: str | None = None
    between: list[float] | None = None
    power: float = 0.8
    test: str | None = None


@dataclass
class RunConfig:
    study: StudySetConfig = field(default_factory=StudySetConfig)
    dgp: dict[str, Any] = field(default_factory=dict)
    backend: BackendConfig = field(default_factory=BackendConfig)
    solve: SolveConfig = field(default_factory=SolveConfig)
    seed: int = 0
    replications: int | None = None
    levels: list[float] | None = None
    n_jobs: int = -1
    out: str | None = None
    cache: str | None = None
    redraw: bool = False
    replay: str | None = None
    dry_run: bool = False


GROUPS = {"": RunConfig, "study.": StudySetConfig, "backend.": BackendConfig, "solve.": SolveConfig}
# The keys of a run, as an override spells them.
KEYS = [prefix + key.name for prefix, group in GROUPS.items() for key in fields(group)]
KEYS += ["study.grid.N", "study.grid.T", "study.grid.h"]
