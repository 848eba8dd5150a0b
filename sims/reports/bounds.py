"""What a study with a power bound shows: how far its baseline test is from the bound, and why."""

import pandas as pd

from sims.reports import caveats
from sims.reports.captions import caption
from sims.reports.labels import by_design, constants, design_label, main_level, value_label, varying
from sims.reports.markup import Table, number, span
from sims.reports.tables import stub_headings
from sims.storage.store import Stored
from sims.study import BOUND, ENVELOPES, POINT_OPTIMAL, own_column

SPLIT = (
    "The plug-in point-optimal test knows the alternative and fits the nuisance parameters under the null. So its lead "
    "over {test} is roughly the cost of not knowing the alternative, and the bound's lead over it that of the nuisance "
    "parameters"
)
PAIRED = "Size-corrected power, with paired Monte Carlo standard errors in brackets"


def _by_cell(stored: Stored, rows: pd.DataFrame, measure: str) -> pd.DataFrame:
    """A row for each size-corrected cell with heterogeneity and each level, and a column for each test."""
    rows = rows[(rows["critical"] == "size_corrected") & (rows["h"] > 0)]
    keys = ["dgp", *stored.axes, "level"]
    cells = rows[keys].drop_duplicates()
    for test, of_test in rows.groupby("test", sort=False):
        column = of_test[[*keys, measure]].rename(columns={measure: own_column(str(test), keys)})
        cells = cells.merge(column, on=keys, how="left")
    return cells


def power(stored: Stored) -> pd.DataFrame:
    """At the level nearest 5%."""
    return _by_cell(stored, stored.rows(level=main_level(stored.table)), "rate")


def gap_tables(stored: Stored) -> list[Table]:
    """For each design, the gap to the bound and its two parts; then the rivals' leads over the baseline."""
    paired, baseline = stored.differences, stored.config.get("baseline")
    if paired is None or BOUND not in set(paired["test"]) or baseline in ENVELOPES:
        return []
    cells = _by_cell(stored, stored.table, "rate")
    keys = ["dgp", *stored.axes, "level"]
    leads = cells[keys].merge(_by_cell(stored, paired, stored.column("difference")), on=keys, how="left")
    errors = cells[keys].merge(_by_cell(stored, paired, "mcse"), on=keys, how="left")
    name = value_label("test", baseline)
    beaten = caveats.beaten(stored)
    plug_in_fails = beaten.loc[beaten["test"] == POINT_OPTIMAL, keys]
    can_split = cells[keys].merge(plug_in_fails, how="left", indicator=True)["_merge"] == "left_only"

    def with_error(test: str) -> pd.Series:
        return leads[test].map(lambda lead: number(lead, "+.3f")) + errors[test].map(lambda error: f" ({error:.3f})")

    tables = []
    for dgp, rows, axes in by_design(cells, stored.axes):
        has_lead = [test for test in leads.columns.drop(keys) if leads.loc[rows.index, test].notna().any()]
        if BOUND in has_lead and caveats.bound_holds(stored, stored.rows(dgp=dgp)):
            subject = f"The gap between {name} and the power bound"
            gap = {
                ("Power", name): cells[own_column(str(baseline), keys)].map(number),
                ("Power", "bound"): cells[BOUND].map(number),
                ("", "Gap"): with_error(BOUND),
            }
            if POINT_OPTIMAL in has_lead:
                nuisance = leads[BOUND] - leads[POINT_OPTIMAL]
                gap["Of which", "alternative"] = with_error(POINT_OPTIMAL).where(can_split, "")
                gap["Of which", "nuisance"] = nuisance.where(can_split).map(lambda cost: number(cost, "+.3f"))
                subject += f". {SPLIT.format(test=name)}"
            tables.append(_table(stored, dgp, rows, axes, subject, gap))
        if rivals := {("", value_label("test", test)): with_error(test) for test in has_lead if test not in ENVELOPES}:
            tables.append(_table(stored, dgp, rows, axes, f"Each test's power less that of {name}", rivals))
    return tables


def _table(
    stored: Stored,
    dgp: str,
    rows: pd.DataFrame,
    axes: list[str],
    subject: str,
    columns: dict[tuple[str, str], pd.Series],
) -> Table:
    settings = [*axes, "level"]
    stub = varying(rows, settings) or ["h"]
    body = [
        [*(value_label(axis, rows.at[i, axis]) for axis in stub), *(column[i] for column in columns.values())]
        for i in rows.index
    ]
    design = ", ".join(filter(None, [design_label(stored, dgp), constants(rows, settings)]))
    warnings = caveats.warnings(stored, stored.rows(dgp=dgp, critical="size_corrected"))
    text = caption(stored, design, subject, PAIRED, *warnings)
    return Table(text, columns=[*stub_headings(stub), *columns], rows=body, stub=len(stub))


def gap_to_the_bound(stored: Stored) -> str | None:
    """A sentence for any study that has a bound and a test."""
    if not caveats.bound_holds(stored, stored.table):
        return None
    cells = power(stored)
    tests = [test for test in cells.columns.drop(["dgp", *stored.axes, "level"]) if test not in ENVELOPES]
    if BOUND not in cells or not tests:
        return None
    gaps = (cells[BOUND] - cells[tests].max(axis=1)).dropna()
    if gaps.empty:
        return None
    return f"The best test in each cell is at most {max(gaps.max(), 0):.2f} below the power bound."


def _shortfall_of_combined(cells: pd.DataFrame) -> float:
    return float((cells[["calpha", "mixture_lr"]].max(axis=1) - cells["combined"]).max())


def on_the_papers_designs(stored: Stored) -> str:
    cells = power(stored)
    gaps = (cells[BOUND] - cells["calpha"]).groupby(cells["dgp"]).max()
    lead = cells["likelihood_ratio"] - cells["calpha"]
    return (
        f"C(α) is at most {gaps[['poisson_multiplicative', 'poisson_sqrt']].max():.2f} below the bound for counts, "
        f"{gaps['slopes_normal']:.2f} in the regression and {gaps['panel_normal']:.2f} in the panel. The usual "
        f"likelihood ratio test never gains more than {lead.max():.2f} on it. The combined test trails the better of "
        f"its two tests by {_shortfall_of_combined(cells):.3f} at most."
    )


def as_n_grows(stored: Stored) -> str:
    cells = power(stored)
    last = cells[cells["N"] == cells["N"].max()].set_index("dgp")
    to_bound, to_point_optimal = ((last[test] - last["calpha"]).map(number) for test in ENVELOPES)
    return (
        f"At the largest N, C(α) is {to_bound['counts']} below the bound for counts. With one random slope it is "
        f"{to_bound['one_slope']} below, because the bound knows σ², but {to_point_optimal['one_slope']} below the "
        "plug-in point-optimal test, which estimates σ². With two slopes it trails that test too, by "
        f"{to_point_optimal['two_slopes']} in a regression and {to_point_optimal['panel']} in a panel."
    )


def on_losses(stored: Stored) -> str:
    cells = power(stored)
    worst = cells.iloc[int((cells["mixture_lr"] - cells["calpha"]).argmax())]
    return (
        f"With a rare group of low means, C(α) has a size-corrected power of {worst['calpha']:.2f} where the mixture "
        f"test has {worst['mixture_lr']:.2f}. The combined test trails the better of the two by "
        f"{_shortfall_of_combined(cells):.3f} at most."
    )


def on_mixture_size(stored: Stored) -> str:
    mixture, combined = (span(stored.rows(test=test)["rate"]) for test in ("mixture_lr", "combined"))
    return f"At a nominal 5%, the size is {mixture} for the mixture test and {combined} for the combined one."
