"""What stored results show, in sentences whose numbers are computed from them."""

import pandas as pd

from calpha.errors import listing
from sims.report_kinds import call, kind_of
from sims.reports import bounds, captions, caveats, estimates
from sims.reports.labels import curves, design_label, main_level, name_of_test, value_label
from sims.reports.markup import number, span
from sims.reports.stock_findings import OF_STOCK_STUDIES
from sims.reports.tables import own_design
from sims.storage.store import Stored
from sims.study import ENVELOPES, grids_of

# A power curve shows nothing if it rises by less: over several values of h, and over one.
LEAST_RISE, LEAST_STEP = 0.2, 0.03
NEAR_ONE = 0.9
POWER_BY = {
    "size_corrected": "size-corrected power",
    "bootstrap": "power by bootstrap critical values",
    "corrected": "power by cumulant-corrected p-values",
    "asymptotic": "power (not corrected for size)",
}


def finding(stored: Stored) -> str:
    """One study's main result, with all that qualifies it."""
    of_tests = []
    if len(stored.table):
        of_tests = [_main_result(stored), *(f"{text}." for text in caveats.warnings(stored, stored.table))]
    ceiling = caveats.on_the_ceiling(stored)
    return " ".join(filter(None, [*of_tests, estimates.finding(stored), ceiling and f"{ceiling}."]))


def _main_result(stored: Stored) -> str:
    """A changed study gets only what can be said of any."""
    if "solved" in stored.config:
        return str(stored.config["solved"])
    if stored.name in OF_STOCK_STUDIES and captions.is_stock(stored):
        return OF_STOCK_STUDIES[stored.name](stored)
    if of_its_kind := kind_of(stored).finding:
        return str(call(of_its_kind, stored))
    paired = None if stored.differences is None else _of_tests(stored.differences)
    if paired is not None and len(paired):
        kind = _fairest_kind(paired)
        baseline = name_of_test(stored.config["baseline"])
        rivals = [name_of_test(test) for test in paired["test"].unique()]
        others = rivals[0] if len(rivals) == 1 else "another test"
        gaps = span(paired.loc[paired["critical"] == kind, stored.column("difference")])
        return f"On the same data sets, the lead of {others} over {baseline} in {POWER_BY[kind]} is {gaps}."
    return _in_general(stored)


def _fairest_kind(rows: pd.DataFrame) -> str:
    """Of the critical values in these rows, those by which tests are compared."""
    return next(kind for kind in POWER_BY if (rows["critical"] == kind).any())


def _of_tests(rows: pd.DataFrame) -> pd.DataFrame:
    """Without the envelopes, which no one can run and no finding ranks."""
    return rows[~rows["test"].isin(ENVELOPES)]


def on_own_data(stored: Stored) -> str:
    rows = own_design(stored)
    first = rows[rows["level"] == main_level(rows)].iloc[0]
    row = {
        name: first[stored.column(name)] for name in ("test", "level", "observed", "simulated", "size", "detectable")
    }
    clauses = []
    if pd.notna(row["observed"]):
        clauses.append(f"The observed {value_label('test', row['test'])} statistic is {number(row['observed'])}")
    if pd.notna(row["simulated"]):
        level = value_label("level", row["level"])
        clauses.append(f"the simulated {level} critical value is {number(row['simulated'])}")
    if pd.notna(row["size"]):
        clauses.append(f"the asymptotic test's true size is {number(row['size'])}")
    if pd.notna(row["detectable"]):
        clauses.append(f"80% power needs h = {row['detectable']:.3g}")
    if not clauses:
        return _in_general(stored)
    sentence = "; ".join(clauses)
    if "N" in rows and rows["N"].nunique() > 1 and pd.notna(first["N"]):
        sentence = f"with N = {first['N']:.0f}, {sentence[:1].lower()}{sentence[1:]}"
    return f"{sentence[:1].upper()}{sentence[1:]}."


