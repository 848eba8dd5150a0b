"""From a study to its blocks. A small pilot of each null design shows which tests it has, and that it works."""

import logging
import traceback
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import groupby, product
from math import ceil
from pathlib import Path

import numpy as np

from calpha.core.distributions import Reference
from calpha.errors import CalphaError, check_choice, has_no_correction, listing, one_line
from sims.designs.base import require
from sims.designs.handling import describe
from sims.engine.blocks import Block, BlockError, Probe
from sims.engine.derived import DERIVED
from sims.engine.drawing import block_size
from sims.engine.fingerprint import Fingerprint, own_code
from sims.engine.offers import check_offers, offer, warn_of_surprises
from sims.engine.pairing import family, out_of_step
from sims.engine.pilot import Pilot, run_pilot
from sims.engine.probes import examined
from sims.engine.recipe import Recipe
from sims.engine.streams import Streams, fixed_stream, identity
from sims.engine.strengths import strengths
from sims.samples.pieces import DataSetError
from sims.study import Cell, Study, data_files

MOST_BLOCKS = 200_000
FIRST_LOOK = 200  # replications, in a study that aims at a precision


@dataclass(frozen=True)
class Curve:
    """Cells that differ only in h, and so share their critical values.

    ``laws`` maps a test to its limit law, and ``predicted`` (h, test, level) to a local power. The tests in
    ``corrected`` have a finite-sample correction. ``probes`` has one for each run of like blocks, by its identity,
    purpose and aim. ``counts`` gives each cell's replications by its h; by default they are the study's.
    """

    study: Study
    cells: tuple[Cell, ...]
    recipe: Recipe
    laws: Mapping[str, Reference]
    two_sided: frozenset[str]
    predicted: Mapping[tuple[float, str, float], float | None]
    corrected: frozenset[str]
    probes: Mapping[tuple[str, str, float | None], Probe | None] = field(default_factory=dict)
    counts: Mapping[float, int] = field(default_factory=dict)
    _critical: dict[tuple[str, float], float] = field(default_factory=dict)

    @property
    def inputs(self) -> list[Path]:
        """The files that it is known to read."""
        return [*data_files(self.study.config), *self.recipe.fingerprint.files]

    def replications(self, cell: Cell) -> int:
        """A cell is judged by as many null draws. So its rates are those of a study with just that many."""
        return self.counts.get(cell.design.h, self.study.replications)

    @property
    def null_replications(self) -> int:
        return max(map(self.replications, self.cells))

    def critical_value(self, test: str, level: float) -> float:
        if (test, level) not in self._critical:
            self._critical[test, level] = float(self.laws[test].isf(level))
        return self._critical[test, level]

    def kinds(self, test: str) -> list[str]:
        """Those of the study's kinds of critical value that can judge this test."""
        if test in self.recipe.ratios:
            return [kind for kind in self.study.critical if kind == "size_corrected"]
        is_possible = {"asymptotic": test in self.laws, "corrected": test in self.corrected}
        return [kind for kind in self.study.critical if is_possible.get(kind, True)]

    def null_blocks(self) -> list[Block]:
        """Those for the tests that do not depend on a cell's alternative."""
        if "size_corrected" not in self.study.critical or not self.recipe.plain:
            return []
        return self._blocks(_null(self.cells[0]), self._values_of(self.recipe.plain), "null", self.null_replications)

    def aimed_blocks(self, cell: Cell) -> list[Block]:
        """The null draws again, with the statistics that depend on this cell's alternative."""
        if not self.recipe.ratios:
            return []
        recipe = self._values_of(self.recipe.ratios)
        return self._blocks(_null(cell), recipe, "null", self.replications(cell), aimed_at=cell.design.h)

    def _values_of(self, tests: Collection[str]) -> Recipe:
        return replace(self.recipe.only(tests), records=("value",), resamples=1)

    def cell_blocks(self, cell: Cell) -> list[Block]:
        return self._blocks(cell, self.recipe, "cell", self.replications(cell))

    def blocks(self) -> Iterator[Block]:
        yield from self.null_blocks()
        for cell in self.cells:
            yield from self.aimed_blocks(cell)
            yield from self.cell_blocks(cell)

    def _blocks(
        self, cell: Cell, recipe: Recipe, purpose: str, replications: int, aimed_at: float | None = None
    ) -> list[Block]:
        count = ceil(replications / block_size(cell))
        words = identity(cell.design)
        probe = self.probes.get((words, purpose, aimed_at))
        paired = identity(cell.design, cell.paired) if cell.paired else None
        return [Block(cell, words, recipe, purpose, number, aimed_at, probe, paired) for number in range(count)]


