"""What `sims.run` and `sims.load` return."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from calpha.display.blocks import as_html, as_text
from calpha.errors import CalphaError, check_choice
from calpha.files import with_home
from sims.config.schema import RunConfig, StudyConfig
from sims.config.studies import study_of
from sims.engine.blocks import BlockError
from sims.engine.cache import Cache
from sims.engine.log import Log
from sims.engine.plan import Curve, plan
from sims.engine.summaries import Drawn, drawn
from sims.engine.workers import results
from sims.reports import digest
from sims.reports.labels import LIMIT, Y
from sims.storage.store import Stored, as_stored, paired_measures
from sims.study import own_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Kind = Literal["power", "difference", "qq"]
STORED_ROUNDING = 1e-6
# Another processor's rounding may move a few replications across a critical value, but never more than this share.
MOVED_REPLICATIONS, MOST_MOVED = 3, 1e-3
QQ_POINTS = 40


class Results:
    """The results of one or more studies. They print their main numbers, and render in a notebook."""

    def __init__(
        self, stored: Sequence[Stored], plans: Sequence[Sequence[Curve]] | None = None, run: RunConfig | None = None
    ) -> None:
        self._stored = list(stored)
        self._plans = dict(enumerate(plans or ()))  # by the study's position; a loaded one is planned when needed
        self._inputs = [path for curves in plans or () for curve in curves for path in curve.inputs]
        usual_cache = ".calpha-cache" if Path(".calpha-cache").is_dir() else None
        self._run = run or RunConfig(cache=usual_cache)
        self._cache = self._run.cache and Path(self._run.cache).absolute()

    @cached_property
    def table(self) -> pd.DataFrame:
        """The CSV's rows in its order, with ``study`` and ``seed`` added.

        So is any design parameter that differs between runs of one study, as between the jobs of a multirun.
        Here and in the other frames, an axis keeps its name, and a column of ours with that name ends in ``_``.
        """
        return self._joined({i: stored.table for i, stored in enumerate(self._stored)})

    def draws(self) -> pd.DataFrame:
        """A row for each replication and test: the axes, ``test``, ``statistic`` and asymptotic ``pvalue``.

        They come from the cache, or are drawn again. A statistic of NaN marks a failed replication. A test without a
        limit law has no ``pvalue``, and ``combined``, which is made from two others, has no rows.
        """
        return self._joined({i: self._draws(i) for i in range(len(self._stored))})

    def difference(self, a: str, b: str) -> pd.DataFrame:
        """For each cell, level and kind of critical value: the rate of test ``a`` less that of ``b``.

        The columns are ``difference`` and its ``mcse``, which is paired and includes the critical values' noise.
        If either test ever failed, ``failed`` counts the replications in which one did.
        """
        return self._joined({i: self._difference(i, a, b) for i in self._having(a, b)})

    def plot(
        self, kind: Kind = "power", *tests: str, study: str | None = None, ax: "Axes | Sequence[Axes] | None" = None
    ) -> "Figure":
        """A figure with a panel for each curve.

        Parameters
        ----------
        kind : {"power", "difference", "qq"}
            Rejection rates; the first test's less the second's, with its paired band; or the null statistics
            against their limit law.
        *tests : str
            The tests to show; by default all. A difference takes two.
        study : str, optional
            One study of several.
        ax : Axes or sequence of Axes, optional
            Where to draw: one for each panel, or one for all.
        """
        from sims.reports import figures

        check_choice("kind of plot", kind, ("power", "difference", "qq"))
        if kind == "difference" and len(tests) != 2:
            raise CalphaError("a difference takes two tests, as in plot('difference', 'calpha', 'information_matrix')")
        if study is not None:
            check_choice("study", study, dict.fromkeys(stored.name for stored in self._stored))
        plots = []
        for i in self._having(*tests):
            stored = self._stored[i]
            if study not in (None, stored.name):
                continue
            if kind == "difference":
                test, baseline = tests
                paired = self._difference(i, test, baseline).assign(test=test)
                plots.append(figures.difference_plot(stored, paired, baseline))
            elif kind == "qq":
                plots.append(figures.qq_plot(stored, self._quantiles(i, tests)))
            else:
                plots.append(figures.power_plot(stored, tests))
        return figures.together(plots).figure(ax)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write what ``out=folder`` would have written, and return the folder.

        Several runs of one study go to numbered folders, as in a multirun.
        """
        from sims.reports.publish import Publication

        root = with_home(folder)
        names = [stored.name for stored in self._stored]
        places = [root] * len(names)
        if len(set(names)) < len(names):
            places = [root / str(names[:i].count(name)) for i, name in enumerate(names)]
        for place in dict.fromkeys(places):
            publication = Publication(place, self._inputs)
            for stored, its_place in zip(self._stored, places, strict=True):
                if its_place == place:
                    publication.add(stored)
            for remark in publication.write():
                Log().say(remark)
        return root

    def __repr__(self) -> str:
        return as_text([block for stored in self._stored for block in digest.blocks(stored)])

    def _repr_html_(self) -> str:
        return as_html([block for stored in self._stored for block in digest.blocks(stored)])

    def _having(self, *tests: str) -> list[int]:
        """The studies that ran all these tests."""
        for test in tests:
            check_choice("test", test, self.table["test"].unique())
        positions = [i for i, stored in enumerate(self._stored) if set(tests) <= set(stored.table["test"])]
        if not positions:
            raise CalphaError(f"no one study ran all of {', '.join(tests)}")
        return positions

    def _column(self, name: str) -> str:
        return own_column(name, {axis for stored in self._stored for axis in stored.axes})

    def _joined(self, frames: Mapping[int, pd.DataFrame]) -> pd.DataFrame:
        """One table from a frame for each study, by its position."""
        parts = []
        for i, frame in frames.items():
            stored = self._stored[i]
            added = {self._column("study"): stored.name, self._column("seed"): stored.manifest["seed"]}
            apart = {}
            for key, values in self._apart(stored).items():
                if key not in stored.axes:
                    apart[f"dgp.{key}" if key in frame or key in added else key] = frame["dgp"].map(values)
            parts.append(frame.assign(**apart, **added))
        table = pd.concat(parts, ignore_index=True)
        axes = {axis for stored in self._stored for axis in stored.axes if axis not in ("h", *stored.text_axes)}
        for axis in axes & set(table.columns):
            column = table[axis]  # as a config has them, where no design lacks the axis
            if column.dtype.kind == "f" and (column % 1 == 0).all():
                table[axis] = column.astype(int)
            elif column.dtype.kind == "O" and column.isin(["true", "false"]).all():
                table[axis] = column == "true"
        return table

    def _apart(self, stored: Stored) -> dict[str, dict[str, Any]]:
        """The parameters that tell this run from others of its study, with their value in each design."""
        runs = [run for run in self._stored if run.name == stored.name]
        differing: dict[str, dict[str, Any]] = {}
        for dgp, settings in stored.manifest["designs"].items():
            others = [run.manifest["designs"].get(dgp, {}) for run in runs]
            for key, value in settings.items():
                if any(other.get(key, value) != value for other in others):
                    differing.setdefault(key, {})[dgp] = str(value) if isinstance(value, list) else value
        return differing

    def _cells(self, i: int, pvalues: bool = False) -> Iterator[Drawn]:
        """A study's cells, checked against its stored rates."""
        stored = self._stored[i]
        # An earlier plan's keys name the code as it was then, and it may have been edited since.
        cache = Cache(self._cache, read_only=i in self._plans)
        if i not in self._plans:
            self._plans[i] = _planned_again(stored)
        curves, kinds = self._plans[i], stored.config["critical"]
        if pvalues and "asymptotic" not in kinds:
            curves = plan([replace(curves[0].study, critical=("asymptotic", *curves[0].study.critical))])[0]
        blocks = [block for curve in curves for block in curve.blocks()]
        stored_rates = iter(stored.table["rate"])
        tolerance = STORED_ROUNDING + min(MOVED_REPLICATIONS / stored.config["replications"], MOST_MOVED)
        with results(blocks, cache, self._run.backend, self._run.n_jobs, Log(), quiet=True) as numbers:
            for cell in (cell for curve in curves for cell in drawn(curve, numbers)):
                rates = [row["rate"] for row in cell.rates() if row["critical"] in kinds]
                if any(abs(rate - next(stored_rates, np.inf)) > tolerance for rate in rates):
                    raise CalphaError(
                        f"drawn again, {stored.name} does not give its stored rates at ({cell.cell}): its code, its "
                        "data or NumPy has changed since; run the study again"
                    )
                yield cell

    def _draws(self, i: int) -> pd.DataFrame:
        parts = []
        for cell in self._cells(i, pvalues=True):
            recipe = cell.curve.recipe
            tests = [test for test in recipe.tests if test in (*recipe.plain, *recipe.envelopes)]
            replications = cell.records["value"].shape[1]
            columns = {
                self._column("replication"): np.tile(np.arange(replications), len(tests)),
                "test": np.repeat(tests, replications),
                self._column("statistic"): cell.records["value"][recipe.rows(tests)].ravel(),
                self._column("pvalue"): cell.records["pvalue"][recipe.rows(tests)].ravel(),
            }
            parts.append(pd.DataFrame({**as_stored(cell.labels), **columns}))
        return pd.concat(parts, ignore_index=True)

    def _difference(self, i: int, a: str, b: str) -> pd.DataFrame:
        rows = [as_stored(row) for cell in self._cells(i) for row in cell.differences(a, b)]
        axes = self._stored[i].axes
        frame = pd.DataFrame(rows, columns=["dgp", *axes, "level", "critical", *paired_measures(axes, rows)])
        return frame.astype({"failed": int}) if "failed" in frame else frame

    def _quantiles(self, i: int, tests: Sequence[str]) -> pd.DataFrame:
        """Each null cell's quantiles of the evidence beside those of the limit law."""
        parts = []
        for cell in (cell for cell in self._cells(i, pvalues=True) if cell.cell.design.h == 0):
            for test, values in zip(cell.curve.recipe.tests, cell.records["value"], strict=True):
                smallest_tail = min(5 / len(values), 0.05)  # which still holds five draws
                tails = np.geomspace(0.99, smallest_tail, QQ_POINTS)
                if (test in tests or not tests) and test in cell.curve.laws and np.isfinite(values).any():
                    y = np.nanquantile(np.abs(values) if test in cell.curve.two_sided else values, 1 - tails)
                    limit = cell.curve.laws[test].isf(tails)
                    parts.append(pd.DataFrame({**as_stored(cell.labels), "test": test, LIMIT: limit, Y: y}))
        if not parts:
            raise CalphaError("a QQ plot needs a test that has a limit law, and the null: put 0 among the values of h")
        return pd.concat(parts).reindex(columns=["dgp", *self._stored[i].axes, "test", LIMIT, Y])


def _planned_again(stored: Stored) -> list[Curve]:
    """The curves of a study that was loaded from disk."""
    keys = {key.name: stored.config[key.name] for key in fields(StudyConfig) if key.name in stored.config}
    try:
        return plan([study_of(stored.name, StudyConfig(**keys), stored.manifest["seed"])])[0]
    except BlockError as error:
        raise CalphaError(
            f"cannot draw {stored.name} again: {error.args[0]}. Of a function or other object in a field, "
            "stored results hold only the name; call sims.run again, which uses the cache"
        ) from None
