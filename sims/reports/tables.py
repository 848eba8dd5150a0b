"""Tables of rejection rates and of critical values, one for each design of a study."""

from typing import Any

import numpy as np
import pandas as pd

from sims.designs.values import as_label
from sims.reports import caveats
from sims.reports.captions import caption
from sims.reports.labels import (
    apart_from_h,
    as_heading,
    by_design,
    constants,
    curves,
    design_label,
    setting_label,
    value_label,
    varying,
)
from sims.reports.markup import Table, number
from sims.storage.store import Stored, as_stored
from sims.study import ENVELOPES

HEADINGS = {"critical": "Critical value", "level": "Level", "test": "Test", "N": "N", "T": "T", "h": "h", "k": "k"}
OWN_DESIGN = (
    "These values hold for this design's own made-up regressors and do not carry over to others; "
    "for your data, run calpha-sim study=from_data"
)
# The settings that a design's critical values depend on, which their caption therefore gives.
SHAPING = ("k", "intercept", "slope", "x_sd", "variance_low", "variance_high", "errors", "fixed_design", "studentize")
POWER = 0.8  # at which an h counts as detectable


def stub_headings(columns: list[str]) -> list[tuple[str, str]]:
    return [("", HEADINGS.get(column, as_heading(column))) for column in columns]


def _t_before_n(axes: list[str]) -> list[str]:
    """Table 1 prints T first, though it varies fastest."""
    return sorted(axes, key=lambda axis: axis != "T")


def _precision(stored: Stored, error: float) -> str:
    return f"{stored.replications} replications; Monte Carlo errors of rates are at most {error:.3f}"


def rate_tables(stored: Stored, rows: pd.DataFrame) -> list[Table]:
    """A column for each test, in Table 1's layout: under size and power if h has two values."""
    return [_rate_table(stored, dgp, of_design, axes) for dgp, of_design, axes in by_design(rows, stored.axes)]


def _rate_table(stored: Stored, dgp: str, rows: pd.DataFrame, axes: list[str]) -> Table:
    settings = [*_t_before_n(axes), "level", "critical"]
    h_runs_across = rows["h"].nunique() == 2
    has_size_and_power = h_runs_across and rows["h"].min() == 0

    def heading(h: float) -> str:
        if has_size_and_power:
            return "Size" if h == 0 else "Power"
        return f"h = {h:.4g}" if h_runs_across else ""

    down = [column for column in settings if not (column == "h" and h_runs_across)]
    stub = varying(rows, down) or ["N"]
    labels = caveats.other_labels(stored, rows)
    has_failures = caveats.has_failures(rows)
    texts = rows["rate"].map(number) + has_failures.map({True: caveats.FAILED_MARK, False: ""})
    rates: dict[tuple[Any, ...], dict[tuple[str, str], str]] = {}
    for *key, h, test, text in zip(*(rows[column].tolist() for column in [*stub, "h", "test"]), texts, strict=True):
        rates.setdefault(tuple(key), {})[heading(h), labels.get(test, value_label("test", test))] = text
    columns = list(dict.fromkeys(column for row in rates.values() for column in row))
    body = [[*map(value_label, stub, key), *(row.get(column, "") for column in columns)] for key, row in rates.items()]

    design = ", ".join(filter(None, [design_label(stored, dgp), constants(rows, settings)]))
    subject = f"Rejection rates. {design}."
    if has_size_and_power:
        subject += f" Power is at {setting_label('h', rows['h'].max())}."
    if has_failures.any():
        subject += f" {caveats.FAILED_MARK} {caveats.on_failures(stored, rows)}."
    return Table(
        caption(stored, subject, *caveats.on_beaten(stored, rows), _precision(stored, rows["mcse"].max())),
        columns=stub_headings(stub) + columns,
        rows=body,
        stub=len(stub),
        subject=subject,
    )


def has_critical_values(stored: Stored) -> bool:
    has_both_kinds = {"asymptotic", "size_corrected"} <= set(stored.table["critical"])
    return has_both_kinds and bool((stored.table["h"] == 0).any())


