"""From a run's config to its studies. Whatever is impossible is refused here, before any work."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import cycle
from math import ceil, log
from typing import Any

from calpha import limits
from calpha.errors import CalphaError, check_choice
from sims.config.cells import check_cell_count, design_kind, expand, load_target
from sims.config.overrides import check_effect, check_grids
from sims.config.request import Job
from sims.config.schema import RunConfig, StudyConfig
from sims.designs import estimators
from sims.designs.base import require
from sims.designs.handling import Schema, schema
from sims.designs.values import as_words
from sims.report_kinds import REPORT_KINDS
from sims.study import CRITICAL, ESTIMATE_COLUMNS, EXHIBITS, Estimator, Study, grids_of

MOST_REPLICATIONS = 5_000_000  # one cell's statistics are held at once
USUAL_REPLICATIONS = 5000
# With mcse alone the ceiling is this over mcse². A rate by itself needs at most 1/4, and its critical value the rest.
CEILING_BY_MCSE = 4
MOST_LEVELS = 1000
# Keys that a manifest has only if they are set.
OPTIONAL_KEYS = ("grids", "paired", "estimators", "mcse")
DEFAULTS = StudyConfig(
    grid={},
    estimators={},
    levels=[0.05],
    critical=["asymptotic", "size_corrected"],
    resamples=1,
    report="power",
    overlay=False,
)


def studies(job: Job) -> list[Study]:
    """The study, or each part of a set of studies, under the job's overrides."""
    require(job.run.seed >= 0, f"the seed must not be negative, but is {job.run.seed}")
    try:
        configs = _configs(job.run, job.study, job.dgp, job.overrides)
        built = [study_of(name, config, job.run.seed) for name, config in configs.items()]
    except CalphaError as error:
        raise CalphaError(f"in {job.source} or its overrides: {error}" if job.source else str(error)) from None
    cells = [cell for study in built for cell in study.cells]
    check_cell_count(len(cells))
    check_effect(job.overrides, cells)
    check_grids(job.overrides, configs.values(), cells)
    changes = _changes(job, configs)
    return [replace(study, command=job.command, changed=changes[study.name]) for study in built]


def _configs(
    run: RunConfig, study_name: str, dgp_name: str | None, typed: Sequence[str] = ()
) -> dict[str, StudyConfig]:
    """The config of each part of the study, with the run's overrides, as ``typed``, laid over it."""
    has_own_design = "_target_" in run.dgp
    if run.study.parts and (has_own_design or run.study.dgps):
        raise CalphaError(f"{study_name} is a set of studies; to change a design, choose one with study=NAME")
    overrides = StudyConfig(replications=run.replications, levels=run.levels)
    configs = {}
    for name, part in (run.study.parts or {study_name: StudyConfig()}).items():
        config = _laid_over(DEFAULTS, part, run.study, overrides)
        if config.replications is None:
            config.replications = _usual_replications(config.mcse)
        configs[name] = replace(config, dgps={str(dgp_name): run.dgp} if has_own_design else dict(config.dgps))

    schemas = [schema(design_kind(dgp, node)) for config in configs.values() for dgp, node in config.dgps.items()]
    settings_of_any = {key for known in schemas for key in known.types}
    unguarded = {key for known in schemas for key in known.types if key not in known.guarded}
    for config in configs.values():
        asked = _axes_asked_for(config, typed, has_own_design)
        for dgp, node in config.dgps.items():
            config.dgps[dgp] = _with_settings(node, schema(design_kind(dgp, node)), run.dgp, asked, unguarded)
    has_design = any(config.dgps for config in configs.values())
    require(has_design, f"the study {study_name} has no design; choose one with dgp=NAME")
    # A study's own axis may not apply to a design put in by dgp=. Those on the command line are checked later.
    if not has_own_design:
        for axis in run.study.grid:
            check_choice("grid axis", axis, sorted(settings_of_any))
        for key in run.dgp:
            check_choice("design parameter", key, sorted(settings_of_any))
    return configs


def _with_settings(
    node: Mapping[str, Any], known: Schema, settings: Mapping[str, Any], asked: set[str], unguarded: set[str]
) -> dict[str, Any]:
    """dgp.KEY alone sets that parameter wherever there is one.

    But a user's data keep their own N beside made-up designs, which have that axis ``unguarded``.
    """
    closed = [axis for axis in known.guarded if axis in unguarded]
    node = {**node, **{key: value for key, value in settings.items() if key in known.types and key not in closed}}
    if opened := [axis for axis in known.guarded if axis in asked and axis not in closed]:
        node["grid"] = {**dict.fromkeys(opened), **node.get("grid", {})}
    return node


