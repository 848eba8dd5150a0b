"""The N, T or h at which a test has a stated size-corrected power."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, floor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calpha.errors import CalphaError, check_choice, listing
from sims.config.arguments import with_arguments
from sims.config.cells import typed
from sims.config.request import Job
from sims.config.schema import SolveConfig
from sims.config.studies import studies
from sims.designs.base import require
from sims.engine.plan import Curve, in_whole_blocks
from sims.engine.precision import settled
from sims.engine.search import Crossing, OutOfReachError, Point, Search
from sims.engine.summaries import drawn
from sims.pipeline import Run, running
from sims.study import Study

if TYPE_CHECKING:
    from sims.results import Results

AXES = {"N": int, "T": int, "h": float}
USUAL_RANGE_OF_N = (20, 500)
ROUGH = 500  # replications


@dataclass(frozen=True)
class Solution:
    """What `sims.solve` returns.

    Attributes
    ----------
    value
        Where the power reaches its target. An N or a T is rounded up.
    low, high
        A 95% interval for the Monte Carlo error. It is cut off at the ends of the range that was searched.
    results
        Every cell that the search tried.
    """

    value: float
    low: float
    high: float
    results: "Results"
    _sentence: str

    def __repr__(self) -> str:
        return self._sentence


def solution(job: Job, folder: Callable[[], Path | None], announce: bool = False) -> Solution:
    asked = job.run.solve
    check_choice("value of vary", asked.vary, AXES)
    vary, between = str(asked.vary), _range(asked)
    with running(job.command, job.run, has_rounds=True) as run:
        cells = _Cells(job, vary, run)
        first, _ = map(cells.curve_at, between)  # so that either end can be refused before any work
        run.choose_folder(folder(), [[first]])
        study, test = first.study, _test(asked, first)
        level, target = study.levels[0], typed("power", asked.power, float)
        require(level < target < 1, f"power must lie between the level, {level:g}, and 1, and cannot be {target:g}")
        search = Search(
            rough=partial(cells.points, test, is_rough=True),
            precise=partial(cells.points, test, is_rough=False),
            between=between,
            target=target,
            level=level,
            replications=study.replications,
            is_whole=AXES[vary] is int,
            shares_null=vary == "h",
            shares_draws=vary in first.cells[0].paired,
        )
        aim = f"a size-corrected power of {target:g} at the {100 * level:g}% level"
        try:
            found = _rounded(search.crossing(), vary)
        except OutOfReachError as error:
            powers = " and ".join(f"{end.power:.3f} at {vary} = {end.value:g}" for end in error.ends)
            raise CalphaError(f"{test} does not rise through {aim}: it has {powers}; change `between`") from None
        sentence = f"For {aim}, {test} needs {vary} = {found.value:g} (95% interval {found.low:g} to {found.high:g})."
        results = run.finish([cells.every_curve(sentence)], announce)
    return Solution(*found, results, sentence)


def _range(asked: SolveConfig) -> tuple[float, float]:
    vary = str(asked.vary)
    if asked.between is None and vary == "N":
        return USUAL_RANGE_OF_N
    ends = [typed(f"each end of the range of {vary}", end, AXES[vary]) for end in asked.between or ()]
    is_range = len(ends) == 2 and 0 <= ends[0] < ends[1]
    require(is_range, f"`between` must be the least and then the greatest {vary} to try, not {asked.between}")
    return ends[0], ends[1]


def _test(asked: SolveConfig, curve: Curve) -> str:
    tests = curve.recipe.tests
    require(bool(tests), "solve needs a test")
    if asked.test is None:
        return "calpha" if "calpha" in tests else tests[0]
    check_choice("test of this study", asked.test, tests)
    return asked.test


def _able_to_answer(job: Job) -> Job:
    """With simulated critical values, and with the test that is asked for."""
    study, test = job.run.study, job.run.solve.test
    if study.critical is not None and "size_corrected" not in study.critical:
        study = replace(study, critical=[*study.critical, "size_corrected"])
    if test is not None and test not in (study.tests or ()):
        study = replace(study, tests=[*(study.tests or ()), test])
    return replace(job, run=replace(job.run, study=study))


def _rounded(found: Crossing, vary: str) -> Crossing:
    if AXES[vary] is int:
        return Crossing(ceil(found.value), floor(found.low), ceil(found.high))
    return Crossing(*(float(f"{value:.4g}") for value in found))


class _Cells:
    """One cell of the job's study, at each value that the search has tried."""

    def __init__(self, job: Job, vary: str, run: Run) -> None:
        self._job, self._vary, self._run = _able_to_answer(job), vary, run
        self._curves: dict[float, Curve] = {}

    def _study_at(self, values: Sequence[float]) -> Study:
        """A study's cells at h = 0 are left out, unless h is what varies."""
        grid = {self._vary: list(values)}
        study = self._study_with(grid)
        strengths = {cell.design.h for cell in study.cells}
        if self._vary != "h":
            has_strength = any(strengths) and not study.cells[0].automatic
            require(has_strength, "solve needs the strength of the heterogeneity; give one value of h, above 0")
            if 0 in strengths:
                study = self._study_with({**grid, "h": sorted(strengths - {0})})
        labels = [{"dgp": cell.dgp, **cell.axes, self._vary: None} for cell in study.cells]
        several = [axis for axis in ["dgp", *study.axes] if len({str(each.get(axis)) for each in labels}) > 1]
        if len(study.levels) > 1:
            several.append("levels")
        require(not several, f"solve takes one cell and one level; give a single value of {listing(several)}")
        return replace(study, command=self._job.command)

    def _study_with(self, grid: dict[str, list[float]]) -> Study:
        study, *others = studies(with_arguments(self._job, None, grid, None, None, None))
        require(not others, f"{self._job.study} is a set of studies, and solve takes one; choose it with study=NAME")
        return study

    def curve_at(self, value: float) -> Curve:
        """A new one has the replications of a rough point."""
        if value not in self._curves:
            ((curve,),) = self._run.planned([self._study_at([value])])
            (cell,) = curve.cells
            self._curves[value] = replace(curve, counts={cell.design.h: in_whole_blocks(ROUGH, curve.study, cell)})
        return self._curves[value]

    def points(self, test: str, values: Sequence[float], is_rough: bool) -> list[Point]:
        """One at a time, so that another h finds its null draws made."""
        return [self._point(test, value, is_rough) for value in values]

    def _point(self, test: str, value: float, is_rough: bool) -> Point:
        curve = self.curve_at(value)
        if not is_rough:
            (curve,) = settled([curve], self._run.compute) if curve.study.mcse else [replace(curve, counts={})]
            self._curves[value] = curve
        with self._run.compute(list(curve.blocks())) as numbers:
            (cell,) = drawn(curve, numbers)
        row: dict[str, Any] = cell.judged(test, "size_corrected").row(curve.study.levels[0])
        require(row["rate"] >= 0, f"at {self._vary} = {value:g}, too many replications of {test} fail")
        return Point(value, row["rate"], row["mcse"], curve.replications(cell.cell) - row["failed"])

    def every_curve(self, sentence: str) -> list[Curve]:
        """As those of one study, whose manifest holds the answer."""
        values = sorted(self._curves)
        study = self._study_at(values)
        shown = {"report": "power", "show": ["size_corrected"], "x": self._vary}
        study = replace(study, config={**study.config, **shown, "solved": sentence})
        return [replace(self._curves[value], study=study) for value in values]