def critical_values(stored: Stored) -> pd.DataFrame:
    """A row for each null cell, test and level, with its critical values and true sizes side by side."""
    null = _null_rows(stored)
    keys = ["dgp", *apart_from_h(stored), "test", "level"]
    sources = {
        "asymptotic": {"critical_value": "asymptotic", "rate": "size", "mcse": "size_mcse"},
        "size_corrected": {"critical_value": "simulated", "critical_lower": "lower", "critical_upper": "upper"},
        "bootstrap": {"critical_value": "bootstrap", "rate": "bootstrap_size", "mcse": "bootstrap_size_mcse"},
        "corrected": {"rate": "corrected_size", "mcse": "corrected_size_mcse"},
    }
    table = null[keys].drop_duplicates()
    for kind, new_names in sources.items():
        if kind in stored.config["critical"]:
            of_kind = null.loc[null["critical"] == kind, [*keys, *new_names]]
            renamed = of_kind.rename(columns={old: stored.column(new) for old, new in new_names.items()})
            table = table.merge(renamed, on=keys, how="left")
    if caveats.has_failures(null).any():
        failures = null.groupby(keys, dropna=False, sort=False)[caveats.FAILURES].max()
        table = table.merge(failures.reset_index(), on=keys, how="left")
    return table


def _null_rows(stored: Stored) -> pd.DataFrame:
    return stored.table[(stored.table["h"] == 0) & ~stored.table["test"].isin(ENVELOPES)]


def critical_value_tables(stored: Stored) -> list[Table]:
    headings = {
        "asymptotic": ("Critical value", "Asymptotic"),
        "simulated": ("Critical value", "Simulated"),
        "lower": ("95% interval", "from"),
        "upper": ("95% interval", "to"),
        "size": ("True size", "Asymptotic"),
        "bootstrap_size": ("True size", "Bootstrap"),
        "corrected_size": ("True size", "Corrected"),
    }
    tables = []
    for dgp, rows, axes in by_design(critical_values(stored), apart_from_h(stored)):
        stub = [*_t_before_n(axes), "test", "level"]
        measures = {stored.column(name): heading for name, heading in headings.items() if stored.column(name) in rows}
        body = _body(rows, stub, list(measures))
        text = _critical_caption(stored, dgp, "Critical values, and the true size of each test")
        columns = [*stub_headings(stub), *measures.values()]
        tables.append(Table(text, columns=columns, rows=body, stub=len(stub)))
    return tables


def brief_critical_value_tables(stored: Stored) -> list[Table]:
    """The same for a terminal, in the words of `own_design_tables`."""
    headings = {"asymptotic": ("Critical", "limit"), "simulated": ("Critical", "simulated"), "size": ("", "True size")}
    tables = []
    for dgp, rows, axes in by_design(critical_values(stored), apart_from_h(stored)):
        stub = [*_t_before_n(axes), "test", "level"]
        body = _body(rows, stub, list(map(stored.column, headings)))
        subject = f"Critical values, and the asymptotic test's true size. {design_label(stored, dgp)}."
        subject = " ".join([subject, *(f"{text}." for text in caveats.warnings(stored, stored.rows(dgp=dgp, h=0)))])
        columns = [*stub_headings(stub), *headings.values()]
        tables.append(Table(subject, columns=columns, rows=body, stub=len(stub), subject=subject))
    return tables


def _body(rows: pd.DataFrame, stub: list[str], measures: list[str]) -> list[list[str]]:
    return [
        [*map(value_label, stub, row), *map(number, row[len(stub) :])]
        for row in rows[[*stub, *measures]].to_numpy().tolist()
    ]


def _critical_caption(stored: Stored, dgp: str, subject: str) -> str:
    settings = stored.manifest["designs"][dgp]
    is_ours = str(stored.config["dgps"][dgp]["_target_"]).startswith("sims.designs.")
    is_made_up = is_ours and "content" not in settings
    design = [design_label(stored, dgp)]
    if is_made_up and settings.get("k"):
        design.append("normal regressors")
    design += [setting_label(key, as_label(settings[key])) for key in SHAPING if key in settings]
    null = _null_rows(stored)
    null = null[null["dgp"] == dgp]
    return caption(
        stored,
        subject,
        f"Design: {', '.join(design)}",
        caveats.on_failures(stored, null),
        _precision(stored, null.loc[null["critical"] != "size_corrected", "mcse"].max()),
        OWN_DESIGN if is_made_up else "",
    )


