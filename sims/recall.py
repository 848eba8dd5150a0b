"""A finished study's replications, from the cache or drawn again, and checked against what was stored."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calpha.concurrency import ONE_BLAS_THREAD
from calpha.errors import CalphaError
from sims.config.cells import importing_from
from sims.config.schema import RunConfig, StudyConfig
from sims.config.studies import study_of
from sims.designs.base import require
from sims.designs.values import as_label
from sims.engine.blocks import Block, BlockError
from sims.engine.cache import Cache
from sims.engine.drawing import cell_sampler
from sims.engine.log import Log
from sims.engine.plan import Curve, plan
from sims.engine.summaries import Drawn, drawn
from sims.engine.workers import results
from sims.samples.columns import columns_of
from sims.samples.pieces import parts_of
from sims.storage.store import Stored
from sims.study import Cell

STORED_ROUNDING = 1e-6
# Another processor's rounding may move a few replications across a critical value, but never more than this share.
MOVED_REPLICATIONS, MOST_MOVED = 3, 1e-3
MOVED_RMSE = 1e-3  # relative
ONLY_THE_NAME = (
    "Of a function or other object in a field, stored results hold only the name; "
    "call sims.run again, which uses the cache"
)


class Recall:
    """``curves`` are those that the study was run with. One that was loaded from disk is planned when needed."""

    def __init__(self, stored: Stored, curves: Sequence[Curve] | None, run: RunConfig) -> None:
        self.stored = stored
        self._curves, self._run = curves, run
        self._folder = Path.cwd()
        self._cache_folder = run.cache and Path(run.cache).absolute()
        self._is_loaded = curves is None
        self._checked: set[tuple[str, ...]] = set()

    def cells(self, pvalues: bool = False) -> Iterator[Drawn]:
        """With their tests' records."""
        # An earlier plan's keys name the code as it was then, and it may have been edited since.
        may_add = self._curves is None
        if self._curves is None:
            self._curves = self._planned_again(estimators={})
        curves, study = self._curves, self._curves[0].study
        if pvalues and "asymptotic" not in study.critical:
            curves = self._as_counted(plan([replace(study, critical=("asymptotic", *study.critical))])[0])
        yield from self._drawn(
            [replace(curve, recipe=curve.recipe.only(curve.recipe.tests)) for curve in curves], may_add
        )

    def data(self, replication: int, labels: Mapping[str, Any]) -> pd.DataFrame:
        """Of the cell that has these ``labels`` in the stored table."""
        wanted = self._name(labels)
        found = [(curve, cell) for curve in self._curves_for_data for cell in curve.cells]
        found = [(curve, cell) for curve, cell in found if self._name({"dgp": cell.dgp, **cell.axes}) == wanted]
        require(bool(found), f"cannot make that cell of {self.stored.name} again. {ONLY_THE_NAME}")
        curve, cell = found[0]
        count = curve.replications(cell)
        is_whole = isinstance(replication, int | np.integer) and not isinstance(replication, bool)
        require(is_whole and 0 <= replication < count, f"a replication is from 0 to {count - 1}, not {replication!r}")
        if self._is_loaded and wanted not in self._checked:
            self._check(replace(curve, cells=(cell,)))
            self._checked.add(wanted)
        blocks = curve.cell_blocks(cell)
        number, place = divmod(int(replication), blocks[0].size)
        frame = pd.DataFrame(self._columns(blocks[number], place))
        return frame[frame["y"].notna()].reset_index(drop=True) if "period" in frame else frame

    def _columns(self, block: Block, place: int) -> dict[str, Any]:
        draw = cell_sampler(block.cell, block.recipe.seed)
        without_tests = replace(block, recipe=block.recipe.only(()))
        is_repeated = block.probe is not None and without_tests.probed(draw).data == block.probe.data
        require(is_repeated, self._has_changed(f"give the same data at ({block.cell})"))
        with ONE_BLAS_THREAD, np.errstate(all="ignore"):
            first, size, batch = next(each for each in block.batches(draw, block.size) if place < each[0] + each[1])
            parts = parts_of(batch(block.cell.design), size)
            members, sample, *_ = next(part for part in parts if place - first in part.members)
            return columns_of(sample.given, members.tolist().index(place - first))

    def _name(self, labels: Mapping[str, Any]) -> tuple[str, ...]:
        return tuple(as_label(labels.get(column)) for column in ["dgp", *self.stored.axes])

    def _has_changed(self, does: str) -> str:
        return (
            f"drawn again, {self.stored.name} does not {does}: its code, its data or NumPy has changed since, "
            "or the seed does not fix its draws; run the study again"
        )

    @cached_property
    def _curves_for_data(self) -> Sequence[Curve]:
        """The data need only the design, so a test that cannot be imported is left out."""
        if self._curves is not None:
            return self._curves
        config = self.stored.config
        try:
            return self._planned_again()
        except CalphaError:
            if not (config["extra_tests"] or config.get("estimators")):
                raise
        ours = [test for test in self.stored.table["test"].unique() if test not in config["extra_tests"]]
        return self._planned_again(tests=ours or None, extra_tests={}, estimators={}, baseline=None)

    def _check(self, curve: Curve) -> None:
        """By as little as will do: our own tests, or else the user's, or else the estimators."""
        recipe, stored_tests = curve.recipe, set(self.stored.table["test"])
        ours = [test for test in recipe.plain if test not in self.stored.config["extra_tests"] and test in stored_tests]
        columns = ours or list(recipe.users_functions) or [*recipe.columns][len(recipe.tests) :]
        if not columns:
            Log().say(
                f"warning: none of the tests of {self.stored.name} can be imported, so these data are not checked"
            )
            return
        for _ in self._drawn([replace(curve, recipe=recipe.only(columns))], may_add=False):
            pass

    def _drawn(self, curves: Sequence[Curve], may_add: bool) -> Iterator[Drawn]:
        blocks = [block for curve in curves if curve.recipe.columns for block in curve.blocks()]
        cache = Cache(self._cache_folder, read_only=not may_add)
        with results(blocks, cache, self._run.backend, self._run.n_jobs, Log(), quiet=True) as numbers:
            for cell in (cell for curve in curves if curve.recipe.columns for cell in drawn(curve, numbers)):
                require(self._is_as_stored(cell), self._has_changed(f"give its stored rates at ({cell.cell})"))
                yield cell

    def _is_as_stored(self, cell: Drawn) -> bool:
        config, name = self.stored.config, self._name(cell.labels)
        tolerance = STORED_ROUNDING + min(MOVED_REPLICATIONS / cell.curve.replications(cell.cell), MOST_MOVED)
        for row in cell.rates():
            stored = self._stored_numbers.get((name, row["test"], as_label(row["level"]), row["critical"]), np.inf)
            if row["critical"] in config["critical"] and abs(row["rate"] - stored) > tolerance:
                return False
        for row in cell.performances():
            stored = self._stored_numbers.get((name, row["estimator"]), np.inf)
            if not np.isclose(row["rmse"], stored, rtol=MOVED_RMSE, atol=0, equal_nan=True):
                return False
        return True

    @cached_property
    def _stored_numbers(self) -> dict[tuple[object, ...], float]:
        """Each rate, and each estimator's RMSE."""
        numbers: dict[tuple[object, ...], float] = {}
        row: Any
        for row in self.stored.table.to_dict("records"):
            numbers[self._name(row), row["test"], as_label(row["level"]), row["critical"]] = row["rate"]
        if self.stored.estimates is not None:
            for row in self.stored.estimates.to_dict("records"):
                numbers[self._name(row), row["estimator"]] = row["rmse"]
        return numbers

    def _as_counted(self, curves: Sequence[Curve]) -> list[Curve]:
        """With the replications that each cell got."""
        frames = [frame for frame in (self.stored.estimates, self.stored.table) if frame is not None]
        rows: list[Any] = [row for frame in frames for row in frame.to_dict("records")]
        by_name = {self._name(row): int(row["replications"]) for row in rows}

        def count(curve: Curve, cell: Cell) -> int:
            return by_name.get(self._name({"dgp": cell.dgp, **cell.axes}), curve.study.replications)

        return [replace(curve, counts={cell.design.h: count(curve, cell) for cell in curve.cells}) for curve in curves]

    def _planned_again(self, **changes: Any) -> list[Curve]:
        stored = self.stored
        keys = {key.name: stored.config[key.name] for key in fields(StudyConfig) if key.name in stored.config}
        try:
            with importing_from(self._folder):
                study = study_of(stored.name, StudyConfig(**keys | changes), stored.manifest["seed"])
                return self._as_counted(plan([study])[0])
        except BlockError as error:
            raise CalphaError(f"cannot draw {stored.name} again: {error.args[0]}. {ONLY_THE_NAME}") from None
        except CalphaError as error:
            if not str(error).startswith("cannot load"):
                raise
            raise CalphaError(
                f"{error}. Stored results hold only its name, so it must be in a module that can be imported; "
                "or call sims.run again, which uses the cache"
            ) from None
