"""What `sims.run` and `sims.load` return."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

import pandas as pd

from calpha.display.blocks import as_html, as_text
from calpha.errors import CalphaError, check_choice, listing
from calpha.files import with_home
from sims import frames
from sims.config.cells import as_list
from sims.config.schema import RunConfig
from sims.designs.base import require
from sims.designs.values import as_label
from sims.engine.log import Log
from sims.engine.plan import Curve
from sims.recall import Recall
from sims.reports import digest
from sims.reports.journal import JournalTable
from sims.reports.labels import matching
from sims.reports.layout import Layout, laid_out
from sims.reports.surfaces import Surface, surface
from sims.storage.store import MEASURES, MORE_MEASURES, Stored
from sims.study import ESTIMATE_COLUMNS, own_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Kind = Literal["power", "difference", "qq", "size_power", "pvalues"]


class Results:
    """The results of one or more studies, as `run` and `load` return them.

    They print their main numbers, and render in a notebook.

    Notes
    -----
    `table` has a row for each cell, test, level and kind of critical value. Its ``rate`` is the share that reject among
    the replications that did not fail: a size at h = 0, and otherwise a power. ``mcse`` is its standard error, which
    includes the noise of a simulated critical value. All the tests of a cell see the same data sets, so compare two
    with `difference`, and not by their separate errors.

    Only rates are stored. Single replications come from the cache or are drawn again, and are checked against those.

    References
    ----------
    - Morris, T. P., White, I. R. and Crowther, M. J. (2019). Using simulation studies to evaluate statistical methods.
      Statistics in Medicine 38, 2074-2102.

    Examples
    --------
    >>> import sims
    >>> overrides = "study=table1", "N=50", "T=50", "h=0.15"
    >>> results = sims.run(*overrides, critical="size_corrected", replications=1000, n_jobs=1, cache=None)
    >>> results.table[["test", "rate", "mcse"]].round(2)
                     test  rate  mcse
    0    pesaran_yamagata  0.22  0.02
    1              calpha  0.35  0.03
    2  information_matrix  0.31  0.02
    >>> results.difference("calpha", "pesaran_yamagata")[["difference", "mcse"]].round(2)
       difference  mcse
    0        0.13  0.03
    """

    def __init__(
        self, stored: Sequence[Stored], plans: Sequence[Sequence[Curve]] | None = None, run: RunConfig | None = None
    ) -> None:
        self._stored = list(stored)
        self._inputs = [path for curves in plans or () for curve in curves for path in curve.inputs]
        run = run or RunConfig(cache=".calpha-cache" if Path(".calpha-cache").is_dir() else None)
        self._recalls = [Recall(each, plans[i] if plans else None, run) for i, each in enumerate(self._stored)]

    @cached_property
    def table(self) -> pd.DataFrame:
        """The CSV's rows in its order, with ``study`` and ``seed`` added.

        So is any design parameter that differs between runs of one study, as between the jobs of a multirun.
        Here and in the other frames, an axis keeps its name, and a column of ours with that name ends in ``_``.
        """
        return self._joined({i: stored.table for i, stored in enumerate(self._stored)})

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row for each cell and estimator.

        It has the mean ``truth``; and ``bias``, ``rmse`` and ``coverage`` (of 95% intervals), each with its Monte Carlo
        error, such as ``bias_mcse``. ``failed`` counts the replications without an estimate, which are left out, and
        ``failed_interval`` those with an estimate but no interval, which are left out of the coverage.
        """
        found = {i: stored.estimates for i, stored in enumerate(self._stored) if stored.estimates is not None}
        if not found:
            return pd.DataFrame(columns=["dgp", *self._stored[0].axes, *ESTIMATE_COLUMNS])
        return self._joined(found)

    def draws(self) -> pd.DataFrame:
        """A row for each replication and test: the axes, ``test``, ``statistic`` and asymptotic ``pvalue``.

        They come from the cache, or are drawn again. A statistic of NaN marks a failed replication. A test without a
        limit law has no ``pvalue``, and ``combined``, which is made from two others, has no rows.
        """
        return self._joined({i: frames.draws(self._recalls[i], self._axes) for i in self._having()})

    def difference(self, a: str, b: str) -> pd.DataFrame:
        """For each cell, level and kind of critical value: the rate of test ``a`` less that of ``b``.

        The columns are ``difference`` and its ``mcse``, which is paired and includes the critical values' noise.
        If either test ever failed, ``failed`` counts the replications in which one did.

        Parameters
        ----------
        a, b : str
            Two tests of one study.
        """
        return self._joined({i: frames.difference(self._recalls[i], a, b) for i in self._having(a, b)})

    def contrast(self, axis: str, a: Any, b: Any) -> pd.DataFrame:
        """For each test and value of the other axes: the rate where ``axis`` is ``a``, less that where it is ``b``.

        The columns are as in `difference`. The ``mcse`` holds for any axis, and is smaller for one in ``paired``.

        Parameters
        ----------
        axis : str
            A parameter of the grid.
        a, b
            Two of its values.
        """
        check_choice("axis", axis, self._axes)
        require(as_label(a) != as_label(b), f"a contrast takes two different values of {axis}")
        for value in (a, b):
            matching(self.table, {axis: value})  # which refuses one that no cell has
        with_the_axis = [i for i, stored in enumerate(self._stored) if axis in stored.axes]
        found = {i: frames.contrast(self._recalls[i], axis, a, b) for i in with_the_axis}
        found = {i: frame for i, frame in found.items() if len(frame)}
        require(bool(found), f"no two cells of a study differ only in {axis}={as_label(a)} and {axis}={as_label(b)}")
        return self._joined(found)

    def data(self, replication: int, **cell: Any) -> pd.DataFrame:
        """One replication's data, on which the public test gives the statistic that the study found.

        Parameters
        ----------
        replication : int
            Its number, from 0, as in `draws`.
        **cell
            Enough columns of `table` to name one cell, as in ``N=50, h=0.1``.

        Returns
        -------
        DataFrame
            With ``y``, ``x1`` and so on; and any of ``unit``, ``period``, ``trials``, ``exposure`` and ``event``.
        """
        place = own_column("place of the study", self._axes)
        every_cell = self._joined({i: stored.cells.assign(**{place: i}) for i, stored in enumerate(self._stored)})
        cells = matching(every_cell, cell, hidden=[place])
        open_columns = [column for column in cells.drop(columns=place) if cells[column].nunique(dropna=False) > 1]
        require(not open_columns, f"that is {len(cells)} cells; give {listing(open_columns)} too")
        labels: dict[Any, Any] = cells.to_dict("records")[0]
        return self._recalls[int(labels[place])].data(replication, labels)

    def tabulate(
        self,
        rows: str | Iterable[str] = (),
        columns: str | Iterable[str] = (),
        values: str | Iterable[str] = "rate",
        digits: int | Mapping[str, int] = 3,
        names: Mapping[Any, Any] | None = None,
        caption: str | None = None,
        label: str | None = None,
        **only: Any,
    ) -> JournalTable:
        """A table in any layout, with ``frame``, ``to_latex()`` and ``to_markdown()``.

        A number that leaves out failed replications gets a † and a note. Your own text is escaped, not run.

        Parameters
        ----------
        rows, columns : str or list of str
            The columns of `table` or `estimates` that run down the side, and along the top.
        values : str or list of str
            Numbers of either frame, such as "rate", "mcse" or "bias". Several stand side by side.
        digits : int or dict
            The decimals, for all the values or for each.
        names : dict, optional
            Text to show for a column or a value, as in ``{"calpha": "Ours"}``. A dict under a column's name is for the
            values of that column alone, as in ``{"h": {0: "Size"}}``.
        caption, label : str, optional
            Plain text, and a key for LaTeX's ``\\ref``.
        **only
            The value of another column, as in ``level=0.05``; or a list of them, which also gives their order.
            Each entry of the table must come from one row, since nothing is averaged.
        """
        layout = Layout.checked(rows, columns, values, digits, names or {})
        is_of_estimates = "estimator" in [*layout.keys, *only] or layout.values[0] not in self.table
        if is_of_estimates and len(self.estimates):
            return laid_out(self.estimates, layout, only, caption, label)
        return laid_out(self.table, layout, only, caption, label)

    def surface(self, test: str, level: float = 0.05, over: str | Iterable[str] = ("N",), **only: Any) -> Surface:
        """A response surface: the test's simulated critical value as a formula in powers of 1/√N, or 1/√T too.

        Parameters
        ----------
        test, level
            Among the study's. It must have size-corrected rows, and should have five values or more of each axis.
        over : str or list of str
            The axes of the formula. Each design, and each value of any other axis, gets a formula of its own.
        **only
            The value of another column, as in ``dgp="panel_normal"``.

        Returns
        -------
        Surface
            With ``table``, ``pvalue`` and ``predict(N=70)``.
        """
        over = list(dict.fromkeys(as_list(over)))
        for axis in over:
            check_choice("axis of a surface", axis, [name for name in self._axes if name != "h"])
        self._having(test)
        table = matching(self.table, only) if only else self.table
        study, seed = (own_column(name, self._axes) for name in ("study", "seed"))
        numbers = [*over, "h", "test", "level", "critical", *MEASURES, *MORE_MEASURES]
        settings = [name for name in table.columns if name not in numbers]
        settings = [name for name in settings if name not in (study, seed) or table[name].nunique() > 1]
        paired = [axis for stored in self._stored for axis in stored.config.get("paired") or ()]
        return surface(table, test, level, over, settings, paired)

    def plot(
        self,
        kind: Kind = "power",
        *tests: str,
        study: str | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
        **only: Any,
    ) -> "Figure":
        """A figure with a panel for each curve.

        The grid's last varying axis runs across and the others run down, for up to six columns.

        Parameters
        ----------
        kind : {"power", "difference", "qq", "size_power", "pvalues"}
            Rejection rates; the first test's less the second's, with its paired band; or the null statistics
            against their limit law. The last two are Davidson and MacKinnon's (1998): power against true size, with a
            panel for each cell; and true size less the nominal level, against that level.
        *tests : str
            The tests to show; by default all. A difference takes two.
        study : str, optional
            One study of several.
        ax : Axes or sequence of Axes, optional
            Where to draw: one for each panel, or one for all.
        **only
            For the last two kinds, the cells to show, as in ``h=0.1``. If they would fill more than 24 panels, a
            size-power plot shows each curve at the one h whose power is nearest a half.
        """
        from sims.reports import by_level, figures

        check_choice("kind of plot", kind, get_args(Kind))
        require(not only or kind in by_level.PLOTS, f"a {kind} plot shows every cell, so leave {listing(only)} out")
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
                paired = frames.difference(self._recalls[i], test, baseline).assign(test=test)
                plots.append(figures.difference_plot(stored, paired, baseline))
            elif kind == "qq":
                plots.append(figures.qq_plot(stored, frames.quantiles(self._recalls[i], tests)))
            elif kind in by_level.PLOTS:
                rows = frames.by_level(self._recalls[i], tests, under_null=kind == "pvalues")
                plots.append(by_level.PLOTS[kind](stored, matching(rows, only) if only else rows))
            else:
                plots.append(figures.power_plot(stored, tests))
        return figures.together(plots).figure(ax)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write what ``out=folder`` would have written, and return the folder.

        Several runs of one study go to numbered folders, as in a multirun.

        Parameters
        ----------
        folder : path
            A file of yours that is in the way is first copied to ``earlier/`` there.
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
        positions = [
            i for i, stored in enumerate(self._stored) if set(tests) <= set(stored.table["test"]) and len(stored.table)
        ]
        if not positions:
            raise CalphaError(f"no one study ran all of {', '.join(tests)}" if tests else "this study ran no tests")
        return positions

    @property
    def _axes(self) -> list[str]:
        return list(dict.fromkeys(axis for stored in self._stored for axis in stored.axes))

    def _joined(self, by_study: Mapping[int, pd.DataFrame]) -> pd.DataFrame:
        """One table from a frame for each study, by its position."""
        parts = []
        for i, frame in by_study.items():
            stored = self._stored[i]
            added = {
                own_column("study", self._axes): stored.name,
                own_column("seed", self._axes): stored.manifest["seed"],
            }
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