def by_level_tables(stored: Stored) -> list[Table]:
    """The same for print, with the levels across. The intervals and the bootstrap are left to the CSV file."""
    subject = "Critical values by level; the limit is the asymptotic value in the last design above it"
    tables = []
    for dgp, rows, axes in by_design(critical_values(stored), apart_from_h(stored)):
        stub = ["test", *_t_before_n(axes)]
        levels = list(rows["level"].unique())
        body = []
        for test, of_test in rows.groupby("test", sort=False):
            for key, cell in of_test.groupby(stub, sort=False):
                simulated = [number(value, ".2f") for value in cell[stored.column("simulated")]]
                sizes = [number(value).removeprefix("0") for value in cell[stored.column("size")]]
                body.append([*map(value_label, stub, key), *simulated, *sizes])
            asymptotic = of_test.groupby("level", sort=False)[stored.column("asymptotic")].last()
            limits = [number(value, ".2f") for value in asymptotic]
            between = [""] * (len(stub) - 2)
            no_sizes = [""] * len(levels)
            body.append([value_label("test", test), *between, "limit", *limits, *no_sizes])
        columns = stub_headings(stub)
        for group in ("Simulated critical value", "Asymptotic test's size"):
            columns += [(group, value_label("level", level)) for level in levels]
        tables.append(Table(_critical_caption(stored, dgp, subject), columns=columns, rows=body, stub=len(stub)))
    return tables


def own_design(stored: Stored) -> pd.DataFrame:
    """For a study of a user's data, a row for each curve, test and level. What was not simulated is NaN."""
    summary = []
    has_failures = caveats.has_failures(stored.table).any()
    for dgp, axes, curve in curves(stored, stored.table):
        observed = _observed(stored, dgp, axes)
        for (test, level), rows in curve.groupby(["test", "level"], sort=False):
            asymptotic = rows[rows["critical"] == "asymptotic"].sort_values("h")
            corrected = rows[rows["critical"] == "size_corrected"].sort_values("h")
            # These rows have one critical value, from the most null draws. `max` gives it, or NaN if there is none.
            fullest = corrected[corrected["replications"] == corrected["replications"].max()]
            numbers = {
                "observed": observed.get(str(test), np.nan),
                "asymptotic": asymptotic["critical_value"].max(),
                "simulated": fullest["critical_value"].max(),
                "lower": fullest["critical_lower"].max(),
                "upper": fullest["critical_upper"].max(),
                "size": asymptotic.loc[asymptotic["h"] == 0, "rate"].max(),
                "detectable": _crossing(corrected if len(corrected) else asymptotic),
            }
            if has_failures:
                numbers |= {column: rows[column].max() for column in caveats.FAILURES}
            measures = {stored.column(name): value for name, value in numbers.items()}
            summary.append({"dgp": dgp, **axes, "test": test, "level": level, **measures})
    return pd.DataFrame(summary)


def _observed(stored: Stored, dgp: str, axes: dict[str, Any]) -> dict[str, float]:
    """The statistics of the user's own data, under this curve's options."""
    for about in stored.about:
        if about["dgp"] == dgp and axes.items() <= as_stored(about["axes"]).items():
            return dict(about["observed"])
    return {}


def _crossing(curve: pd.DataFrame) -> float:
    """The least h with 80% power, by linear interpolation; NaN if the curve does not cross that."""
    above = np.flatnonzero(curve["rate"] >= POWER)
    if not len(above) or above[0] == 0:
        return np.nan
    ends = curve.iloc[above[0] - 1 : above[0] + 1]
    return float(f"{np.interp(POWER, ends['rate'], ends['h']):.3g}")


def own_design_tables(stored: Stored) -> list[Table]:
    columns = [("", "Observed"), ("Critical", "limit"), ("Critical", "simulated"), ("", "True size"), ("", "h for 80%")]
    tables = []
    for dgp, rows, axes in by_design(own_design(stored), apart_from_h(stored)):
        stub = [*varying(rows, axes), "test", "level"]
        meanings = (about["strength"] for about in stored.about if about["dgp"] == dgp)
        subject = (
            "The observed statistic, its asymptotic and simulated critical values, the asymptotic test's true size, "
            f"and the smallest h detectable with 80% power. Here {next(meanings, 'h is as in the design')}."
        )
        subject = " ".join([subject, *(f"{text}." for text in caveats.warnings(stored, stored.rows(dgp=dgp)))])
        measures = map(stored.column, ["observed", "asymptotic", "simulated", "size", "detectable"])
        body = [
            [*map(value_label, stub, row), *map(number, row[len(stub) : -1]), number(row[-1], ".3g") or "-"]
            for row in rows[[*stub, *measures]].to_numpy().tolist()
        ]
        text = caption(stored, subject, "A two-sided test's absolute value is compared")
        tables.append(Table(text, columns=stub_headings(stub) + columns, rows=body, stub=len(stub), subject=subject))
    return tables
