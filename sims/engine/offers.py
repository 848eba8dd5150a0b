"""Which of a study's tests a design offers, by its pilot; and what a user should hear before the run."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from calpha.errors import CalphaError, check_choice
from sims.designs.base import require
from sims.designs.from_function import FromFunction
from sims.designs.handling import describe, varied
from sims.engine.derived import DERIVED, WITH_A_MIXTURE
from sims.engine.pilot import Pilot
from sims.samples.built import Built
from sims.study import Cell, Study

# For tests that only some settings of a design offer.
NEEDS = {
    "delta_hac": "a panel's rows; add study.grid.full=true",
    "likelihood_ratio": "a Poisson design without groups or random slopes, a regression or a panel",
    "mixture_lr": WITH_A_MIXTURE,
    **{test: row.needs for test, row in DERIVED.items() if row.needs},
}


class Offer(NamedTuple):
    """The ``tests`` that a curve can have, and why it lacks each derived one that the study asks for."""

    dgp: str
    tests: list[str]
    lacks: dict[str, str]


def offer(study: Study, pilot: Pilot, cells: Sequence[Cell]) -> Offer:
    description, sample = describe(pilot.design), pilot.sample
    tests = list(description.tests or [*sample.tests, *sample.costly_tests])
    alternative = varied(pilot.design, h=max(cell.design.h for cell in cells) or description.typical_h)
    lacks = {}
    for test in study.tests or description.shown:
        if test not in DERIVED or test in study.extra_tests:
            continue
        if reason := DERIVED[test].lack(alternative, sample, pilot.size, tests):
            lacks[test] = reason
        else:
            tests.append(test)
    return Offer(cells[0].dgp, tests, lacks)


def check_offers(study: Study, offers: Sequence[Offer]) -> None:
    """Each test must be offered by some design. One that has no power bound, where another has, says why."""
    offered = dict.fromkeys([*study.extra_tests, *(test for each in offers for test in each.tests)])
    for test in study.tests or ():
        reasons = dict.fromkeys(
            f"{each.dgp} has no {test}: {each.lacks[test]}" for each in offers if test in each.lacks
        )
        if test in NEEDS:
            require(test in offered, f"{test} needs {NEEDS[test]}")
            continue
        if reasons and test not in offered:
            raise CalphaError(next(iter(reasons)))
        check_choice("test in study.tests", test, dict.fromkeys([*offered, *DERIVED]))
        for reason in reasons:
            logging.getLogger("sims").warning(reason)


def warn_of_surprises(study: Study, pilot: Pilot, cell: Cell) -> None:
    warn, design, sample = logging.getLogger("sims").warning, cell.design, pilot.sample
    is_robust = getattr(design, "robust", False) is True or (isinstance(sample, Built) and sample.options["robust"])
    if is_robust and "asymptotic" in study.critical and "bootstrap" not in study.critical:
        warn(f"{cell.dgp}: robust=True takes its p-value from resamples; for its rates add bootstrap to study.critical")
    has_no_h = isinstance(design, FromFunction) and "h" not in design.keywords
    if has_no_h and "size_corrected" in study.critical and study.tests != ():
        warn(f"{cell.dgp} has no keyword h, so each cell is its own null, and size-corrected rates are near the level")
    if isinstance(sample, Built) and 2 * len(sample.alone) > pilot.size:
        warn(f"{cell.dgp}: these data or options need the public test's own preparation, which is many times slower")
