"""Which figures a study gets, and how any grid is laid out in panels."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from calpha.core.distributions import Z_95
from sims.reports import caveats
from sims.reports.captions import caption
from sims.reports.labels import (
    CRITICAL,
    HIGH,
    LIMIT,
    LOW,
    SIZES,
    USUAL_LEVEL,
    Y,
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
from sims.reports.panels import Panel, arranged
from sims.reports.plots import Plot
from sims.storage.store import Stored

PANELS_A_FIGURE = 12
MOST_FIGURES = 8
HIGH_RATE = 0.6  # a figure that reaches it shows the whole scale from 0 to 1


def power_figures(stored: Stored) -> list[Plot]:
    return paged(power_plot(stored))


def power_plot(stored: Stored, tests: Sequence[str] = ()) -> Plot:
    """Rejection rates along h, or else along the axis with most values."""
    rates = shown(stored, tests)
    rows = with_band(rates, rates["rate"])
    panels = [replace(panel, marks=panel.rows["level"].unique().tolist()) for panel in panels_of(stored, rows)]
    is_corrected = list(rows["critical"].unique()) == ["size_corrected"]
    highest = rows[HIGH].fillna(0).max()
    top = 1.02 if highest > HIGH_RATE else 1.1 * max(highest, rows["level"].max())
    plot = Plot(
        stem=figure_stem(stored),
        caption=_caption(stored, rows, "", rates),
        panels=panels,
        y_label="Size-corrected rejection rate" if is_corrected else "Rejection rate",
        mark_label="Nominal level",
        y_limits=(0, top),
    )
    return with_caveats(plot, stored, rates)


def difference_plot(stored: Stored, paired: pd.DataFrame, baseline: str) -> Plot:
    """Each test's rate less that of the baseline."""
    paired = paired[paired["critical"].isin(shown(stored)["critical"])]
    rows = with_band(paired, paired[stored.column("difference")])
    table = stored.table
    rates = table[table["test"].isin([*paired["test"], baseline]) & table["critical"].isin(paired["critical"])]
    name = value_label("test", baseline)
    subject = f"Rejection rate less that of {name} on the same data sets"
    plot = Plot(
        stem=figure_stem(stored),
        caption=_caption(stored, rows, subject, rates, is_paired=True),
        panels=marked(panels_of(stored, rows), at=0),
        y_label=f"Rate less that of {name}",
        mark_label="No difference",
    )
    return with_caveats(plot, stored, rates)


def _prediction_plot(stored: Stored, rates: pd.DataFrame) -> Plot:
    rows = with_band(rates.assign(predicted=None), rates["rate"] - rates["predicted"])
    plot = Plot(
        stem=figure_stem(stored),
        caption=_caption(stored, rows, "Simulated power less the local power of Corollary 2", rates),
        panels=marked(panels_of(stored, rows), at=0),
        y_label="Simulated less predicted",
        mark_label="No difference",
    )
    return with_caveats(plot, stored, rates)


def difference_figures(stored: Stored) -> list[Plot]:
    """For curves that lie on each other: simulated less predicted power, and each test less the baseline."""
    figures = []
    predicted = shown(stored).dropna(subset="predicted")
    if len(predicted):
        figures += paged(_prediction_plot(stored, predicted))
    if stored.differences is not None and len(stored.differences):
        plot = difference_plot(stored, stored.differences, stored.config["baseline"])
        figures += paged(replace(plot, stem=f"{plot.stem}_paired") if figures else plot)
    return figures or power_figures(stored)


def qq_plot(stored: Stored, quantiles: pd.DataFrame) -> Plot:
    rows = quantiles.assign(**{LOW: quantiles[Y], HIGH: quantiles[Y]}, level=USUAL_LEVEL, critical="asymptotic")
    plot = Plot(
        stem=figure_stem(stored),
        caption=caption(stored, "Quantiles of the null statistics against those of their limit laws"),
        panels=panels_of(stored, rows, along=LIMIT),
        y_label="Simulated quantile",
        mark_label="Limit law",
        diagonal=True,
    )
    null = stored.rows(h=0).assign(failed_reference=0)  # it uses no critical value
    return with_caveats(plot, stored, null[null["test"].isin(quantiles["test"])])


