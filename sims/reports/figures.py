"""Which figures a study gets, and how any grid is laid out in panels."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from sims.reports.captions import caption
from sims.reports.labels import (
    CRITICAL,
    by_design,
    constants,
    design_label,
    groups,
    setting_label,
    shown,
    value_label,
    varying,
)
from sims.reports.plots import Panel, Plot
from sims.storage.store import Stored

PANELS_A_FIGURE = 12
MOST_FIGURES = 8


def power_figures(stored: Stored) -> list[Plot]:
    return _paged(power_plot(stored))


def power_plot(stored: Stored) -> Plot:
    """Rejection rates along h, or else along the axis with most values."""
    rows = _with_band(shown(stored), "rate")
    panels = [replace(panel, marks=panel.rows["level"].unique().tolist()) for panel in _panels(stored, rows)]
    corrected = list(rows["critical"].unique()) == ["size_corrected"]
    label = "Size-corrected rejection rate" if corrected else "Rejection rate"
    top = rows["high"].fillna(0).max()
    limits = (0, 1.02 if top > 0.6 else 1.1 * max(top, rows["level"].max()))
    return Plot(_stem(stored), _caption(stored, rows, ""), panels, label, "Nominal level", limits)


def difference_plot(stored: Stored, paired: pd.DataFrame, baseline: str) -> Plot:
    """Each test's rate less that of the baseline."""
    rows = _with_band(paired[paired["critical"].isin(shown(stored)["critical"])], "difference")
    name = value_label("test", baseline)
    said = _caption(stored, rows, f"Rejection rate less that of {name} on the same data sets", "paired ")
    return _about_zero(Plot(_stem(stored), said, _panels(stored, rows), f"Rate less that of {name}", "No difference"))


def difference_figures(stored: Stored) -> list[Plot]:
    """For curves that lie on each other: simulated less predicted power, and each test less the baseline."""
    plots = []
    rows = shown(stored).dropna(subset="predicted")
    if len(rows):
        rows = _with_band(rows.assign(gap=rows["rate"] - rows["predicted"], predicted=None), "gap")
        said = _caption(stored, rows, "Simulated power less the local power of Corollary 2")
        plots.append(_about_zero(Plot("", said, _panels(stored, rows), "Simulated less predicted", "No difference")))
    if stored.differences is not None and len(stored.differences):
        plots.append(difference_plot(stored, stored.differences, stored.config["baseline"]))
    stems = [_stem(stored), f"{_stem(stored)}_paired"]
    return [
        part for plot, stem in zip(plots, stems, strict=False) for part in _paged(replace(plot, stem=stem))
    ] or power_figures(stored)


def qq_plot(stored: Stored, quantiles: pd.DataFrame) -> Plot:
    rows = quantiles.assign(low=quantiles["y"], high=quantiles["y"], level=0.05, critical="asymptotic")
    said = caption(stored, "Quantiles of the null statistics against those of their limit laws")
    return Plot(_stem(stored), said, _panels(stored, rows, "limit"), "Simulated quantile", "Limit law", diagonal=True)


def critical_value_figures(stored: Stored) -> list[Plot]:
    """The size-discrepancy plot, and critical values against N at the level nearest 5%."""
    null = stored.table[stored.table["h"] == 0].assign(predicted=None)
    asymptotic, simulated = (null[null["critical"] == kind] for kind in ("asymptotic", "size_corrected"))
    gaps = _with_band(asymptotic.assign(gap=asymptotic["rate"] - asymptotic["level"]), "gap")
    said = caption(stored, "True size of the asymptotic tests less their nominal level, with 95% Monte Carlo bands")
    discrepancy = Plot(
        f"{_stem(stored)}_size_discrepancy", said, _panels(stored, gaps, "level"), "Size less level", "Exact size"
    )

    # As ratios, the critical values of z and χ² statistics can share a scale.
    limit = asymptotic["critical_value"].where(asymptotic["critical_value"] > 0).to_numpy()
    columns = {"y": "critical_value", "low": "critical_lower", "high": "critical_upper"}
    level = min(null["level"], key=lambda level: abs(level - 0.05))
    rows = simulated.assign(**{name: simulated[column] / limit for name, column in columns.items()})
    said = caption(
        stored, f"Simulated over asymptotic critical value at the {setting_label('level', level)}, with 95% intervals"
    )
    panels = [replace(panel, marks=[1]) for panel in _panels(stored, rows[rows["level"] == level], "N")]
    by_n = Plot(f"{_stem(stored)}_by_N", said, panels, "Simulated / asymptotic", "Asymptotic value")
    return _paged(_about_zero(discrepancy)) + _paged(by_n)


