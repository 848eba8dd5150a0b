"""From a study to its blocks. A small pilot of each null design shows which tests it has, and that it works."""

import logging
import traceback
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, product
from math import ceil
from pathlib import Path

import numpy as np

from calpha.core.combination import WITH_MIXTURE
from calpha.core.distributions import Reference
from calpha.errors import CalphaError, check_choice, one_line
from sims.designs.base import NoDensityError, require
from sims.designs.handling import describe, varied
from sims.designs.values import as_label
from sims.engine.blocks import Block, BlockError, Probe, block_size
from sims.engine.envelope import log_ratio
from sims.engine.fingerprint import Fingerprint, own_code
from sims.engine.pilot import Pilot, run_pilot
from sims.engine.printed import has_two_slopes
from sims.engine.probes import examined
from sims.engine.recipe import Recipe
from sims.engine.streams import fixed_stream, identity
from sims.engine.strengths import strengths
from sims.study import COMBINED, ENVELOPES, Cell, Study, data_files

MOST_BLOCKS = 200_000
# For tests that only some settings of a design offer.
NEEDS = {
    "delta_hac": "a panel's rows; add study.grid.full=true",
    "calpha_as_printed": "a design with two random slopes",
    "likelihood_ratio": "a Poisson design without groups or random slopes, a regression or a panel",
    "mixture_lr": "counts or proportions, with neither fixed effects nor robust groups",
    COMBINED: "counts or proportions, with neither fixed effects nor robust groups",
}


@dataclass(frozen=True)
class Curve:
    """Cells that differ only in h, and so share their critical values.

    ``laws`` maps a test to its limit law, and ``predicted`` (h, test, level) to a local power. ``probes``
    has one for each run of like blocks, by its identity, purpose and aim.
    """

    study: Study
    cells: tuple[Cell, ...]
    recipe: Recipe
    laws: Mapping[str, Reference]
    two_sided: frozenset[str]
    predicted: Mapping[tuple[float, str, float], float | None]
    probes: Mapping[tuple[str, str, float | None], Probe | None] = field(default_factory=dict)
    _critical: dict[tuple[str, float], float] = field(default_factory=dict)

    @property
    def inputs(self) -> list[Path]:
        """The files that it is known to read."""
        return [*data_files(self.study.config), *self.recipe.fingerprint.files]

    def critical_value(self, test: str, level: float) -> float:
        if (test, level) not in self._critical:
            self._critical[test, level] = float(self.laws[test].isf(level))
        return self._critical[test, level]

    def kinds(self, test: str) -> list[str]:
        """Those of the study's kinds of critical value that can judge this test."""
        if test in self.recipe.envelopes:
            return [kind for kind in self.study.critical if kind == "size_corrected"]
        return [kind for kind in self.study.critical if kind != "asymptotic" or test in self.laws]

    def null_blocks(self) -> list[Block]:
        if "size_corrected" not in self.study.critical:
            return []
        recipe = replace(self.recipe, records=("value",), resamples=1)
        return self._blocks(_null(self.cells[0]), recipe, "null")

    def aimed_blocks(self, cell: Cell) -> list[Block]:
        """The null draws again, with the statistics that depend on this cell's alternative."""
        if not self.recipe.envelopes:
            return []
        recipe = replace(self.recipe, tests=self.recipe.envelopes, records=("value",), resamples=1)
        return self._blocks(_null(cell), recipe, "null", aimed_at=cell.design.h)

    def cell_blocks(self, cell: Cell) -> list[Block]:
        return self._blocks(cell, self.recipe, "cell")

    def blocks(self) -> Iterator[Block]:
        yield from self.null_blocks()
        for cell in self.cells:
            yield from self.aimed_blocks(cell)
            yield from self.cell_blocks(cell)

    def _blocks(self, cell: Cell, recipe: Recipe, purpose: str, aimed_at: float | None = None) -> list[Block]:
        count = ceil(self.study.replications / block_size(cell.design))
        words = identity(cell.design)
        probe = self.probes.get((words, purpose, aimed_at))
        return [Block(cell, words, recipe, purpose, number, aimed_at, probe) for number in range(count)]


