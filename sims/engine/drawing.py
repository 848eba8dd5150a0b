"""How a cell's data sets are drawn: in whole batches, once for every h, or one at a time."""

import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from calpha.concurrency import ONE_BLAS_THREAD
from calpha.core.sample import Sample, batch_sizes
from sims.designs.base import Design, Draw, SharedDraw, SharingDesign
from sims.designs.from_function import FromFunction
from sims.engine.packages import is_ours
from sims.engine.streams import fixed_stream
from sims.samples.singly import drawn_singly
from sims.study import Cell

SMALL_DESIGN, LARGE_DESIGN = 2000, 200_000  # numbers in one data set
TRIAL_DRAWS = 20  # data sets in a pilot or a probe


def trial_size(design: Design) -> int:
    return next(batch_sizes(TRIAL_DRAWS, design.numbers))


def is_drawn_singly(cell: Cell) -> bool:
    return cell.singly or isinstance(cell.design, FromFunction)


def block_size(cell: Cell) -> int:
    """Always whole blocks are computed, so more replications only ever add to what is there."""
    if is_drawn_singly(cell):  # whatever the size of a data set, so that paired cells have the same blocks
        return 100
    if cell.design.numbers <= SMALL_DESIGN:
        return 1000
    return 100 if cell.design.numbers <= LARGE_DESIGN else 10


def shares_draws_across_h(cell: Cell) -> bool:
    return "h" in cell.paired and isinstance(cell.design, SharingDesign) and is_ours(type(cell.design))


def sampler(design: Design, seed: int) -> Draw:
    with ONE_BLAS_THREAD:
        return design.sampler(fixed_stream(seed, design))


def cell_sampler(cell: Cell, seed: int) -> SharedDraw:
    """Unless the cell shares whole batches across h, what this draws serves its own design alone."""
    design = cell.design
    if shares_draws_across_h(cell):
        assert isinstance(design, SharingDesign)
        shared = design.shared_sampler(fixed_stream(seed, design))
    else:
        shared = _for_one_design(sampler(design, seed))
    if cell.singly:
        return _for_one_design(partial(drawn_singly, lambda rng: shared(rng, 1)(design)))
    return shared


def _for_one_design(draw: Draw) -> SharedDraw:
    def shared(rng: np.random.Generator, size: int) -> Callable[[Design], Sample]:
        sample = draw(rng, size)
        return lambda design: sample

    return shared


_last = threading.local()


def kept_sampler(cell: Cell, seed: int) -> SharedDraw:
    """A cell's blocks come one after another, and share a sampler. Each run has cells of its own."""
    if getattr(_last, "cell", None) is not cell or _last.seed != seed:
        _last.cell, _last.seed, _last.draw = cell, seed, cell_sampler(cell, seed)
    draw: SharedDraw = _last.draw
    return draw
