"""Drawing: a grid of panels with a line for each test, legible in greyscale and to the colour-blind."""

import io
import warnings
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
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
from sims.reports.labels import AXES, groups, setting_label, value_label

MOST_PANELS = 60
# Okabe and Ito's colours. Tests that can meet in one model differ in colour, dash and marker alike.
BLACK, RED, BLUE, GREEN = "#000000", "#D55E00", "#0072B2", "#009E73"
PINK, ORANGE, SKY, GREY = "#CC79A7", "#E69F00", "#56B4E9", "#777777"
SOLID, DASHED, DASH_DOT, SHORT, LONG, TWO_DOTS = (
    "-",
    (0, (4, 2)),
    (0, (5, 1.5, 1, 1.5)),
    (0, (2, 1.2)),
    (0, (8, 2)),
    (0, (5, 1.2, 1, 1.2, 1, 1.2)),
)
LOOKS: dict[str, tuple[str, Any, str]] = {
    "calpha": (BLACK, SOLID, "o"),
    "information_matrix": (BLUE, DASH_DOT, "x"),
    "calpha_psd": (GREEN, LONG, "H"),
    "calpha_as_printed": (PINK, TWO_DOTS, "8"),
    "second_moment": (GREEN, (0, (12, 1.5)), "s"),
    "second_factorial_moment": (RED, DASHED, "^"),
    "dean_lawless": (PINK, SHORT, "D"),
    "cameron_trivedi_nb1": (ORANGE, (0, (3, 1, 1, 1, 1, 1)), "1"),
    "cameron_trivedi_nb2": (SKY, (0, (3, 3)), "P"),
    "breusch_pagan": ("#8C510A", (0, (6, 3)), "v"),
    "location": (SKY, (0, (2, 2)), "<"),
    "scale": (GREY, (0, (7, 1.5, 1, 1.5, 1, 1.5)), ">"),
    "pesaran_yamagata": (RED, (0, (3, 1)), "p"),
    "pesaran_yamagata_one_sided": (ORANGE, (0, (7, 2, 2, 2)), "*"),
    "delta": (SKY, (0, (2, 3)), "h"),
    "delta_xthst": (GREY, (0, (9, 2, 1, 2)), "d"),
    "swamy": ("#8C510A", (0, (4, 4)), "+"),
    "delta_hac": ("#5E3C99", (0, (1, 1, 3, 1)), "X"),
}
PREDICTED: dict[str, Any] = {"lw": 2.2, "ls": (0, (0.01, 1.8)), "dash_capstyle": "round"}
MARK: dict[str, Any] = {"color": "0.4", "lw": 0.8, "ls": ":"}
STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.parse_math": False,  # a $ in a user's name is a $
}