def _axes_asked_for(config: StudyConfig, typed: Sequence[str], has_own_design: bool) -> set[str]:
    """Those of the study's grids, less any that are left over from designs that have been replaced."""
    on_the_line = {found[1] for text in typed if (found := re.match(r"\+*study\.grid\.(\w+)=", text))}
    of_the_grid = {axis for axis in config.grid if axis in on_the_line or not has_own_design}
    return of_the_grid.union(*(config.grids or ()))


def _usual_replications(mcse: float | None) -> int:
    if mcse is None:
        return USUAL_REPLICATIONS
    _check_mcse(mcse)
    return max(ceil(min(CEILING_BY_MCSE / mcse / mcse, MOST_REPLICATIONS)), USUAL_REPLICATIONS)


def _check_mcse(mcse: float) -> None:
    require(0 < mcse < 0.5, f"mcse is the standard error wanted of each rate, such as 0.005, and cannot be {mcse}")


def _changes(job: Job, configs: Mapping[str, StudyConfig]) -> dict[str, dict[str, str]]:
    """For each study, the settings that differ from its default."""
    settings = {name: _settings(config, job.run.seed) for name, config in configs.items()}
    if job.in_python and job.dgp:  # a design of the caller's has its class's defaults
        return {name: _of_designs(of_study) for name, of_study in settings.items()}
    base = _base_study(job)
    if base == job.study and all(text.startswith("study=") for text in job.defining):
        return {name: {} for name in configs}
    unchanged = job.unchanged(base)
    defaults = [_settings(config, unchanged.seed) for config in _configs(unchanged, base, job.dgp).values()]
    return {
        name: _differences(of_study, default, job.dgp)
        for (name, of_study), default in zip(settings.items(), cycle(defaults))
    }


def _base_study(job: Job) -> str:
    """A user's file is held against the paper's study whose title it has inherited."""
    for name, exhibit in EXHIBITS.items():
        if job.source and str(job.run.study.title).startswith(f"{exhibit}:"):
            return name
    return job.study


def _of_designs(settings: Mapping[str, str]) -> dict[str, str]:
    return {key.rpartition(".")[2]: value for key, value in settings.items() if "." in key}


def _differences(settings: Mapping[str, str], default: Mapping[str, str], dgp: str | None) -> dict[str, str]:
    """With another design, ``dgp``, the settings of the one that it replaced are no difference."""
    differences = {"design": dgp} if dgp else {}
    left_out = [] if dgp else sorted(_designs_in(default) - _designs_in(settings))
    if left_out:
        differences["left out"] = ", ".join(left_out)
    for key in dict.fromkeys([*settings, *default]):
        design, _, name = key.rpartition(".")
        if settings.get(key) != default.get(key) and (key in settings or not dgp) and design not in left_out:
            differences[name] = settings.get(key, "default")
    return differences


def _designs_in(settings: Mapping[str, str]) -> set[str]:
    return {key.rpartition(".")[0] for key in settings if "." in key}


def _settings(config: StudyConfig, seed: int) -> dict[str, str]:
    """All that decides a study's numbers, in words. A design's own settings are under its name and a dot."""
    settings = {
        "seed": seed,
        "tests": config.tests,
        "extra_tests": list(config.extra_tests),
        "replications": config.replications,
        "mcse": config.mcse,
        "levels": config.levels,
        "critical": config.critical,
        "resamples": config.resamples,
        "paired": config.paired,
        "estimators": list(config.estimators),
        "grids": config.grids and f"{len(config.grids)} in a list",
    }
    for dgp, node in config.dgps.items():
        known, own = schema(design_kind(dgp, node)), node.get("grid", {})
        for source in (node, own, known.opened(config.grid, own)):
            given = {key: value for key, value in source.items() if key in known.types and value is not None}
            settings |= {f"{dgp}.{key}": value for key, value in given.items()}
    return {key: _in_words(value) for key, value in settings.items()}


def _in_words(value: Any) -> str:
    return ", ".join(map(as_words, value)) if isinstance(value, list) else as_words(value)


