"""Which figures a study gets, and how any grid is laid out in panels."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from calpha.core.distributions import Z_95
from sims.reports.captions import caption
from sims.reports.labels import (
    CRITICAL,
    SIZES,
    USUAL_LEVEL,
    by_design,
    constants,
    design_label,
    groups,
    main_level,
    setting_label,
    shown,
    value_label,
    varying,
)
from sims.reports.plots import Panel, Plot
from sims.storage.store import Stored
from sims.study import BOUND

PANELS_A_FIGURE = 12
MOST_FIGURES = 8
ON_THE_BOUND = "No test of the same size can pass the power bound, which knows every parameter of the alternative"
HIGH_RATE = 0.6  # a figure that reaches it shows the whole scale from 0 to 1


def power_figures(stored: Stored) -> list[Plot]:
    return _paged(power_plot(stored))


def power_plot(stored: Stored) -> Plot:
    """Rejection rates along h, or else along the axis with most values."""
    rows = _with_band(shown(stored), "rate")
    panels = [replace(panel, marks=panel.rows["level"].unique().tolist()) for panel in _panels(stored, rows)]
    is_corrected = list(rows["critical"].unique()) == ["size_corrected"]
    highest = rows["high"].fillna(0).max()
    top = 1.02 if highest > HIGH_RATE else 1.1 * max(highest, rows["level"].max())
    return Plot(
        stem=_stem(stored),
        caption=_caption(stored, rows, ""),
        panels=panels,
        y_label="Size-corrected rejection rate" if is_corrected else "Rejection rate",
        mark_label="Nominal level",
        y_limits=(0, top),
    )


def difference_plot(stored: Stored, paired: pd.DataFrame, baseline: str) -> Plot:
    """Each test's rate less that of the baseline."""
    rows = _with_band(paired[paired["critical"].isin(shown(stored)["critical"])], "difference")
    name = value_label("test", baseline)
    return Plot(
        stem=_stem(stored),
        caption=_caption(stored, rows, f"Rejection rate less that of {name} on the same data sets", is_paired=True),
        panels=_marked(_panels(stored, rows), at=0),
        y_label=f"Rate less that of {name}",
        mark_label="No difference",
    )


def _prediction_plot(stored: Stored, predicted: pd.DataFrame) -> Plot:
    rows = _with_band(predicted.assign(gap=predicted["rate"] - predicted["predicted"], predicted=None), "gap")
    return Plot(
        stem=_stem(stored),
        caption=_caption(stored, rows, "Simulated power less the local power of Corollary 2"),
        panels=_marked(_panels(stored, rows), at=0),
        y_label="Simulated less predicted",
        mark_label="No difference",
    )


def difference_figures(stored: Stored) -> list[Plot]:
    """For curves that lie on each other: simulated less predicted power, and each test less the baseline."""
    figures = []
    predicted = shown(stored).dropna(subset="predicted")
    if len(predicted):
        figures += _paged(_prediction_plot(stored, predicted))
    if stored.differences is not None and len(stored.differences):
        plot = difference_plot(stored, stored.differences, stored.config["baseline"])
        figures += _paged(replace(plot, stem=f"{plot.stem}_paired") if figures else plot)
    return figures or power_figures(stored)


def qq_plot(stored: Stored, quantiles: pd.DataFrame) -> Plot:
    rows = quantiles.assign(low=quantiles["y"], high=quantiles["y"], level=USUAL_LEVEL, critical="asymptotic")
    return Plot(
        stem=_stem(stored),
        caption=caption(stored, "Quantiles of the null statistics against those of their limit laws"),
        panels=_panels(stored, rows, along="limit"),
        y_label="Simulated quantile",
        mark_label="Limit law",
        diagonal=True,
    )