def plan(studies: Sequence[Study]) -> list[list[Curve]]:
    """The curves of each study."""
    count = sum(_first_count(study, cell) // block_size(cell) for study in studies for cell in study.cells)
    require(count <= MOST_BLOCKS, f"the run has {count:,} blocks, and the limit is {MOST_BLOCKS:,}; split the grid")
    for study in studies:
        # From the last cell, so that the message is about the most extreme h of a grid.
        for cell in reversed(study.cells):
            try:
                cell.design.check(fixed_stream(study.seed, cell.design))
            except CalphaError as error:
                raise CalphaError(f"{cell.dgp}: {error}") from None
    return [_curves(study) for study in studies]


def in_whole_blocks(replications: float, study: Study, cell: Cell) -> int:
    """At least so many, and enough for a critical value; but no more than the study allows."""
    size = block_size(cell)
    return min(size * ceil(max(replications, study.fewest) / size), study.replications)


def _first_count(study: Study, cell: Cell) -> int:
    return study.replications if study.mcse is None else in_whole_blocks(FIRST_LOOK, study, cell)


def _null(cell: Cell) -> Cell:
    return cell.at(0.0)


def _curves(study: Study) -> list[Curve]:
    curves, offers = [], []
    for _, group in groupby(study.cells, lambda cell: cell.curve):
        cells = tuple(group)
        with _as_the_pilot(cells[0]):
            pilot = run_pilot(_null(cells[0]).design, study.seed)
            offers.append(offer(study, pilot, cells))
            curves.append(_curve(study, cells, pilot, offers[-1].tests))
            warn_of_surprises(study, pilot, cells[0])
    check_offers(study, offers)
    _check_tests(study, curves)
    curves = [
        replace(curve, counts={cell.design.h: _first_count(study, cell) for cell in curve.cells})
        for curve in _kept_in_step(curves, study.seed)
    ]
    return [_with_probes(curve) for curve in curves]


@contextmanager
def _as_the_pilot(cell: Cell) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a user's design may raise anything
        if isinstance(error, DataSetError):
            cause = f" in its replication {error.member}: {error}"
        elif isinstance(error, CalphaError):
            raise CalphaError(f"{cell.dgp}: {error}") from None
        else:
            cause = f": {type(error).__name__}: {one_line(error)}"
        message = f"the pilot block of the cell ({_null(cell)}) failed{cause}"
        raise BlockError(message, "pilot", [traceback.format_exc()]) from error


def _check_tests(study: Study, curves: Sequence[Curve]) -> None:
    """Each design must have some test, unless the study is of estimators alone."""
    left_out: dict[str, None] = {}
    for curve in curves:
        has_work = curve.recipe.tests or (study.estimators and study.tests == ())
        require(bool(has_work), f"{curve.cells[0].dgp} has none of the tests in study.tests")
        if "corrected" in study.critical and curve.recipe.tests and not curve.corrected:
            raise has_no_correction(f"the design {curve.cells[0].dgp}, with these tests and options")
        unjudged = [test for test in curve.recipe.tests if not curve.kinds(test)]
        if unjudged and study.critical != ("corrected",):
            raise CalphaError(f"{unjudged[0]} needs simulated critical values; add size_corrected to study.critical")
        left_out |= dict.fromkeys(unjudged)
    if left_out:
        logging.getLogger("sims").warning(f"left out, for want of a finite-sample correction: {listing(left_out)}")
    baseline = study.config.get("baseline")
    if baseline is not None:
        computed = dict.fromkeys(test for curve in curves for test in curve.recipe.tests)
        check_choice("test in study.baseline", baseline, computed)


def _kept_in_step(curves: Sequence[Curve], seed: int) -> list[Curve]:
    """A curve is drawn singly if any of its cells, or its null, is out of step with one that it is paired with."""
    drawn = [[_null(curve.cells[0]), *curve.cells] if curve.cells[0].paired else [] for curve in curves]
    families = [{family(cell) for cell in cells} for cells in drawn]
    singly = out_of_step((cell for cells in drawn for cell in cells), seed)
    while others := [of_curve for of_curve in families if of_curve & singly and not of_curve <= singly]:
        singly = singly.union(*others)
    return [
        replace(curve, cells=tuple(replace(cell, singly=True) for cell in curve.cells)) if of_curve & singly else curve
        for curve, of_curve in zip(curves, families, strict=True)
    ]


def _recipe(study: Study, pilot: Pilot, available: Sequence[str]) -> Recipe:
    wanted = study.tests
    if wanted is None:
        wanted = describe(pilot.design).shown or pilot.sample.tests
    possible = [test for test in wanted if test in available or test in study.extra_tests]
    derived = [DERIVED[test] for test in possible if test in DERIVED and test not in study.extra_tests]
    possible += [part for row in derived for part in row.parts]
    records = ["value"]
    if "asymptotic" in study.critical:
        records.append("pvalue")
    if "corrected" in study.critical:
        records.append("corrected")
    if "bootstrap" in study.critical:
        records += ["bootstrap"] if study.resamples == 1 else ["bootstrap", "failed_resamples"]
    return Recipe(
        seed=study.seed,
        tests=tuple(dict.fromkeys([*possible, *study.extra_tests])),
        extra_tests=study.extra_tests,
        records=tuple(records),
        resamples=study.resamples if "bootstrap" in records else 1,
        own_code=own_code(),
        fingerprint=Fingerprint(),
        estimators=study.estimators,
    )


def _curve(study: Study, cells: tuple[Cell, ...], pilot: Pilot, available: Sequence[str]) -> Curve:
    recipe = _recipe(study, pilot, available)
    if cells[0].automatic and recipe.columns:
        cells = tuple(cells[0].at(h) for h in strengths(cells[0].design, recipe, recipe.plain or available))
    laws, two_sided, predicted, corrected = {}, set(), {}, set()
    streams = Streams(study.seed, ("pilot",), by_batch=False)
    with np.errstate(all="ignore"):
        for estimator in recipe.estimators:
            recipe.estimates(pilot.sample, pilot.size, estimator, streams, pilot.design)
        if "bootstrap" in recipe.records and recipe.plain:
            pilot.sample.resample(np.random.default_rng(0), pilot.size)  # a sample that cannot is refused now
        for test in recipe.plain:
            statistic = recipe.statistic(pilot.sample, pilot.size, test, streams)
            if statistic.two_sided:
                two_sided.add(test)
            if "corrected" in recipe.records and recipe.corrected_pvalues(pilot.sample, pilot.size, test) is not None:
                corrected.add(test)
            if "pvalue" not in recipe.records or statistic.reference is None:
                continue
            laws[test] = statistic.typical_law
            if study.overlay:
                for level, cell in product(study.levels, cells):
                    predicted[cell.design.h, test, level] = cell.design.local_power(pilot.sample, test, level)
    return Curve(study, cells, recipe, laws, frozenset(two_sided), predicted, frozenset(corrected))


def _with_probes(curve: Curve) -> Curve:
    firsts = [block for block in curve.blocks() if block.number == 0]
    with _as_the_pilot(curve.cells[0]):
        fingerprint, probes = examined(firsts)
    names = [(block.identity, block.purpose, block.aimed_at) for block in firsts]
    recipe = replace(curve.recipe, fingerprint=fingerprint)
    return replace(curve, recipe=recipe, probes=dict(zip(names, probes, strict=True)))