def _laid_over(base: StudyConfig, *layers: StudyConfig) -> StudyConfig:
    values = dict(vars(base))
    for layer in layers:
        for key in (field.name for field in fields(StudyConfig)):
            value = getattr(layer, key)
            if value is not None:
                values[key] = {**values[key], **value} if isinstance(value, dict) else value
    return StudyConfig(**values)


def study_of(name: str, config: StudyConfig, seed: int) -> Study:
    for stem in (name, config.figure or name):
        require(bool(re.fullmatch(r"\w[\w.-]*", stem)), f"{stem!r} cannot name a file; use letters, digits and _")
    replications, resamples = config.replications or 0, config.resamples or 0
    levels = tuple(dict.fromkeys(config.levels or ()))
    critical = config.critical or []
    require(0 < replications <= MOST_REPLICATIONS, f"replications must be from 1 to the limit of {MOST_REPLICATIONS:,}")
    require(bool(levels and critical), "levels and study.critical each need at least one value")
    for level in levels:
        require(0 < level < 1, f"a level must lie strictly between 0 and 1, not {level}")
    for kind in [*critical, *(config.show or [])]:
        check_choice("kind of critical value", kind, CRITICAL)
    check_choice("report", config.report, REPORT_KINDS)
    require(1 <= resamples <= limits.RESAMPLES, f"study.resamples must be from 1 to the limit of {limits.RESAMPLES:,}")
    require(len(levels) <= MOST_LEVELS, f"a study takes at most the limit of {MOST_LEVELS:,} levels")
    fewest = 1
    if "size_corrected" in critical or ("bootstrap" in critical and resamples == 1):
        fewest = _enough_for_a_quantile(replications, levels)
    if config.mcse is not None:
        _check_mcse(config.mcse)
    if "bootstrap" in critical and resamples > 1:
        require((resamples + 1) * min(levels) >= 1, f"{resamples} resamples can never reject at level {min(levels)}")
    require(config.grids != [], "the list of grids is empty")
    grids, paired = grids_of(vars(config)), list(dict.fromkeys(config.paired or ()))
    cells = tuple(cell for dgp, node in config.dgps.items() for cell in expand(dgp, node, grids, paired))
    clashes = [axis for cell in cells for axis in cell.axes if axis in ESTIMATE_COLUMNS]
    if config.estimators and clashes:
        raise CalphaError(f"{clashes[0]} cannot be an axis beside estimators, since their results have that column")
    if config.x is not None:
        check_choice("axis in study.x", config.x, {axis: None for cell in cells for axis in cell.axes})
    return Study(
        name=name,
        cells=cells,
        seed=seed,
        replications=replications,
        mcse=config.mcse,
        fewest=fewest,
        levels=levels,
        critical=tuple(kind for kind in CRITICAL if kind in critical),
        resamples=resamples,
        tests=None if config.tests is None else tuple(dict.fromkeys(config.tests)),
        extra_tests={test: _function(f"the test {test}", node) for test, node in config.extra_tests.items()},
        estimators={name: _estimator(name, node) for name, node in (config.estimators or {}).items()},
        overlay=bool(config.overlay),
        config={key: value for key, value in vars(config).items() if value or key not in OPTIONAL_KEYS},
    )


def _enough_for_a_quantile(replications: int, levels: tuple[float, ...]) -> int:
    """The least that will do. With fewer draws, even the most extreme is no 97.5% bound for the critical value."""
    level = min(levels, key=lambda level: min(level, 1 - level))
    least = ceil(log(0.025) / log(max(level, 1 - level)))
    require(
        replications >= least,
        f"{replications} replications are too few for a simulated critical value at level {level}: "
        f"it needs at least {least}",
    )
    return least


def _estimator(name: str, node: Any) -> Estimator:
    """A stock estimator's name, a function's, or a node with its ``_target_``."""
    if isinstance(node, str) and "." not in node:
        check_choice("stock estimator", node, estimators.STOCK)
        return estimators.STOCK[node]
    return _function(f"the estimator {name}", {"_target_": node} if isinstance(node, str) else node)


def _function(name: str, node: Mapping[str, Any]) -> Callable[..., Any]:
    """The node's other keys are its keywords."""
    function = load_target(node, name)
    require(callable(function), f"{node['_target_']} is not a function")
    return partial(function, **{key: value for key, value in node.items() if key != "_target_"})
