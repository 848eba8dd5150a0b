"""Running and loading studies, from Python and for the command."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING

from calpha.core.sample import Sample
from calpha.errors import CalphaError
from calpha.files import with_home
from sims import pipeline
from sims.config import composition, launching
from sims.config.arguments import with_arguments
from sims.config.cells import importing_from
from sims.config.overrides import check_redraw
from sims.config.request import Job
from sims.config.studies import studies
from sims.designs import Design
from sims.storage.files import new_folder
from sims.study import Estimator, UserTest

if TYPE_CHECKING:
    from sims.results import Results

Folder = str | os.PathLike[str]


def run(
    *overrides: str,
    design: Design | Callable[..., Sample] | None = None,
    grid: Mapping[str, object] | Sequence[Mapping[str, object]] | None = None,
    paired: str | Iterable[str] | None = None,
    replications: int | None = None,
    mcse: float | None = None,
    seed: int | None = None,
    levels: float | Iterable[float] | None = None,
    tests: Iterable[str | UserTest] | Mapping[str, UserTest] | None = None,
    estimators: Iterable[str | Estimator] | Mapping[str, str | Estimator] | None = None,
    critical: str | Iterable[str] | None = None,
    n_jobs: int | None = None,
    cache: Folder | EllipsisType | None = ...,
    out: Folder | None = None,
) -> "Results":
    """Run a study, with the numbers that `calpha-sim` gives.

    Parameters
    ----------
    *overrides : str
        The command's arguments, such as ``"study=poisson"``. With neither these nor a design, the paper.
    design : function or Design, optional
        It replaces the study's designs. A function ``generate(rng, N=100, h=0.0, ...)`` returns the sample of one data
        set, and its keywords are the axes. Or else an instance of a `sims.plugin.Design` subclass, or a `FromData`.
    grid : dict or list of dict, optional
        The values of each parameter to vary. ``{"h": "auto"}`` lets a pilot choose the strengths. A list gives the
        cells of all its grids.
    paired : list of str, optional
        Cells that differ only in these axes share their random numbers. See `Results.contrast`.
    replications, seed, levels, critical : optional
        As the keys of those names. By default the study's own.
    mcse : float, optional
        Replicate each cell until the standard errors of its rates are at most this, those of simulated critical
        values included. ``replications`` is then the ceiling.
    tests : list or dict, optional
        Names of built-in tests, and functions from a sample to a `sims.plugin.Statistic`. One with a parameter
        ``rng`` gets a generator of its own.
    estimators : list or dict, optional
        Functions from a sample to a `sims.plugin.Estimate`, which may also take ``design`` and ``rng``; and "sd", the
        tests' own estimate of the standard deviation. See `Results.estimates`.
    n_jobs : int, optional
        Processes; by default all cores.
    cache : path or None
        Where finished blocks are kept; by default ``.calpha-cache``, and with None nowhere.
    out : path, optional
        Where to write results and reports. Without it, none are written.

    Returns
    -------
    Results
    """
    job = composition.compose(overrides, own_design=design is not None)
    job = with_arguments(job, design, grid, tests, estimators, paired)
    given = {"replications": replications, "seed": seed, "levels": levels, "n_jobs": n_jobs, "out": out}
    job = job.with_keys(critical, mcse, **{key: value for key, value in given.items() if value is not None})
    if cache is not ...:
        job = replace(job, run=replace(job.run, cache=str(with_home(cache)) if cache else None))
    if job.run.redraw or job.run.replay or job.run.dry_run:
        raise CalphaError(
            "redraw, replay and dry_run are for the command; in Python, sims.load(folder).save(folder) redraws"
        )
    folder = None if job.run.out is None else Path(job.run.out)
    with importing_from(Path.cwd()):
        return pipeline.simulate(studies(job), job.run, lambda: folder)


def load(*folders: Folder) -> "Results":
    """The results stored in output folders, or in all the jobs of a multirun, as one `Results`."""
    from sims.results import Results
    from sims.storage import store

    if not folders:
        raise CalphaError("name at least one folder of results")
    return Results([stored for folder in folders for stored in store.load_all(with_home(folder))])


def command(arguments: Sequence[str]) -> None:
    """What `calpha-sim` does. Every job of a multirun is tried before their failures are raised."""
    outcomes = launching.launch(arguments, _attempt)
    failed = [outcome for outcome in outcomes if outcome.error]
    if failed and len(outcomes) == 1:
        raise CalphaError(failed[0].error)
    if failed:
        lines = [f"  job {outcome.number} ({outcome.overrides}): {outcome.error}" for outcome in failed]
        raise CalphaError("\n".join([f"{len(failed)} of {len(outcomes)} jobs failed:", *lines]))


def _attempt(job: Job) -> None:
    """One job, in the folder where the command was typed, wherever Hydra has moved to."""
    here = Path(os.path.relpath(Path.cwd(), job.cwd))
    with chdir(job.cwd), importing_from(job.cwd):
        if job.run.redraw:
            check_redraw(job.overrides)
            pipeline.redraw(here / job.run.out if job.run.out else job.folder or here)
        elif job.run.dry_run:
            pipeline.describe(studies(job), job.run)
        elif job.run.replay is not None:
            pipeline.replay(studies(job), job.run.replay)
        else:
            pipeline.simulate(studies(job), job.run, lambda: _folder(job, here), announce=True)


def _folder(job: Job, here: Path) -> Path:
    """Where a job writes. Only the paper, unchanged, goes to the current folder unasked."""
    if job.run.out is not None and not job.in_multirun:
        return here / job.run.out
    if job.folder is not None:
        return job.folder
    if job.defining:
        return new_folder(here / "outputs")
    return here