def plan(studies: Sequence[Study]) -> list[list[Curve]]:
    """The curves of each study."""
    count = sum(study.replications // block_size(cell.design) for study in studies for cell in study.cells)
    require(count <= MOST_BLOCKS, f"the run has {count:,} blocks, and the limit is {MOST_BLOCKS:,}; split the grid")
    for study in studies:
        # From the last cell, so that the message is about the most extreme h of a grid.
        for cell in reversed(study.cells):
            try:
                cell.design.check(fixed_stream(study.seed, cell.design))
            except CalphaError as error:
                raise CalphaError(f"{cell.dgp}: {error}") from None
    return [_curves(study) for study in studies]


def _null(cell: Cell) -> Cell:
    return cell.at(0.0)


def _apart_from_h(cell: Cell) -> tuple[str, list[str]]:
    """What the cells of one curve share."""
    return cell.dgp, [as_label(value) for axis, value in cell.axes.items() if axis != "h"]


def _curves(study: Study) -> list[Curve]:
    curves = []
    offered = dict.fromkeys(study.extra_tests)
    without_density: dict[str, dict[str, None]] = {}  # for each envelope, the distinct reasons
    for _, group in groupby(study.cells, _apart_from_h):
        cells = tuple(group)
        null = _null(cells[0])
        try:
            pilot = run_pilot(null.design, study.seed)
            available = _available_tests(pilot)
            for test in _wanted_envelopes(study):
                if reason := _lack_of_density(pilot, cells, test):
                    without_density.setdefault(test, {})[f"{null.dgp} has no {test}: {reason}"] = None
                else:
                    available.append(test)
            offered |= dict.fromkeys(available)
            curves.append(_curve(study, cells, pilot, available))
        except CalphaError as error:
            raise CalphaError(f"{null.dgp}: {error}") from None
        except Exception as error:  # a user's design may raise anything
            message = f"the pilot block of the cell ({null}) failed: {type(error).__name__}: {one_line(error)}"
            raise BlockError(message, "pilot", [traceback.format_exc()]) from error
    for test, reasons in without_density.items():
        require(test in offered, next(iter(reasons)))
        for reason in reasons:
            logging.getLogger("sims").warning(reason)
    _check_tests(study, curves, list(offered))
    return curves


def _wanted_envelopes(study: Study) -> list[str]:
    return [test for test in study.tests or () if test in ENVELOPES and test not in study.extra_tests]


def _lack_of_density(pilot: Pilot, cells: Sequence[Cell], test: str) -> str | None:
    """Why this curve cannot have the envelope, if it cannot."""
    h = max(cell.design.h for cell in cells) or describe(pilot.design).typical_h
    try:
        with np.errstate(all="ignore"):
            log_ratio(varied(pilot.design, h=h), pilot.sample, test, pilot.size)
    except NoDensityError as error:
        return str(error)
    return None


def _available_tests(pilot: Pilot) -> list[str]:
    sample = pilot.sample
    tests = list(describe(pilot.design).tests)
    if not tests:
        tests = [*sample.tests, *sample.costly_tests]
        if has_two_slopes(sample):
            tests.append("calpha_as_printed")
    if set(WITH_MIXTURE.tests) <= set(tests):
        tests.append(COMBINED)
    return tests


def _check_tests(study: Study, curves: Sequence[Curve], offered: Sequence[str]) -> None:
    """Each test must be offered by some design, and each design must have some test."""
    for test in study.tests or ():
        if test not in offered and test in NEEDS:
            raise CalphaError(f"{test} needs {NEEDS[test]}")
        check_choice("test in study.tests", test, dict.fromkeys([*offered, *ENVELOPES]))
    for curve in curves:
        require(bool(curve.recipe.tests), f"{curve.cells[0].dgp} has none of the tests in study.tests")
        for test in curve.recipe.tests:
            require(
                bool(curve.kinds(test)), f"{test} needs simulated critical values; add size_corrected to study.critical"
            )
    baseline = study.config.get("baseline")
    if baseline is not None:
        computed = dict.fromkeys(test for curve in curves for test in curve.recipe.tests)
        check_choice("test in study.baseline", baseline, computed)


def _recipe(study: Study, pilot: Pilot, available: Sequence[str]) -> Recipe:
    wanted = study.tests
    if wanted is None:
        wanted = describe(pilot.design).shown or pilot.sample.tests
    possible = [test for test in wanted if test in available or test in study.extra_tests]
    if COMBINED in possible and COMBINED not in study.extra_tests:
        possible += WITH_MIXTURE.tests
    records = ["value"]
    if "asymptotic" in study.critical:
        records.append("pvalue")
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
    )


def _curve(study: Study, cells: tuple[Cell, ...], pilot: Pilot, available: Sequence[str]) -> Curve:
    recipe = _recipe(study, pilot, available)
    if cells[0].automatic and recipe.tests:
        cells = tuple(cells[0].at(h) for h in strengths(cells[0].design, recipe, recipe.plain or available))
    laws, two_sided, predicted = {}, set(), {}
    with np.errstate(all="ignore"):
        if "bootstrap" in recipe.records:
            pilot.sample.resample(np.random.default_rng(0), pilot.size)  # a sample that cannot is refused now
        for test in recipe.plain:
            statistic = recipe.statistic(pilot.sample, test)
            has_one_each = np.shape(statistic.value) == (pilot.size,)
            require(has_one_each, f"the test {test} must give one value for each data set")
            if statistic.two_sided:
                two_sided.add(test)
            if "pvalue" not in recipe.records or statistic.reference is None:
                continue
            laws[test] = statistic.typical_law
            if study.overlay:
                for level, cell in product(study.levels, cells):
                    predicted[cell.design.h, test, level] = cell.design.local_power(pilot.sample, test, level)
    curve = Curve(study, cells, recipe, laws=laws, two_sided=frozenset(two_sided), predicted=predicted)
    return _with_probes(curve) if recipe.tests else curve


def _with_probes(curve: Curve) -> Curve:
    firsts = [block for block in curve.blocks() if block.number == 0]
    fingerprint, probes = examined(firsts)
    names = [(block.identity, block.purpose, block.aimed_at) for block in firsts]
    recipe = replace(curve.recipe, fingerprint=fingerprint)
    return replace(curve, recipe=recipe, probes=dict(zip(names, probes, strict=True)))
