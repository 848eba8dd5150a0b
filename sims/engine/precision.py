"""Replicating each cell until its rates are precise enough.

A cell's count depends on its own numbers alone, so it is the same in any grid and on any number of workers.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from math import inf, isnan, sqrt

from sims.engine.blocks import Block
from sims.engine.plan import Curve, in_whole_blocks
from sims.engine.recipe import Columns
from sims.engine.summaries import Drawn, drawn

Compute = Callable[[Sequence[Block]], AbstractContextManager[Iterator[Columns]]]
LEAST_GROWTH, MOST_GROWTH = 1.05, 4  # of a cell's count in one round; an early guess of what it needs is rough
UNSEEN = 2  # rejections, and as many others, that a rate of 0 or 1 is given for its error (Agresti and Coull 1998)


def settled(curves: Sequence[Curve], compute: Compute) -> list[Curve]:
    """The curves with the counts at which each cell stops. Every round reads the earlier rounds' blocks again."""
    curves = list(curves)
    growing = {place: curve.cells for place, curve in enumerate(curves) if curve.study.mcse}
    while growing:
        parts = {place: replace(curves[place], cells=cells) for place, cells in growing.items()}
        growing = {}
        with compute([block for part in parts.values() for block in part.blocks()]) as numbers:
            for place, part in parts.items():
                counts = {cell.cell.design.h: _next_count(cell) for cell in drawn(part, numbers)}
                curves[place] = replace(curves[place], counts={**part.counts, **counts})
                if cells := tuple(cell for cell in part.cells if counts[cell.design.h] > part.replications(cell)):
                    growing[place] = cells
    return curves


def _next_count(cell: Drawn) -> int:
    study, count = cell.curve.study, cell.curve.replications(cell.cell)
    assert study.mcse is not None
    shortfall = (_largest_error(cell) / study.mcse) ** 2
    if shortfall <= 1:
        return count
    return in_whole_blocks(count * min(max(shortfall, LEAST_GROWTH), MOST_GROWTH), study, cell.cell)


def _largest_error(cell: Drawn) -> float:
    """Among its rates and coverages. A cell with neither has nothing to stop it, but one that always fails stops."""
    count = cell.curve.replications(cell.cell)
    measured = [(row["mcse"], count - row["failed"]) for row in cell.rates()]
    for row in cell.performances():
        if not isnan(row["coverage"]):
            measured.append((row["coverage_mcse"], row["replications"] - row["failed_interval"]))
    if not measured:
        return inf
    errors = [inf if isnan(mcse) else max(mcse, _least_error(valid)) for mcse, valid in measured if valid]
    return max(errors, default=0.0)


def _least_error(count: int) -> float:
    padded = count + 2 * UNSEEN
    return sqrt(UNSEEN / padded * (1 - UNSEEN / padded) / padded)
