"""Drawing: a grid of panels, with a line for each test."""

import io
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from textwrap import fill
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from calpha.display.figure import ShownFigure
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array, ceil_divide
from sims.reports.labels import AXES, HIGH, LOW, Y, groups, setting_label, value_label
from sims.reports.looks import BEYOND_THE_BOUND, MARK, PREDICTED, WINE, looks
from sims.reports.panels import Panel, arranged
from sims.study import BOUND

MOST_PANELS = 60
MOST_MARKERS = 10  # along a line
MOST_NAMED_SIZES = 6  # up to so many values of N or T each get a tick, on a log scale
PAGE_DPI = 130
SIDE_BY_SIDE = 0.6  # the share of a category's width that its tests take

# The page, in inches. Fixed margins are several times faster than a layout engine.
FULL_WIDTH, SINGLE_WIDTH = 7.0, 4.6
MOST_IN_FULL_WIDTH = 4  # panels; more make the figure wider
SIDE_MARGINS, LEFT_MARGIN, BETWEEN_PANELS = 0.68, 0.74, 0.24
TITLE_LINE, LEGEND_LINE, LEGEND_MARGIN = 0.14, 0.18, 0.12
BELOW_NUMBERS, BELOW_NAMES = 0.5, 1.15
# In characters.
TITLE_WIDTHS = {1: 55, 2: 46, 3: 29, 4: 19}  # by the number of columns
LEGEND_HANDLE, LEGEND_PER_INCH = 12, 15
WARNING_PER_INCH = 15

STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.parse_math": False,  # a $ in a user's name is a $
}