def together(plots: Sequence[Plot]) -> Plot:
    """One figure for several studies."""
    if len(plots) == 1:
        return plots[0]
    panels = [
        replace(panel, title=f"Run {i}: {panel.title}") for i, plot in enumerate(plots, 1) for panel in plot.panels
    ]
    labels = {plot.y_label for plot in plots}
    return replace(
        plots[0], panels=panels, y_label=labels.pop() if len(labels) == 1 else "Rejection rate", y_limits=None
    )


def _stem(stored: Stored) -> str:
    return str(stored.config["figure"] or stored.name)


def _caption(stored: Stored, rows: pd.DataFrame, subject: str, paired: str = "") -> str:
    kinds = " and ".join(CRITICAL[kind] for kind in rows["critical"].unique())
    strengths = {about["strength"]: None for about in stored.manifest.get("about", ())}
    return caption(
        stored,
        subject,
        constants(rows, [*stored.axes, "level"]),
        *(f"Here {text}" for text in strengths if len(strengths) == 1),
        f"Critical values: {kinds}",
        f"Bands and bars are {paired}95% Monte Carlo intervals from {stored.config['replications']:,} replications",
    )


def _with_band(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    return rows.assign(y=rows[column], low=rows[column] - 1.96 * rows["mcse"], high=rows[column] + 1.96 * rows["mcse"])


def _about_zero(plot: Plot) -> Plot:
    return replace(plot, panels=[replace(panel, marks=[0]) for panel in plot.panels])


def _panels(stored: Stored, rows: pd.DataFrame, along: str | None = None) -> list[Panel]:
    """A panel for each design and each value of all that varies, other than what runs along x."""
    panels, several = [], rows["dgp"].nunique() > 1
    for dgp, own, axes in by_design(rows, stored.axes):
        x = along or _x_axis(stored, own, axes)
        others = [*axes, "level", *["critical"] * (rows["critical"].nunique() > 2)]
        split = varying(own, [axis for axis in others if axis != x])
        # A label describes the design as the study has it, and a further axis may have changed that.
        name = design_label(stored, dgp, as_labelled=set(axes) <= {"N", "T", "h"})
        for values, part in groups(own, split):
            settings = ", ".join(map(setting_label, split, values))
            panels.append(Panel("\n".join(filter(None, [name * (several or not split), settings])), part, x))
    return panels


def _x_axis(stored: Stored, rows: pd.DataFrame, axes: list[str]) -> str:
    if stored.config["x"] in axes:
        return str(stored.config["x"])
    return "h" if rows["h"].nunique() > 2 else max(reversed(axes), key=lambda axis: rows[axis].nunique())


def _paged(plot: Plot) -> list[Plot]:
    """The parts of one figure keep one scale."""
    starts = range(0, len(plot.panels), PANELS_A_FIGURE)
    if len(starts) == 1:
        return [plot]
    cut = f" Only the first {MOST_FIGURES} parts are drawn; the tables have all." * (len(starts) > MOST_FIGURES)
    return [
        replace(
            plot,
            stem=plot.stem if part == 1 else f"{plot.stem}_{part}",
            caption=f"{plot.caption} Part {part} of {len(starts)}.{cut}",
            panels=plot.panels[start : start + PANELS_A_FIGURE],
            y_limits=plot.scale(),
        )
        for part, start in enumerate(starts[:MOST_FIGURES], 1)
    ]