def _in_general(stored: Stored) -> str:
    level = main_level(stored.table)
    rows = stored.rows(level=level)
    nulls = rows[(rows["h"] == 0) & (rows["critical"] != "size_corrected")]
    sizes = [
        f"the {value_label('critical', kind)} tests have a size of {span(of_kind['rate'])}"
        for kind, of_kind in nulls.groupby("critical", sort=False)
    ]
    at_the_level = f"At the {value_label('level', level)} level"
    sentences = [_most_powerful(stored, _of_tests(rows)), bounds.gap_to_the_bound(stored)]
    if sizes:
        sentences.append(f"{at_the_level}, {', and '.join(sizes)}.")
    return " ".join(filter(None, sentences)) or f"{at_the_level}, the tests reject at a rate of {span(rows['rate'])}."


def _most_powerful(stored: Stored, rows: pd.DataFrame) -> str | None:
    """A sentence on the winner in each design, if there are rivals and every design ran them all."""
    if rows["test"].nunique() < 2:
        return None
    kind = _fairest_kind(rows)
    alternatives = rows[(rows["h"] > 0) & (rows["critical"] == kind)].dropna(subset="rate")
    if alternatives.empty or alternatives.groupby("dgp")["test"].nunique().min() < rows["test"].nunique():
        return None
    mean_power = alternatives.groupby(["dgp", "test"], sort=False)["rate"].mean()
    best = mean_power.groupby("dgp", sort=False).idxmax()
    designs_won: dict[str, list[str]] = {}
    for dgp, test in best:
        designs_won.setdefault(name_of_test(test), []).append(design_label(stored, dgp))
    if len(designs_won) == 1:
        return f"On average, {next(iter(designs_won))} has the most {POWER_BY[kind]}."
    wins = [f"in “{'” and “'.join(designs)}” it is {test}" for test, designs in designs_won.items()]
    return f"Which test has the most {POWER_BY[kind]} depends on the design: {', and '.join(wins)}."


def failures(stored: Stored) -> list[str]:
    """A sentence for each design with failed replications."""
    table = stored.table
    sentences = []
    for dgp, rows in table[caveats.has_failures(table)].groupby("dgp", sort=False):
        cells = len(rows[stored.axes].drop_duplicates())
        sentences.append(
            f"in {cells} of the cells of {dgp}, up to {rows['failed'].max():,} of {stored.replications} "
            f"replications and {rows['failed_reference'].max():,} draws for critical values failed, for "
            f"{listing(rows['test'].unique())}; the rates leave them out, and the columns failed and failed_reference "
            "count them"
        )
    return sentences


def cautions(stored: Stored) -> list[str]:
    """Failures, imprecise cells, envelopes that are beaten, and power curves that show nothing."""
    serious = [*failures(stored), *caveats.on_beaten(stored, stored.table)]
    serious += filter(None, [estimates.failures(stored), caveats.on_the_ceiling(stored)])
    is_automatic = any("auto" in str(grid.get("h")) for grid in grids_of(stored.config))
    if captions.is_stock(stored) or is_automatic or "solved" in stored.config:
        return serious
    faults = {}
    for dgp, _, rows in curves(stored, _of_tests(stored.table)):
        if fault := _fault_of_curve(rows):
            faults[dgp] = fault
    advice = "add study.grid.h=auto to let a trial run choose the values of h"
    flat = [f"for {design_label(stored, dgp)}, {fault} over this range; {advice}" for dgp, fault in faults.items()]
    return [*serious, *flat]


def _fault_of_curve(rows: pd.DataFrame) -> str | None:
    if rows["h"].nunique() < 2 or rows["h"].min() > 0:
        return None
    has_several_steps = rows["h"].nunique() > 2
    is_alternative = rows["h"] > 0
    size = rows.groupby(["test", "level", "critical"])["rate"].transform("first")
    rise = (rows["rate"] - size)[is_alternative].max()
    if rise < (LEAST_RISE if has_several_steps else LEAST_STEP):
        return "power hardly rises"
    if has_several_steps and rows[is_alternative].groupby("test")["rate"].min().max() > NEAR_ONE:
        return "power is near 1 from the first step"
    return None
