"""The kinds of report, a row for each value of ``study.report``.

A row names its functions in `sims.reports`, since a run checks its config long before it has time to import those.
"""

import pkgutil
from typing import Any, NamedTuple

RATES = ("exhibits:rates", "exhibits:gaps")


class ReportKind(NamedTuple):
    """Each function takes a study's stored results.

    Attributes
    ----------
    figures, tables
        Those that it gets. Its estimators add their own.
    finding, printed
        Its main result in a sentence, if that is of its own kind; and tables to print before the rates.
    applies
        Whether the study has the rows that it needs. If not, the study gets the general report.
    shows
        The kinds of critical value in its figures, unless the study names some.
    stem
        The name of its table's files, if not the study's.
    csv
        The endings of the CSV files that it derives.
    """

    figures: str = "figures:power_figures"
    tables: tuple[str, ...] = RATES
    finding: str | None = None
    printed: str | None = None
    applies: str | None = None
    shows: tuple[str, ...] = ()
    stem: str | None = None
    csv: tuple[str, ...] = ()


GENERAL = ReportKind()
REPORT_KINDS = {
    "power": GENERAL,
    "table1": ReportKind(tables=("exhibits:shown_rates", "exhibits:gaps", "exhibits:comparison"), stem="table1"),
    "critical_values": ReportKind(
        figures="figures:critical_value_figures",
        tables=("exhibits:response_surfaces", "exhibits:critical_values"),
        printed="tables:brief_critical_value_tables",
        applies="tables:has_critical_values",
        csv=("_table.csv", "_surfaces.csv"),
    ),
    "differences": ReportKind(figures="figures:difference_figures"),
    "printed": ReportKind(tables=(*RATES, "exhibits:comparison")),
    "from_data": ReportKind(
        tables=("exhibits:own_design", *RATES),
        finding="findings:on_own_data",
        printed="tables:own_design_tables",
        shows=("size_corrected",),
        csv=("_table.csv",),
    ),
}


def call(function: str, stored: Any) -> Any:
    return pkgutil.resolve_name(f"sims.reports.{function}")(stored)


def kind_of(stored: Any) -> ReportKind:
    kind = REPORT_KINDS[stored.config["report"]]
    return kind if kind.applies is None or call(kind.applies, stored) else GENERAL
