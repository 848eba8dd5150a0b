"""Whether stored blocks still hold: a few data sets are drawn for every cell, and what the code does is observed."""

import pickle
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np

from calpha.core.sample import Sample
from calpha.errors import CalphaError
from sims.designs.handling import describe
from sims.engine.blocks import Block, Probe
from sims.engine.drawing import cell_sampler
from sims.engine.fingerprint import Fingerprint, fingerprint
from sims.engine.log import captured
from sims.engine.packing import packed
from sims.engine.pilot import run_pilot
from sims.engine.read_only import ADVICE
from sims.engine.recipe import column_of
from sims.engine.streams import Streams
from sims.engine.watch import Seen, watched
from sims.samples.pieces import Pieced

FAILED = "a trial of it ended in an error"
NOT_REPEATED = (
    "a trial of it gave other numbers when run again, so the seed does not fix its results. "
    "Draw only from the generator that `draw` is given, as in law.rvs(size, random_state=rng)"
)
LOST_IN_PICKLING = "a pickled copy of it fails, or gives other numbers"


def examined(blocks: Sequence[Block]) -> tuple[Fingerprint, list[Probe | None]]:
    """The fingerprint of a curve, and a probe for each of these blocks: the first of each cell and of the null draws.

    A probe is None where it cannot be relied on. The last block is a cell's.
    """
    last = blocks[-1]
    # This comes first, since it also empties the user's memoised functions, which may date from before an edit.
    code = _code(last)
    with captured():  # what the user's code logs here is no part of the study
        if not last.runs_users_code:
            probes = [_tried(block) for block in blocks]
            return code.with_doubt(FAILED if None in probes else None), probes

        seen = Seen()
        probes = watched(lambda: [_tried(block) for block in blocks], seen)
        if seen.imports:
            code = _code(last, seen.imports)
            probes = watched(lambda: [_tried(block) for block in blocks], seen)
        code = code.with_seen(seen)
        made = [probe for probe in probes if probe is not None]
        if len(made) < len(blocks):
            return code.with_doubt(FAILED), probes
        # A cell's blocks share one sampler, so that must not remember its earlier draws either.
        if not (all(map(_repeats, blocks, made)) and _repeats(last, made[-1], times=2)):
            return replace(code, doubt=NOT_REPEATED), [None] * len(blocks)
        _refuse_meddling(last, made[-1])
        return code.with_doubt(None if _survives_pickling(last, made[-1]) else LOST_IN_PICKLING), probes


def _code(block: Block, imports: Collection[str] = ()) -> Fingerprint:
    """Each test has a digest of its own, so that adding or editing one leaves the others' numbers in the cache."""
    null = block.cell.at(0.0).design
    code = fingerprint((type(null), describe(null).content), imports)
    for column, function in block.recipe.users_functions.items():
        code = code.with_function(column, fingerprint(function))
    return code


def _tried(block: Block) -> Probe | None:
    """An error is left for the blocks to meet, where it can be replayed."""
    try:
        return block.probed(cell_sampler(block.cell, block.recipe.seed))
    except (Exception, SystemExit):
        return None


def _repeats(block: Block, probe: Probe, times: int = 1) -> bool:
    """Whether one new sampler gives the same, so many times."""
    try:
        draw = cell_sampler(block.cell, block.recipe.seed)
        return all(probe.is_repeated_by(block.probed(draw)) for _ in range(times))
    except (Exception, SystemExit):
        return False


def _refuse_meddling(block: Block, probe: Probe) -> None:
    """Read-only arrays cannot guard a frame or a dict. A test that spoils one for others shows in the other order.

    So do tests that take turns with one generator, which is harmless.
    """
    recipe, design = block.recipe, block.cell.design
    if len(recipe.columns) < 2:
        return
    turned = replace(recipe, tests=recipe.tests[::-1], estimators=dict(reversed(list(recipe.estimators.items()))))
    in_other_order = _tried(replace(block, recipe=turned))
    if in_other_order is None or not probe.differs_from(in_other_order):
        return
    pilot, streams = run_pilot(design, recipe.seed), Streams(recipe.seed, ("pilot",), by_batch=False)
    calls: dict[str, Callable[[Sample, int], object]] = {}
    for test in recipe.plain:
        calls[f"the test {test}"] = partial(recipe.statistic, test=test, streams=streams)
    for estimator in recipe.estimators:
        calls[column_of(estimator)] = partial(recipe.estimates, name=estimator, streams=streams, design=design)
    for caller, call in calls.items():
        before = _data_of(pilot.sample)
        with np.errstate(all="ignore"):
            call(pilot.sample, pilot.size)
        if changed := [name for name, _ in before.items() - _data_of(pilot.sample).items()]:
            raise CalphaError(f"{caller} changes sample.{min(changed)}, which the others then see. {ADVICE}")


def _data_of(sample: Sample) -> dict[str, bytes]:
    """The pickle of each of its arrays, frames and containers."""
    pickles: dict[str, bytes] = {}
    if isinstance(sample, Pieced):  # it has arrays alone, and its lists only fill as it is fitted
        return pickles
    for name, value in vars(sample).items():
        if isinstance(value, np.ndarray | dict | list | SimpleNamespace) or hasattr(value, "to_numpy"):
            with suppress(Exception):  # pickling runs the user's code
                pickles[name] = packed(value)
    return pickles


def _survives_pickling(block: Block, probe: Probe) -> bool:
    try:
        copy: Block = pickle.loads(packed(block))
        return not probe.differs_from(copy.probed(cell_sampler(copy.cell, copy.recipe.seed)))
    except NameError:  # cloudpickle leaves out the globals that an inner class's body reads; the probes cover those
        return True
    except (Exception, SystemExit):
        return False
