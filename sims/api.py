"""Running, solving and loading studies, from Python and for the command."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import chdir
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any

from calpha.core.sample import Sample
from calpha.errors import CalphaError, check_choice
from calpha.files import with_home
from sims import pipeline
from sims.config import composition, launching
from sims.config.arguments import with_arguments
from sims.config.cells import as_list, importing_from
from sims.config.overrides import check_redraw
from sims.config.request import Job, spelt
from sims.config.schema import SolveConfig
from sims.config.studies import studies
from sims.designs import Design
from sims.solving import Solution, solution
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
    replications : int, optional
        The data sets in each cell. This and the next three are by default the study's own.
    seed : int, optional
        With the design and the cell, it fixes every draw.
    levels : float or list of float, optional
        The nominal levels of the tests.
    critical : str or list of str, optional
        The kinds of critical value: "asymptotic"; "size_corrected", from as many separate null data sets;
        "bootstrap", from one resample of each replication, pooled; and "corrected", for ``corrected=True``.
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
        Its ``table`` has each rejection rate with its Monte Carlo error.

    Notes
    -----
    The strength of the heterogeneity is called h, and 0 is the null. A design must draw only from the generator that
    it is given. A cell then has the same numbers in any grid and on any number of cores. A failed replication is
    counted and left out, and never drawn again.

    Hydra, logging and matplotlib are left as they were. A run uses one core inside a ``multiprocessing.Pool``, whose
    workers may start no others; while your own ``joblib.Parallel`` is at work; and where no process can be started.

    Examples
    --------
    Table 1's panel, at a size that the paper does not have:

    >>> import sims
    >>> results = sims.run("study=table1", grid={"N": 40, "T": 60}, replications=1000, n_jobs=1, cache=None)
    >>> power = results.table.query("h > 0 and critical == 'size_corrected'")
    >>> print(power[["test", "rate"]].round(2).to_string(index=False))
                  test  rate
      pesaran_yamagata  0.27
                calpha  0.37
    information_matrix  0.36
    """
    keys = {"replications": replications, "seed": seed, "levels": levels, "n_jobs": n_jobs, "out": out}
    job = _job(overrides, design, grid, paired, mcse, tests, estimators, critical, cache, **keys)
    if job.run.solve != SolveConfig():
        raise CalphaError("the keys under solve are for the command; in Python, call sims.solve")
    with importing_from(Path.cwd()):
        return pipeline.simulate(studies(job), job.run, partial(_out, job))


def solve(
    *overrides: str,
    vary: str = "N",
    between: tuple[float, float] | None = None,
    power: float = 0.8,
    test: str | UserTest | None = None,
    **keywords: Any,
) -> Solution:
    """Find the N, T or h at which a test has a stated size-corrected power.

    A rough search finds the place, and two cells around it then get the study's full ``replications``, or its
    ``mcse``. Power must rise with what varies.

    Parameters
    ----------
    *overrides, **keywords
        The arguments of `run`, such as ``design``, ``grid`` and ``replications``. They must leave one design, one
        level and one value of every other axis, though h may also have 0.
    vary : {"N", "T", "h"}
        On a `FromData`, another N repeats or leaves out rows, or whole units.
    between : pair of numbers
        The range to search. For N it is by default 20 to 500.
    power : float
        The target.
    test : str or function, optional
        By default ``calpha``, or else the study's first test.

    Returns
    -------
    Solution
        With the ``value``, its 95% interval from ``low`` to ``high``, and the ``results`` of the cells tried.

    Raises
    ------
    CalphaError
        If the target is out of reach. The message gives the power at each end.

    Notes
    -----
    The interval holds the Monte Carlo error alone, that of the critical values included. It assumes a power that rises
    smoothly, and covers less often where power levels off just above the target. Regressors that are drawn once for
    each N make the curve rough, which a stock design's ``fixed_design=false`` avoids.

    Examples
    --------
    >>> import sims
    >>> found = sims.solve("study=panel_table", "T=20", "h=0.3", replications=1000, n_jobs=1, cache=None)
    >>> found.low < found.value < found.high < 200
    True
    """
    for name in keywords:
        check_choice("keyword of sims.solve", name, run.__kwdefaults__ or ())
    if callable(test):
        keywords["tests"], test = [test], None
    job = _job(overrides, **keywords)
    asked = SolveConfig(vary, None if between is None else as_list(between), power, test)
    spelling = [spelt(f"solve.{key}", value) for key, value in vars(asked).items() if value is not None]
    job = replace(job, run=replace(job.run, solve=asked), overrides=[*job.overrides, *spelling])
    with importing_from(Path.cwd()):
        return solution(job, partial(_out, job))


def _job(
    overrides: Sequence[str],
    design: Any = None,
    grid: Any = None,
    paired: Any = None,
    mcse: Any = None,
    tests: Any = None,
    estimators: Any = None,
    critical: Any = None,
    cache: Folder | EllipsisType | None = ...,
    **keys: Any,
) -> Job:
    """From the arguments of `run`."""
    job = composition.compose(overrides, own_design=design is not None)
    job = with_arguments(job, design, grid, tests, estimators, paired)
    job = job.with_keys(critical, mcse, **{key: value for key, value in keys.items() if value is not None})
    if cache is not ...:
        job = replace(job, run=replace(job.run, cache=str(with_home(cache)) if cache else None))
    if job.run.redraw or job.run.replay or job.run.dry_run:
        raise CalphaError(
            "redraw, replay and dry_run are for the command; in Python, sims.load(folder).save(folder) redraws"
        )
    return job


def _out(job: Job) -> Path | None:
    return None if job.run.out is None else Path(job.run.out)


def load(*folders: Folder) -> "Results":
    """Open stored results, without simulating.

    Parameters
    ----------
    *folders : path
        Output folders, as ``out`` names them. That of a multirun gives all its jobs.

    Returns
    -------
    Results
        All their studies as one, with the columns ``study`` and ``seed`` to tell them apart.

    Notes
    -----
    The results of every earlier release open. Rates, tables and power curves need only the folder. Whatever needs
    the replications, such as `Results.draws`, needs the design again: its module or data file must still be there, and
    its settings must be numbers or text. A function from a script or a notebook is found only from there.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import sims
    >>> results = sims.run("study=table1", grid={"N": 30, "T": 20}, replications=200, n_jobs=1, cache=None)
    >>> with TemporaryDirectory() as folder:
    ...     sims.load(results.save(folder)).table.equals(results.table)
    True
    """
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
        elif job.run.solve != SolveConfig():
            if job.run.dry_run or job.run.replay:
                raise CalphaError("solve chooses its cells as it goes, so it takes neither dry_run nor replay")
            solution(job, lambda: _folder(job, here), announce=True)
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