def critical_value_figures(stored: Stored) -> list[Plot]:
    """The size-discrepancy plot, and critical values against N at the level nearest 5%."""
    null = stored.table[stored.table["h"] == 0].assign(predicted=None)
    asymptotic = null[null["critical"] == "asymptotic"]
    null = null[null["test"].isin(asymptotic["test"])]  # the others have no limit law to be held against
    gaps = _with_band(asymptotic.assign(gap=asymptotic["rate"] - asymptotic["level"]), "gap")
    subject = "True size of the asymptotic tests less their nominal level, with 95% Monte Carlo bands"
    discrepancy = Plot(
        stem=f"{_stem(stored)}_size_discrepancy",
        caption=caption(stored, subject),
        panels=_marked(_panels(stored, gaps, along="level"), at=0),
        y_label="Size less level",
        mark_label="Exact size",
    )

    # As ratios, the critical values of z and χ² statistics can share a scale.
    limit = asymptotic["critical_value"].where(asymptotic["critical_value"] > 0).to_numpy()
    simulated = null[null["critical"] == "size_corrected"]
    ratios = simulated.assign(
        y=simulated["critical_value"] / limit,
        low=simulated["critical_lower"] / limit,
        high=simulated["critical_upper"] / limit,
    )
    level = main_level(null)
    subject = f"Simulated over asymptotic critical value at the {setting_label('level', level)}, with 95% intervals"
    by_n = Plot(
        stem=f"{_stem(stored)}_by_N",
        caption=caption(stored, subject),
        panels=_marked(_panels(stored, ratios[ratios["level"] == level], along="N"), at=1),
        y_label="Simulated / asymptotic",
        mark_label="Asymptotic value",
    )
    return _paged(discrepancy) + _paged(by_n)


def together(plots: Sequence[Plot]) -> Plot:
    """One figure for several studies."""
    if len(plots) == 1:
        return plots[0]
    panels = [
        replace(panel, title=f"Run {i}: {panel.title}") for i, plot in enumerate(plots, 1) for panel in plot.panels
    ]
    labels = {plot.y_label for plot in plots}
    y_label = labels.pop() if len(labels) == 1 else "Rejection rate"
    return replace(plots[0], panels=panels, y_label=y_label, y_limits=None)


def _stem(stored: Stored) -> str:
    return str(stored.config["figure"] or stored.name)


def _caption(stored: Stored, rows: pd.DataFrame, subject: str, is_paired: bool = False) -> str:
    kinds = " and ".join(CRITICAL[kind] for kind in rows["critical"].unique())
    meanings_of_h = {about["strength"] for about in stored.about}
    intervals = "paired 95%" if is_paired else "95%"
    return caption(
        stored,
        subject,
        constants(rows, [*stored.axes, "level"]),
        f"Here {meanings_of_h.pop()}" if len(meanings_of_h) == 1 else "",
        ON_THE_BOUND if BOUND in set(rows["test"]) else "",
        f"Critical values: {kinds}",
        f"Bands and bars are {intervals} Monte Carlo intervals from {stored.config['replications']:,} replications",
    )


def _with_band(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    margin = Z_95 * rows["mcse"]
    return rows.assign(y=rows[column], low=rows[column] - margin, high=rows[column] + margin)


def _marked(panels: Sequence[Panel], at: float) -> list[Panel]:
    return [replace(panel, marks=[at]) for panel in panels]


def _panels(stored: Stored, rows: pd.DataFrame, along: str | None = None) -> list[Panel]:
    """A panel for each design and each value of all that varies, other than what runs along x."""
    has_several_designs = rows["dgp"].nunique() > 1
    settings = ["level"]
    if rows["critical"].nunique() > 2:  # two kinds can share a panel, by open and filled markers
        settings.append("critical")
    panels = []
    for dgp, of_design, axes in by_design(rows, stored.axes):
        x = along or _x_axis(stored, of_design, axes)
        split_by = varying(of_design, [column for column in [*axes, *settings] if column != x])
        # A label describes the design as the study has it, and a further axis may have changed that.
        name = design_label(stored, dgp, as_labelled=set(axes) <= SIZES)
        for values, part in groups(of_design, split_by):
            title = [name] if has_several_designs or not split_by else []
            if split_by:
                title.append(", ".join(map(setting_label, split_by, values)))
            panels.append(Panel("\n".join(title), part, x))
    return panels


def _x_axis(stored: Stored, rows: pd.DataFrame, axes: list[str]) -> str:
    if stored.config["x"] in axes:
        return str(stored.config["x"])
    if rows["h"].nunique() > 2:
        return "h"
    return max(reversed(axes), key=lambda axis: rows[axis].nunique())


def _paged(plot: Plot) -> list[Plot]:
    """The parts of one figure keep one scale."""
    starts = range(0, len(plot.panels), PANELS_A_FIGURE)
    if len(starts) == 1:
        return [plot]
    cut = f" Only the first {MOST_FIGURES} parts are drawn; the tables have all." if len(starts) > MOST_FIGURES else ""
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