@dataclass(frozen=True)
class Plot:
    """One figure, whose panels share their vertical scale. A second kind of critical value gets filled markers.

    The ``warnings`` are printed in the figure itself, which often travels without its caption. ``labels`` has those of
    the tests that do not go by their usual ones. ``all_tests`` are those of the whole, if this is a part.
    """

    stem: str
    caption: str
    panels: Sequence[Panel]
    y_label: str
    mark_label: str
    y_limits: tuple[float, float] | None = None
    diagonal: bool = False
    warnings: Sequence[str] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    all_tests: Sequence[str] = ()

    @property
    def tests(self) -> Sequence[str]:
        return self.all_tests or self._distinct("test")

    @cached_property
    def _looks(self) -> dict[str, dict[str, Any]]:
        return looks(self.tests)

    @cached_property
    def _places(self) -> list[tuple[int, int]]:
        return arranged(self.panels)

    @property
    def _columns(self) -> int:
        return 1 + max(column for _, column in self._places)

    def scale(self) -> tuple[float, float]:
        if self.y_limits:
            return self.y_limits
        ends = np.concatenate([[*panel.rows[LOW], *panel.rows[HIGH], *panel.marks] for panel in self.panels])
        ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
        margin = 0.05 * float(np.ptp(ends)) or 0.05
        return float(ends.min()) - margin, float(ends.max()) + margin

    def render(self, for_the_page: bool = False) -> dict[str, bytes]:
        """The figure by file ending. Neither file holds a date. One that is only ``for_the_page`` is a smaller PNG."""
        formats: dict[str, Any] = {"png": {}} if for_the_page else {"pdf": {"CreationDate": None}, "png": {}}
        dpi = 300 if len(self.panels) <= 2 else 200
        files = {}
        with matplotlib.rc_context(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            matplotlib.rcdefaults()
            matplotlib.rcParams.update(STYLE)
            figure = self.figure()
            for ending, metadata in formats.items():
                buffer = io.BytesIO()
                figure.savefig(buffer, format=ending, dpi=PAGE_DPI if for_the_page else dpi, metadata=metadata)
                files[ending] = buffer.getvalue()
        return files

    def figure(self, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        if len(self.panels) > MOST_PANELS:
            raise CalphaError(f"the plot has {len(self.panels)} panels, and the limit is {MOST_PANELS}; choose a study")
        if ax is None:
            with matplotlib.rc_context(STYLE):
                return self._own_figure()
        with matplotlib.rc_context({"text.parse_math": False}):
            return self._into(list(np.ravel(np.array(ax, dtype=object))))

    def _into(self, given: list[Axes]) -> Figure:
        if len(given) not in (1, len(self.panels)):
            raise CalphaError(f"the plot has {len(self.panels)} panels; give that many axes, or one for all")
        for i, panel in enumerate(self.panels):
            axes = given[i % len(given)]
            lines_before = len(axes.lines)
            self._draw(axes, panel)
            if len(given) == len(self.panels):
                axes.set_title(panel.title, loc="left")
            else:  # on shared axes a panel's title labels its first line
                points = np.asarray(axes.lines[lines_before].get_xydata())
                middle = tuple(points[len(points) // 2])
                axes.annotate(panel.title, middle, (4, 4), textcoords="offset points", fontsize="small")
        given[0].set_ylabel(self.y_label)
        warning = self._warning(TITLE_WIDTHS[2]) or None
        given[0].legend(*self._legend(), frameon=False, handlelength=3, title=warning, title_fontsize="small")
        figure = given[0].figure.figure
        assert isinstance(figure, Figure)
        return figure

    def _own_figure(self) -> Figure:
        count = len(self.panels)
        columns, rows = self._columns, 1 + max(row for row, _ in self._places)
        width = FULL_WIDTH * max(columns / MOST_IN_FULL_WIDTH, 1) if columns > 1 else SINGLE_WIDTH
        titles = [_wrapped(panel.title, TITLE_WIDTHS[min(columns, MOST_IN_FULL_WIDTH)]) for panel in self.panels]
        lines, labels = self._legend()
        legend_columns = _legend_columns(labels, width)

        above = TITLE_LINE + TITLE_LINE * max(title.count("\n") + 1 for title in titles)
        panel_height = _panel_height(count, columns)
        below = BELOW_NUMBERS if all(panel.numeric for panel in self.panels) else BELOW_NAMES
        row_height = above + panel_height + below
        legend_height = LEGEND_MARGIN + LEGEND_LINE * ceil_divide(len(lines), legend_columns)
        warning = self._warning(int(WARNING_PER_INCH * width))
        warning_height = LEGEND_MARGIN + TITLE_LINE * len(warning.splitlines()) if warning else 0
        height = rows * row_height + legend_height + warning_height
        column_width = (width - SIDE_MARGINS) / columns

        figure = ShownFigure(figsize=(width, height))
        for i, (panel, title) in enumerate(zip(self.panels, titles, strict=True)):
            row, column = self._places[i]
            is_leftmost = column == min(other for its_row, other in self._places if its_row == row)
            left = LEFT_MARGIN + column * column_width
            bottom = height - (row + 1) * row_height + below
            box = (left / width, bottom / height, (column_width - BETWEEN_PANELS) / width, panel_height / height)
            axes = figure.add_axes(box, sharey=figure.axes[0] if i else None)
            self._draw(axes, panel)
            axes.set_title(title, loc="left", y=1)
            axes.tick_params(labelleft=is_leftmost)
            if is_leftmost:
                axes.set_ylabel(self.y_label)
        place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0, warning_height / height, 1, 1)}
        figure.legend(lines, labels, ncols=legend_columns, frameon=False, handlelength=3.6, **place)
        if warning:
            figure.text(0.5, LEGEND_MARGIN / 2 / height, warning, ha="center", va="bottom", fontsize=8, color=WINE)
        return figure

    def _warning(self, letters: int) -> str:
        return "\n".join(fill(f"{warning}.", letters) for warning in self.warnings)

    def _label(self, test: str) -> str:
        return self.labels.get(test, value_label("test", test))

    def _distinct(self, column: str) -> list[Any]:
        return list(dict.fromkeys(value for panel in self.panels for value in panel.rows[column].unique()))

    @property
    def _filled(self) -> str | None:
        """The second kind of critical value, if two share the panels."""
        kinds = self._distinct("critical")
        return kinds[1] if len(kinds) == 2 else None

    def _legend(self) -> tuple[list[Line2D], list[str]]:
        calpha_first = sorted(self._distinct("test"), key=lambda test: test != "calpha")
        entries = {self._label(test): self._looks[test] for test in calpha_first}
        if self._filled:
            for kind in self._distinct("critical"):
                face = "0.3" if kind == self._filled else "white"
                marker = {"color": "0.3", "ls": "", "marker": "o", "ms": 4, "mfc": face}
                entries[setting_label("critical", kind).capitalize()] = marker
        if any("predicted" in panel.rows and panel.rows["predicted"].notna().any() for panel in self.panels):
            entries["Local power"] = {"color": "0.3", **PREDICTED}
        entries[self.mark_label] = MARK
        return [Line2D([], [], **style) for style in entries.values()], list(entries)

    def _draw(self, axes: Axes, panel: Panel) -> None:
        values = list(panel.rows[panel.x].unique())
        lines = groups(panel.rows, ["test", "critical"])
        for j, ((test, kind), line) in enumerate(lines):
            style = {**self._looks[test], "label": self._label(test)}
            if kind == self._filled:
                style["mfc"] = style["color"]
            if panel.numeric:
                line = line.sort_values(panel.x)
                _draw_curve(axes, line, panel.x, style, first_marker=j)
                if test == BOUND and BOUND not in self.labels:
                    axes.fill_between(line[panel.x], line[Y], self.scale()[1], **BEYOND_THE_BOUND)
            else:
                places = np.array([values.index(value) for value in line[panel.x]])
                _draw_points(axes, line, places + SIDE_BY_SIDE * ((j + 0.5) / len(lines) - 0.5), style)
        for mark in panel.marks:
            axes.axhline(mark, zorder=0, **MARK)
        if self.diagonal:
            axes.axline((0, 0), slope=1, zorder=0, **MARK)
        self._set_ticks(axes, panel, values)
        axes.set(xlabel=AXES.get(panel.x, panel.x.replace("_", " ")), ylim=self.scale())

    def _set_ticks(self, axes: Axes, panel: Panel, values: list[Any]) -> None:
        names = [value_label(panel.x, value) for value in values]
        if not panel.numeric:
            places = range(len(values))
            axes.set_xticks(places, names, rotation=35, ha="right", rotation_mode="anchor", parse_math=False)
            axes.set_xlim(-0.5, len(values) - 0.5)
        elif panel.x in ("N", "T") and len(values) <= MOST_NAMED_SIZES:
            axes.set_xscale("log")
            axes.set_xticks(values, names)
            axes.minorticks_off()
        else:
            is_wide = self._columns <= 2
            axes.locator_params(axis="x", nbins=6 if is_wide else 5, steps=[1, 2, 5, 10])
        axes.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])