def look(test: str) -> dict[str, Any]:
    """A test's line, which depends on its name alone. A user's own test takes one by a hash of it."""
    code = zlib.crc32(test.encode())
    own = (
        ["#8C510A", "#5E3C99", "#B2182B", "#01665E", "#999900"][code % 5],
        (0, (2 + code // 5 % 7, 1.5, 2, 1.5)),
        "234|_."[code // 35 % 6],
    )
    colour, dash, marker = LOOKS.get(test, own)
    return {"color": colour, "ls": dash, "marker": marker, "ms": 4, "mfc": "white", "mew": 0.9, "lw": 1}


@dataclass(frozen=True)
class Panel:
    """``rows`` has the columns x, y, low, high, test and critical. ``marks`` are heights for dotted lines."""

    title: str
    rows: pd.DataFrame
    x: str
    marks: Sequence[float] = ()

    @property
    def numeric(self) -> bool:
        return self.rows[self.x].dtype.kind == "f" and self.rows[self.x].nunique() > 1


@dataclass(frozen=True)
class Plot:
    """One figure, whose panels share their vertical scale. A second kind of critical value gets filled markers."""

    stem: str
    caption: str
    panels: Sequence[Panel]
    y_label: str
    mark_label: str
    y_limits: tuple[float, float] | None = None
    diagonal: bool = False

    def scale(self) -> tuple[float, float]:
        ends = np.concatenate([[*panel.rows["low"], *panel.rows["high"], *panel.marks] for panel in self.panels])
        ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
        margin = 0.05 * float(np.ptp(ends)) or 0.05
        return self.y_limits or (float(ends.min()) - margin, float(ends.max()) + margin)

    def render(self) -> dict[str, bytes]:
        """The figure by file ending. Neither file holds a date."""
        files = {}
        with matplotlib.rc_context(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            matplotlib.rcdefaults()
            matplotlib.rcParams.update(STYLE)
            figure = self.figure()
            for ending, metadata in {"pdf": {"CreationDate": None}, "png": {}}.items():
                buffer = io.BytesIO()
                figure.savefig(buffer, format=ending, dpi=300 if len(self.panels) <= 2 else 200, metadata=metadata)
                files[ending] = buffer.getvalue()
        return files

    def figure(self, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        if len(self.panels) > MOST_PANELS:
            raise CalphaError(f"the plot has {len(self.panels)} panels, and the limit is {MOST_PANELS}; choose a study")
        with matplotlib.rc_context(STYLE if ax is None else {"text.parse_math": False}):
            return self._own_figure() if ax is None else self._into(list(np.ravel(np.array(ax, dtype=object))))

    def _into(self, given: list[Axes]) -> Figure:
        if len(given) not in (1, len(self.panels)):
            raise CalphaError(f"the plot has {len(self.panels)} panels; give that many axes, or one for all")
        for i, panel in enumerate(self.panels):
            axes, before = given[i % len(given)], len(given[i % len(given)].lines)
            self._draw(axes, panel)
            if len(given) == len(self.panels):
                axes.set_title(panel.title, loc="left")
            else:  # on shared axes a panel's title labels its first line
                middle = np.asarray(axes.lines[before].get_xydata())
                axes.annotate(
                    panel.title, tuple(middle[len(middle) // 2]), (4, 4), textcoords="offset points", fontsize="small"
                )
        given[0].set_ylabel(self.y_label)
        given[0].legend(*self._legend(), frameon=False, handlelength=3)
        figure = given[0].figure.figure
        assert isinstance(figure, Figure)
        return figure

    def _own_figure(self) -> Figure:
        # Margins are set in inches, which is several times faster than a layout engine.
        n, (lines, labels) = len(self.panels), self._legend()
        columns = n if n <= 3 else 2 if n == 4 else 4 if n % 3 and n % 4 == 0 else 3
        rows, wide = -(-n // columns), 7.0 if n > 1 else 4.6
        titles = [_wrapped(panel.title, {1: 55, 2: 46, 3: 29, 4: 19}[columns]) for panel in self.panels]
        above = 0.14 + 0.14 * max(title.count("\n") + 1 for title in titles)
        below = 0.5 if all(panel.numeric for panel in self.panels) else 1.15
        across = len(lines)
        while across > 1 and sum(max(map(len, part)) + 12 for part in np.array_split(labels, across)) > 15 * wide:
            across -= 1
        foot, tall = 0.12 + 0.18 * -(-len(lines) // across), 2.4 if n <= 2 else 1.9 if columns == 2 else 1.4
        height, step = rows * (above + tall + below) + foot, (wide - 0.68) / columns
        figure = ShownFigure(figsize=(wide, height))
        for i, (panel, title) in enumerate(zip(self.panels, titles, strict=True)):
            left, bottom = 0.74 + i % columns * step, height - (i // columns + 1) * (above + tall + below) + below
            box = (left / wide, bottom / height, (step - 0.24) / wide, tall / height)
            axes = figure.add_axes(box, sharey=figure.axes[0] if i else None)
            self._draw(axes, panel)
            axes.set_title(title, loc="left", y=1)
            axes.tick_params(labelleft=i % columns == 0)
            axes.set_ylabel(self.y_label * (i % columns == 0))
        figure.legend(lines, labels, loc="lower center", ncols=across, frameon=False, handlelength=3.6)
        return figure

    def _distinct(self, column: str) -> list[Any]:
        return list(dict.fromkeys(value for panel in self.panels for value in panel.rows[column].unique()))

    @property
    def _filled(self) -> str | None:
        """The second kind of critical value, if two share the panels."""
        kinds = self._distinct("critical")
        return kinds[1] if len(kinds) == 2 else None

    def _legend(self) -> tuple[list[Line2D], list[str]]:
        entries = {
            value_label("test", test): look(test)
            for test in sorted(self._distinct("test"), key=lambda test: test != "calpha")
        }
        for kind in self._distinct("critical") if self._filled else ():
            fill_with = "0.3" if kind == self._filled else "white"
            entries[setting_label("critical", kind).capitalize()] = {
                "color": "0.3",
                "ls": "",
                "marker": "o",
                "ms": 4,
                "mfc": fill_with,
            }
        if any("predicted" in panel.rows and panel.rows["predicted"].notna().any() for panel in self.panels):
            entries["Local power"] = {"color": "0.3", **PREDICTED}
        entries[self.mark_label] = MARK
        return [Line2D([], [], **style) for style in entries.values()], list(entries)

    def _draw(self, axes: Axes, panel: Panel) -> None:
        values, lines = list(panel.rows[panel.x].unique()), groups(panel.rows, ["test", "critical"])
        for j, ((test, kind), line) in enumerate(lines):
            style = look(test) | ({"mfc": look(test)["color"]} if kind == self._filled else {})
            style["label"] = value_label("test", test)
            if panel.numeric:
                line = line.sort_values(panel.x)
                x, every = line[panel.x].to_numpy(), max(len(line) // 10, 1)
                axes.plot(x, line["y"], markevery=(j % every, every), **style)
                axes.fill_between(x, line["low"], line["high"], color=style["color"], alpha=0.15, lw=0)
                if "predicted" in line and line["predicted"].notna().any():
                    axes.plot(x, line["predicted"], color=style["color"], **PREDICTED)
            else:  # side by side
                x = np.array([values.index(value) for value in line[panel.x]]) + 0.6 * ((j + 0.5) / len(lines) - 0.5)
                style["ls"] = ""
                axes.plot(x, line["y"], **style)
                axes.vlines(x, line["low"], line["high"], color=style["color"], lw=1, zorder=1)
        for mark in panel.marks:
            axes.axhline(mark, zorder=0, **MARK)
        if self.diagonal:
            axes.axline((0, 0), slope=1, zorder=0, **MARK)
        if not panel.numeric:
            names = [value_label(panel.x, value) for value in values]
            axes.set_xticks(
                range(len(values)), names, rotation=35, ha="right", rotation_mode="anchor", parse_math=False
            )
            axes.set_xlim(-0.5, len(values) - 0.5)
        elif panel.x in ("N", "T") and len(values) <= 6:
            axes.set_xscale("log")
            axes.set_xticks(values, [value_label(panel.x, value) for value in values])
            axes.minorticks_off()
        else:
            axes.locator_params(axis="x", nbins=6 if len(self.panels) in (1, 2, 4) else 5, steps=[1, 2, 5, 10])
        axes.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
        axes.set(xlabel=AXES.get(panel.x, panel.x.replace("_", " ")), ylim=self.scale())


def _wrapped(title: str, width: int) -> str:
    """Break lines between settings, not within one, unless it is too long for a line."""
    lines = [
        ", ".join(part.replace(" ", "\0") if len(part) <= width else part for part in line.split(", "))
        for line in title.splitlines()
    ]
    whole = "\n".join(fill(line, width + 1).replace("\0", " ") for line in lines)
    return whole[:1].upper() + whole[1:] if whole[1:2].isalpha() else whole
