"""Davidson and MacKinnon's (1998) two plots, from rates at many levels."""

from dataclasses import replace

import pandas as pd

from sims.designs.values import as_label
from sims.reports import figures
from sims.reports.captions import caption
from sims.reports.labels import SIZE, USUAL_LEVEL, apart_from_h, constants, curves, setting_label
from sims.reports.panels import Panel
from sims.reports.plots import Plot
from sims.storage.store import Stored
from sims.study import TELLING_POWER

MOST_PANELS = 24  # beyond which a size-power plot shows one h of each curve


def pvalue_plot(stored: Stored, rows: pd.DataFrame) -> Plot:
    """``rows`` are true sizes."""
    gaps = figures.with_band(rows, rows["rate"] - rows["level"])
    subject = "P-value discrepancy plot: the share of null p-values at or below each level, less that level"
    plot = Plot(
        stem=f"{figures.figure_stem(stored)}_pvalues",
        caption=_caption(stored, rows, subject),
        panels=figures.marked(figures.panels_of(stored, gaps, along="level"), at=0),
        y_label="Size less level",
        mark_label="Exact size",
    )
    return figures.with_caveats(plot, stored, _of_the_same_curves(stored, rows))


def size_power_plot(stored: Stored, rows: pd.DataFrame) -> Plot:
    """``rows`` are size-corrected powers."""
    if len(rows[["dgp", *stored.axes]].drop_duplicates()) > MOST_PANELS:
        rows = pd.concat(_at_its_telling_h(curve) for _, _, curve in curves(stored, rows))
    points = figures.with_band(rows, rows["rate"]).assign(**{SIZE: rows["level"]}, level=USUAL_LEVEL)
    panels = figures.panels_of(stored, points, along=SIZE)
    has_one_h_each = len(panels) == len(list(curves(stored, rows)))
    if has_one_h_each and rows["h"].nunique() > 1:
        panels = [_with_its_h(panel) for panel in panels]
    plot = Plot(
        stem=f"{figures.figure_stem(stored)}_size_power",
        caption=_caption(stored, rows, "Size-power plot: power against true size, as the critical value varies"),
        panels=panels,
        y_label="Power",
        mark_label="Power equal to size",
        y_limits=(0, 1.02),
        diagonal=True,
    )
    return figures.with_caveats(plot, stored, _of_the_same_curves(stored, rows))


PLOTS = {"size_power": size_power_plot, "pvalues": pvalue_plot}


def _of_the_same_curves(stored: Stored, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of the stored table, from which the caveats are made."""
    keys = ["dgp", *apart_from_h(stored), "test"]
    shown, every = (pd.MultiIndex.from_frame(frame[keys].map(as_label)) for frame in (rows, stored.table))
    return stored.table[every.isin(shown)]


def _with_its_h(panel: Panel) -> Panel:
    """Each curve has its own, so no grid of settings holds the panels."""
    h = setting_label("h", panel.rows["h"].iloc[0])
    return replace(panel, title=panel.title if panel.title.endswith(h) else f"{panel.title}, {h}", place=None)


def _at_its_telling_h(curve: pd.DataFrame) -> pd.DataFrame:
    power = curve[curve["level"] <= USUAL_LEVEL].groupby("h")["rate"].max()
    return curve[curve["h"] == (power - TELLING_POWER).abs().idxmin()] if len(power) else curve


def _caption(stored: Stored, rows: pd.DataFrame, subject: str) -> str:
    bands = f"Bands are pointwise 95% Monte Carlo intervals from {stored.replications} replications"
    shown, every = (len(list(curves(stored, frame))) for frame in (rows, stored.table))
    part = f"These are {shown} of the study's {every} curves" if shown < every else ""
    return caption(stored, subject, constants(rows, stored.axes), part, bands)


def stored_plots(stored: Stored) -> list[Plot]:
    """Those for the page. Results of an earlier release have none."""
    if stored.by_level is None:
        return []
    rows = stored.by_level
    parts = {"size_power": rows[rows["h"] > 0], "pvalues": rows[rows["h"] == 0]}
    return [PLOTS[kind](stored, part) for kind, part in parts.items() if len(part)]