def _draw_curve(axes: Axes, line: pd.DataFrame, along: str, style: dict[str, Any], first_marker: int) -> None:
    """Each line starts its markers at another point, so that lines that coincide can still be told apart."""
    x = line[along].to_numpy()
    every = max(len(line) // MOST_MARKERS, 1)
    axes.plot(x, line[Y], markevery=(first_marker % every, every), **style)
    axes.fill_between(x, line[LOW], line[HIGH], color=style["color"], alpha=0.15, lw=0)
    if "predicted" in line and line["predicted"].notna().any():
        axes.plot(x, line["predicted"], color=style["color"], **PREDICTED)


def _draw_points(axes: Axes, line: pd.DataFrame, x: Array, style: dict[str, Any]) -> None:
    axes.plot(x, line[Y], **{**style, "ls": "", "marker": style["marker"] or "_"})
    axes.vlines(x, line[LOW], line[HIGH], color=style["color"], lw=1, zorder=1)


def _panel_height(panels: int, columns: int) -> float:
    """In inches."""
    if panels <= 2:
        return 2.4
    return 1.9 if columns == 2 else 1.4


def _legend_columns(labels: list[str], width: float) -> int:
    """As many as fit across the figure."""
    for columns in range(len(labels), 1, -1):
        characters = sum(max(map(len, column)) + LEGEND_HANDLE for column in np.array_split(labels, columns))
        if characters <= LEGEND_PER_INCH * width:
            return columns
    return 1


def _wrapped(title: str, width: int) -> str:
    """Break lines between settings, not within one, unless it is too long for a line."""
    no_break = "\0"
    lines = []
    for line in title.splitlines():
        settings = [part.replace(" ", no_break) if len(part) <= width else part for part in line.split(", ")]
        lines.append(fill(", ".join(settings), width + 1).replace(no_break, " "))
    wrapped = "\n".join(lines)
    starts_with_a_word = wrapped[1:2].isalpha()  # and not with a symbol, such as h or ρ
    return wrapped[0].upper() + wrapped[1:] if starts_with_a_word else wrapped
