"""From a study to its blocks. A small pilot of each null design shows which tests it has, and that it works."""

import traceback
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from math import ceil

import numpy as np

from calpha.core.distributions import Reference
from calpha.errors import CalphaError, check_choice, one_line
from sims.designs.base import require
from sims.designs.values import as_label
from sims.engine.blocks import Block, BlockError, Recipe, block_size
from sims.engine.fingerprint import Fingerprint, own_code
from sims.engine.pilot import Pilot, curve_fingerprint, run_pilot
from sims.engine.printed import has_two_slopes
from sims.engine.streams import fixed_stream, identity
from sims.engine.strengths import strengths
from sims.study import Cell, Study

MOST_BLOCKS = 200_000


@dataclass(frozen=True)
class Curve:
    """Cells that differ only in h, and so share their critical values.

    ``laws`` maps a test to its limit law, and ``predicted`` (h, test, level) to a local power.
    """

    study: Study
    cells: tuple[Cell, ...]
    recipe: Recipe
    laws: Mapping[str, Reference]
    two_sided: frozenset[str]
    predicted: Mapping[tuple[float, str, float], float | None]
    _critical: dict[tuple[str, float], float] = field(default_factory=dict)

    def critical_value(self, test: str, level: float) -> float:
        if (test, level) not in self._critical:
            self._critical[test, level] = float(self.laws[test].isf(level))
        return self._critical[test, level]

    def null_blocks(self) -> list[Block]:
        if "size_corrected" not in self.study.critical:
            return []
        recipe = replace(self.recipe, records=("value",), resamples=1)
        return self._blocks(_null(self.cells[0]), recipe, "null")

    def cell_blocks(self, cell: Cell) -> list[Block]:
        return self._blocks(cell, self.recipe, "cell")

    def blocks(self) -> Iterator[Block]:
        yield from self.null_blocks()
        for cell in self.cells:
            yield from self.cell_blocks(cell)

    def _blocks(self, cell: Cell, recipe: Recipe, purpose: str) -> list[Block]:
        count = ceil(self.study.replications / block_size(cell.design))
        words = identity(cell.design)
        return [Block(cell, words, recipe, purpose, number) for number in range(count)]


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
    curves, offered = [], dict.fromkeys(study.extra_tests)
    for _, group in groupby(study.cells, _apart_from_h):
        cells = tuple(group)
        null = _null(cells[0])
        try:
            pilot = run_pilot(null.design, study.seed)
            available = list(pilot.sample.tests)
            if has_two_slopes(pilot.sample):
                available.append("calpha_as_printed")
            offered |= dict.fromkeys(available)
            curves.append(_curve(study, cells, pilot, available))
        except CalphaError as error:
            raise CalphaError(f"{null.dgp}: {error}") from None
        except Exception as error:  # a user's design may raise anything
            message = f"the pilot block of the cell ({null}) failed: {type(error).__name__}: {one_line(error)}"
            raise BlockError(message, "pilot", [traceback.format_exc()]) from error
    for test in study.tests or ():
        require(test in offered or test != "delta_hac", "delta_hac needs a panel's rows; add study.grid.full=true")
        require(
            test in offered or test != "calpha_as_printed", "calpha_as_printed needs a design with two random slopes"
        )
        check_choice("test in study.tests", test, offered)
    for curve in curves:
        require(bool(curve.recipe.tests), f"{curve.cells[0].dgp} has none of the tests in study.tests")

    if (baseline := study.config.get("baseline")) is not None:
        check_choice(
            "test in study.baseline", baseline, {test: None for curve in curves for test in curve.recipe.tests}
        )
    return curves


def _curve(study: Study, cells: tuple[Cell, ...], pilot: Pilot, available: Sequence[str]) -> Curve:
    sample, size = pilot.sample, pilot.size
    wanted = cells[0].design.tests or sample.tests if study.tests is None else study.tests
    tests = tuple(
        dict.fromkeys(
            [*(test for test in wanted if test in available or test in study.extra_tests), *study.extra_tests]
        )
    )
    asymptotic, bootstrap = "asymptotic" in study.critical, "bootstrap" in study.critical
    recipe = Recipe(
        seed=study.seed,
        tests=tests,
        extra_tests=study.extra_tests,
        records=("value",) + ("pvalue",) * asymptotic + ("bootstrap",) * bootstrap,
        resamples=study.resamples if bootstrap else 1,
        own_code=own_code(),
        fingerprint=Fingerprint(),
    )
    if cells[0].automatic and tests:
        cells = tuple(map(cells[0].at, strengths(cells[0].design, recipe)))
    laws, two_sided, predicted = {}, set(), {}
    with np.errstate(all="ignore"):
        if bootstrap:
            sample.resample(np.random.default_rng(0), size)
        for test in tests:
            statistic = recipe.statistic(sample, test)
            require(np.shape(statistic.value) == (size,), f"the test {test} must give one value for each data set")
            two_sided |= {test} if statistic.two_sided else set()
            for level in study.levels if asymptotic else ():
                laws[test] = statistic.typical_law
                for cell in cells if study.overlay else ():
                    predicted[cell.design.h, test, level] = cell.design.local_power(sample, test, level)
    recipe = replace(recipe, fingerprint=curve_fingerprint(pilot, recipe))
    return Curve(study, cells, recipe, laws, frozenset(two_sided), predicted)
