"""Whether paired cells can draw whole batches from one stream.

They can if each data set takes as many random numbers in one cell as in another. Otherwise a replication would share
its numbers with another cell's later one, which no paired standard error allows for. Such cells are drawn singly.
"""

from collections.abc import Iterable

import numpy as np

from sims.designs.base import MixedDesign
from sims.engine.drawing import cell_sampler, is_drawn_singly, shares_draws_across_h, trial_size
from sims.engine.log import captured
from sims.engine.packages import is_ours
from sims.engine.streams import fixed_stream, identity, stream
from sims.study import Cell

Family = tuple[str, str]


def family(cell: Cell) -> Family:
    """What the cells that share their random numbers have in common."""
    return cell.dgp, identity(cell.design, cell.paired)


def out_of_step(cells: Iterable[Cell], seed: int) -> set[Family]:
    paces: dict[Family, dict[tuple[object, ...], object]] = {}
    for cell in cells:
        if not cell.paired or is_drawn_singly(cell):
            continue
        of_family = paces.setdefault(family(cell), {})
        drawn = (cell.curve,) if shares_draws_across_h(cell) else (cell.curve, cell.design.h)
        if drawn not in of_family:
            of_family[drawn] = _pace(cell, seed)
    return {name for name, of_family in paces.items() if len(set(of_family.values())) > 1}


def _pace(cell: Cell, seed: int) -> object:
    """The size of its batches, and where a trial batch leaves the stream."""
    design = cell.design
    if isinstance(design, MixedDesign) and is_ours(type(design)):
        if design.keeps_in_step(fixed_stream(seed, design)):
            return design.numbers
        if "h" in cell.paired and not shares_draws_across_h(cell):  # a count takes more numbers as its mean grows
            return "a pace of its own", design.h
    rng = stream(seed, "pace")
    try:
        with captured(), np.errstate(all="ignore"):
            cell_sampler(cell, seed)(rng, trial_size(design))
    except (Exception, SystemExit):  # the blocks meet the same error, and report it
        return None
    return design.numbers, int(rng.bit_generator.random_raw())
