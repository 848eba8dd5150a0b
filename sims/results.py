"""What `sims.run` and `sims.load` return."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from calpha.display.blocks import as_html, as_text
from calpha.errors import CalphaError, check_choice
from sims.config.schema import RunConfig, StudyConfig
from sims.config.studies import study_of
from sims.engine.blocks import BlockError
from sims.engine.cache import Cache
from sims.engine.log import Log
from sims.engine.plan import Curve, plan
from sims.engine.summaries import Drawn, drawn
from sims.engine.workers import results
from sims.reports import digest
from sims.storage.store import Stored, as_stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Kind = Literal["power", "difference", "qq"]


class Results:
    """The results of one or more studies. They print their main numbers, and render in a notebook."""

    def __init__(
        self, stored: Sequence[Stored], plans: Sequence[Sequence[Curve]] | None = None, run: RunConfig | None = None
    ) -> None:
        self._stored, self._plans = list(stored), dict(enumerate(plans or ()))
        self._run = run or RunConfig(cache=".calpha-cache" if Path(".calpha-cache").is_dir() else None)
        self._cache = self._run.cache and Path(self._run.cache).absolute()

    @cached_property
    def table(self) -> pd.DataFrame:
        """The CSV's rows in its order, with ``study`` and ``seed`` added.

        So is any design parameter that differs between runs of one study, as between the jobs of a multirun.
        """
        return self._joined([one.table for one in self._stored])

    def draws(self) -> pd.DataFrame:
        """A row for each replication and test: the axes, ``test``, ``statistic`` and asymptotic ``pvalue``.

        They come from the cache, or are drawn again. NaN marks a failed replication.
        """
        return self._joined([self._draws(i) for i in range(len(self._stored))])

    def difference(self, a: str, b: str) -> pd.DataFrame:
        """For each cell, level and kind of critical value: the rate of test ``a`` less that of ``b``.

        The columns are ``difference`` and its ``mcse``, which is paired and includes the critical values' noise.
        """
        return self._joined(
            [self._difference(i, a, b) if i in self._having(a, b) else None for i in range(len(self._stored))]
        )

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
            check_choice("study", study, {one.name: None for one in self._stored})
        plots = []
        for i in (i for i in self._having(*tests) if study in (None, self._stored[i].name)):
            stored = self._stored[i]
            if kind == "difference":
                plots.append(
                    figures.difference_plot(stored, self._difference(i, *tests).assign(test=tests[0]), tests[1])
                )
            elif kind == "qq":
                plots.append(figures.qq_plot(stored, self._quantiles(i, tests)))
            else:
                chosen = stored.table[stored.table["test"].isin(tests or stored.table["test"])]
                plots.append(figures.power_plot(replace(stored, table=chosen)))
        return figures.together(plots).figure(ax)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write what ``out=folder`` would have written, and return the folder.

        Several runs of one study go to numbered folders, as in a multirun.
        """
        from sims.reports import publish

        names, log = [one.name for one in self._stored], Log()
        places = [
            Path(folder, str(names[:i].count(name)) * (len(set(names)) < len(names))) for i, name in enumerate(names)
        ]
        for stored, place in zip(self._stored, places, strict=True):
            for remark in publish.study(stored, place):
                log.say(remark)
        for place in dict.fromkeys(places):
            publish.page(place)
        return Path(folder)

    def __repr__(self) -> str:
        return as_text([block for stored in self._stored for block in digest.blocks(stored)])

    def _repr_html_(self) -> str:
        return as_html([block for stored in self._stored for block in digest.blocks(stored)])

    def _having(self, *tests: str) -> list[int]:
        """The studies that ran all these tests."""
        for test in tests:
            check_choice("test", test, self.table["test"].unique())
        found = [i for i, one in enumerate(self._stored) if set(tests) <= set(one.table["test"])]
        if not found:
            raise CalphaError(f"no one study ran all of {', '.join(tests)}")
        return found

    def _joined(self, frames: Sequence[pd.DataFrame | None]) -> pd.DataFrame:
        parts = []
        for stored, frame in zip(self._stored, frames, strict=True):
            if frame is not None:
                apart = {
                    key: frame["dgp"].map(values) for key, values in self._apart(stored).items() if key not in frame
                }
                parts.append(frame.assign(**apart, study=stored.name, seed=stored.manifest["seed"]))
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
        found: dict[str, dict[str, Any]] = {}
        for dgp, settings in stored.manifest["designs"].items():
            others = [one.manifest["designs"].get(dgp, {}) for one in self._stored if one.name == stored.name]
            for key, value in settings.items():
                if any(other.get(key, value) != value for other in others):
                    found.setdefault(key, {})[dgp] = str(value) if isinstance(value, list) else value
        return found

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
        blocks, rates = [block for curve in curves for block in curve.blocks()], iter(stored.table["rate"])
        with results(blocks, cache, self._run.backend, self._run.n_jobs, Log(), quiet=True) as numbers:
            for cell in (cell for curve in curves for cell in drawn(curve, numbers)):
                # Another processor's rounding may move a replication or two across a critical value.
                near = 1e-6 + min(3 / stored.config["replications"], 1e-3)
                if any(
                    abs(row["rate"] - next(rates, np.inf)) > near for row in cell.rates() if row["critical"] in kinds
                ):
                    raise CalphaError(
                        f"drawn again, {stored.name} does not give its stored rates at ({cell.cell}): its code, its "
                        "data or NumPy has changed since; run the study again"
                    )
                yield cell

    def _draws(self, i: int) -> pd.DataFrame:
        parts = []
        for cell in self._cells(i, pvalues=True):
            tests, (values, pvalues) = cell.curve.recipe.tests, (cell.records[key] for key in ("value", "pvalue"))
            own = {
                "replication": np.tile(np.arange(values.shape[1]), len(tests)),
                "test": np.repeat(tests, values.shape[1]),
            }
            parts.append(
                pd.DataFrame({**as_stored(cell.labels), **own, "statistic": values.ravel(), "pvalue": pvalues.ravel()})
            )
        return pd.concat(parts, ignore_index=True)

    def _difference(self, i: int, a: str, b: str) -> pd.DataFrame:
        rows = [as_stored(row) for cell in self._cells(i) for row in cell.differences(a, b)]
        return pd.DataFrame(rows, columns=["dgp", *self._stored[i].axes, "level", "critical", "difference", "mcse"])

    def _quantiles(self, i: int, tests: Sequence[str]) -> pd.DataFrame:
        """Each null cell's quantiles of the evidence, ``y``, beside those of the limit law."""
        parts = []
        for cell in (cell for cell in self._cells(i, pvalues=True) if cell.cell.design.h == 0):
            for test, values in zip(cell.curve.recipe.tests, cell.records["value"], strict=True):
                tails = np.geomspace(0.99, min(5 / len(values), 0.05), 40)
                if (test in tests or not tests) and np.isfinite(values).any():
                    y = np.nanquantile(np.abs(values) if test in cell.curve.two_sided else values, 1 - tails)
                    limit = cell.curve.laws[test].isf(tails)
                    parts.append(pd.DataFrame({**as_stored(cell.labels), "test": test, "limit": limit, "y": y}))
        if not parts:
            raise CalphaError("a QQ plot needs the null: put 0 among the values of h")
        return pd.concat(parts).reindex(columns=["dgp", *self._stored[i].axes, "test", "limit", "y"])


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