def critical_value_figures(stored: Stored) -> list[Plot]:
    """The size-discrepancy plot, and critical values against N at the level nearest 5%."""
    null = stored.table[stored.table["h"] == 0].assign(predicted=None)
    asymptotic = null[null["critical"] == "asymptotic"]
    null = null[null["test"].isin(asymptotic["test"])]  # the others have no limit law to be held against
    gaps = with_band(asymptotic, asymptotic["rate"] - asymptotic["level"])
    subject = "True size of the asymptotic tests less their nominal level, with 95% Monte Carlo bands"
    discrepancy = Plot(
        stem=f"{figure_stem(stored)}_size_discrepancy",
        caption=caption(stored, subject),
        panels=marked(panels_of(stored, gaps, along="level"), at=0),
        y_label="Size less level",
        mark_label="Exact size",
    )

    # As ratios, the critical values of z and χ² statistics can share a scale.
    limit = asymptotic["critical_value"].where(asymptotic["critical_value"] > 0).to_numpy()
    simulated = null[null["critical"] == "size_corrected"]
    sources = {Y: "critical_value", LOW: "critical_lower", HIGH: "critical_upper"}
    ratios = simulated.assign(**{column: simulated[source] / limit for column, source in sources.items()})
    level = main_level(null)
    subject = f"Simulated over asymptotic critical value at the {setting_label('level', level)}, with 95% intervals"
    by_n = Plot(
        stem=f"{figure_stem(stored)}_by_N",
        caption=caption(stored, subject),
        panels=marked(panels_of(stored, ratios[ratios["level"] == level], along="N"), at=1),
        y_label="Simulated / asymptotic",
        mark_label="Asymptotic value",
    )
    return paged(with_caveats(discrepancy, stored, asymptotic)) + paged(with_caveats(by_n, stored, simulated))


def together(plots: Sequence[Plot]) -> Plot:
    """One figure for several studies."""
    if len(plots) == 1:
        return plots[0]
    panels = [
        replace(panel, title=f"Run {i}: {panel.title}", place=None)
        for i, plot in enumerate(plots, 1)
        for panel in plot.panels
    ]
    y_labels = {plot.y_label for plot in plots}
    return replace(
        plots[0],
        panels=panels,
        y_label=y_labels.pop() if len(y_labels) == 1 else "Rejection rate",
        y_limits=None,
        warnings=[f"Run {i}: {warning}" for i, plot in enumerate(plots, 1) for warning in plot.warnings],
        labels={test: label for plot in plots for test, label in plot.labels.items()},
    )


def with_caveats(plot: Plot, stored: Stored, rates: pd.DataFrame) -> Plot:
    """``rates`` are the rows of the stored table that the plot rests on."""
    warnings = caveats.warnings(stored, rates)
    return replace(
        plot,
        caption=" ".join([plot.caption, *(f"{warning}." for warning in warnings)]),
        warnings=warnings,
        labels=caveats.other_labels(stored, rates),
    )


def figure_stem(stored: Stored) -> str:
    return str(stored.config["figure"] or stored.name)


def _caption(stored: Stored, rows: pd.DataFrame, subject: str, rates: pd.DataFrame, is_paired: bool = False) -> str:
    kinds = " and ".join(CRITICAL[kind] for kind in rows["critical"].unique())
    meanings_of_h = {about["strength"] for about in stored.about}
    intervals = "paired 95%" if is_paired else "95%"
    return caption(
        stored,
        subject,
        constants(rows, [*stored.axes, "level"]),
        f"Here {meanings_of_h.pop()}" if len(meanings_of_h) == 1 else "",
        *caveats.on_envelopes(stored, rates),
        f"Critical values: {kinds}",
        f"Bands and bars are {intervals} Monte Carlo intervals from {stored.replications} replications",
    )


def with_band(rows: pd.DataFrame, values: pd.Series, error: str = "mcse") -> pd.DataFrame:
    margin = Z_95 * rows[error]
    return rows.assign(**{Y: values, LOW: values - margin, HIGH: values + margin})


def marked(panels: Sequence[Panel], at: float) -> list[Panel]:
    return [replace(panel, marks=[at]) for panel in panels]


def panels_of(stored: Stored, rows: pd.DataFrame, along: str | None = None) -> list[Panel]:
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
            # The last setting runs across, and the design and the others run down.
            place = ((dgp, values[:-1]), (split_by[-1], values[-1])) if split_by else None
            panels.append(Panel("\n".join(title), part, x, place=place))
    return panels


def _x_axis(stored: Stored, rows: pd.DataFrame, axes: list[str]) -> str:
    if stored.config["x"] in axes:
        return str(stored.config["x"])
    if rows["h"].nunique() > 2:
        return "h"
    return max(reversed(axes), key=lambda axis: rows[axis].nunique())


def paged(plot: Plot) -> list[Plot]:
    """The parts of one figure keep one scale, the same colours, and whole rows of the grid."""
    places = arranged(plot.panels)
    pages: dict[int, list[Panel]] = {}
    columns = 1 + max(column for _, column in places)
    for panel, (row, _) in zip(plot.panels, places, strict=True):
        pages.setdefault(row // (PANELS_A_FIGURE // columns), []).append(panel)
    if len(pages) == 1:
        return [plot]
    cut = f" Only the first {MOST_FIGURES} parts are drawn; the tables have all." if len(pages) > MOST_FIGURES else ""
    return [
        replace(
            plot,
            stem=plot.stem if part == 1 else f"{plot.stem}_{part}",
            caption=f"{plot.caption} Part {part} of {len(pages)}.{cut}",
            panels=panels,
            y_limits=plot.scale(),
            all_tests=plot.tests,
        )
        for part, panels in enumerate(list(pages.values())[:MOST_FIGURES], 1)
    ]
