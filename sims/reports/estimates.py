"""A study's estimators in tables, figures and words."""

import pandas as pd

from sims.reports.captions import caption
from sims.reports.caveats import FAILED_MARK
from sims.reports.figures import figure_stem, marked, paged, panels_of, with_band
from sims.reports.labels import MEASURE_HEADINGS, by_design, constants, design_label, value_label, varying
from sims.reports.markup import Table, number, span
from sims.reports.plots import Plot
from sims.reports.tables import stub_headings
from sims.storage.store import Stored
from sims.study import PERFORMANCE

NOMINAL = 0.95
# Where each measure's figure has its dotted line, and what that is called.
MARKS = {"bias": (0.0, "No bias"), "rmse": (0.0, "No error"), "coverage": (NOMINAL, "Nominal coverage")}
USUAL_SIZES = (0.01, 1000)  # of an RMSE that three decimals suit


def failures(stored: Stored, rows: pd.DataFrame | None = None) -> str:
    """A sentence that names each estimator that failed in these rows, by default all; or else empty."""
    rows = stored.estimates if rows is None else rows
    if rows is None:
        return ""
    clauses = []
    for name, of_estimator in rows.groupby("estimator", sort=False):
        failed, failed_interval = of_estimator[["failed", "failed_interval"]].max()
        lacks = [f"no estimate in up to {failed:,}"] if failed else []
        if failed_interval:
            lacks.append(f"no interval in up to {failed_interval:,}")
        if lacks:
            clauses.append(f"{name} gave {' and '.join(lacks)} of {stored.replications} replications")
    return f"Failures are left out: {'; '.join(clauses)}" if clauses else ""


def finding(stored: Stored) -> str:
    if stored.estimates is None:
        return ""
    sentences = []
    for name, rows in stored.estimates.groupby("estimator", sort=False):
        measures = [
            f"a {measure} of {span(rows[measure], '.3g')}" for measure in ("bias", "coverage") if rows[measure].count()
        ]
        if measures:
            sentences.append(f"The estimator {name} has {' and '.join(measures)}")
    return " ".join(f"{sentence}." for sentence in [*sentences, failures(stored)] if sentence)


def tables(stored: Stored) -> list[Table]:
    if stored.estimates is None:
        return []
    return [_table(stored, dgp, rows, axes) for dgp, rows, axes in by_design(stored.estimates, stored.axes)]


def _table(stored: Stored, dgp: str, rows: pd.DataFrame, axes: list[str]) -> Table:
    stub = [*varying(rows, axes), "estimator"]
    smallest, largest = USUAL_SIZES
    form = ".3f" if rows["rmse"].dropna().between(smallest, largest).all() else ".3g"
    measures = [measure for measure in PERFORMANCE if rows[measure].count()]
    body = []
    for row in rows.to_dict("records"):
        cells = [*(value_label(column, row[column]) for column in stub), number(row["truth"], form)]
        for measure in measures:
            is_coverage = measure == "coverage"
            mark = FAILED_MARK if row["failed"] or (is_coverage and row["failed_interval"]) else ""
            its_form = ".3f" if is_coverage else form
            cells += [number(row[measure], its_form) + mark, number(row[f"{measure}_mcse"], its_form)]
        body.append(cells)
    columns = [*stub_headings(stub), ("", "Truth")]
    for measure in measures:
        columns += [(MEASURE_HEADINGS[measure], "value"), (MEASURE_HEADINGS[measure], "MC s.e.")]
    subject = f"Estimators. {', '.join(filter(None, [design_label(stored, dgp), constants(rows, axes)]))}."
    if sentence := failures(stored, rows):
        subject += f" {FAILED_MARK} {sentence}."
    method = f"Coverage is of 95% intervals. Monte Carlo errors are from {stored.replications} replications"
    return Table(caption(stored, subject, method), columns, body, stub=len(stub), subject=subject)


def figures(stored: Stored) -> list[Plot]:
    """One for each measure."""
    if stored.estimates is None:
        return []
    plots = []
    for measure in PERFORMANCE:
        rows = stored.estimates.dropna(subset=measure)
        if rows.empty:
            continue
        banded = with_band(rows, rows[measure], error=f"{measure}_mcse")
        # A plot draws a line for each test, by level and kind of critical value.
        lines = banded.assign(test="estimator " + rows["estimator"], level=NOMINAL, critical="")
        mark, mark_label = MARKS[measure]
        warnings = list(filter(None, [failures(stored)]))
        bands = f"Bands and bars are 95% Monte Carlo intervals from {stored.replications} replications"
        subject = f"{MEASURE_HEADINGS[measure]} of each estimator"
        plot = Plot(
            stem=f"{figure_stem(stored)}_{measure}",
            caption=caption(stored, subject, constants(rows, stored.axes), bands, *warnings),
            panels=marked(panels_of(stored, lines), at=mark),
            y_label=MEASURE_HEADINGS[measure],
            mark_label=mark_label,
            warnings=warnings,
            labels={f"estimator {name}": value_label("estimator", name) for name in rows["estimator"].unique()},
        )
        plots += paged(plot)
    return plots
