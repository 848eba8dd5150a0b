"""What stored results show, in sentences whose numbers are computed from them."""

import pandas as pd

from calpha.core.distributions import Z_95
from calpha.errors import listing
from sims.report_kinds import call, kind_of
from sims.reports import bounds, captions, caveats, estimates, surfaces
from sims.reports.claims import leads
from sims.reports.comparison import beside_printed
from sims.reports.labels import curves, design_label, main_level, name_of_test, value_label
from sims.reports.markup import number, span
from sims.reports.surface_fit import POOR_FIT
from sims.reports.tables import own_design
from sims.storage.store import Stored
from sims.study import ENVELOPES, grids_of

# A power curve shows nothing if it rises by less: over several values of h, and over one.
LEAST_RISE, LEAST_STEP = 0.2, 0.03
NEAR_ONE = 0.9
HIGHEST_GOOD_SIZE = 0.08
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


def _panel_table(stored: Stored) -> str:
    gaps = beside_printed(stored).groupby("measure")["difference"].agg(lambda gap: gap.abs().max())
    return f"Every size is within {gaps['size']:.3f} of the printed one, and every power within {gaps['power']:.3f}."


def _as_printed(stored: Stored) -> str:
    means = beside_printed(stored).groupby(["measure", "test"])["difference"].mean()
    gaps = means.map(lambda gap: number(gap, "+.4f"))
    moves = [
        f"from {gaps[measure, 'calpha']} to {gaps[measure, 'calpha_as_printed']} in {measure}"
        for measure in ("size", "power")
    ]
    return (
        "Probably. When C(α) is coded by those cases, its mean gap to the paper's Table 1 falls "
        f"{', and '.join(moves)}. That is evidence, and not proof."
    )


def _one_sided(stored: Stored) -> str:
    def mean_lead(slopes: str) -> str:
        rows = stored.rows(critical="size_corrected", slopes=slopes)
        lead, _ = leads(stored, rows, ahead="calpha", behind="pesaran_yamagata_one_sided")
        return number(lead.mean(), "+.3f")

    return (
        f"Most of it. Against the one-sided test, C(α)'s average lead in size-corrected power is "
        f"{mean_lead('common')} when the two slopes move together, and {mean_lead('independent')} when they vary "
        "independently."
    )


def _fixed_design(stored: Stored) -> str:
    spread = stored.table.groupby(["N", "T", "test"])["rate"].std()
    return f"From one draw of the design to the next, power has a standard deviation of up to {spread.max():.3f}."


def _bootstrap_size(stored: Stored) -> str:
    rows = stored.rows(h=0, critical="bootstrap")
    sizes = rows.loc[rows["errors"].isna(), "rate"]
    return f"At a nominal 5%, the size is {span(sizes)} wherever the errors follow the law that the model assumes."


def _robustness(stored: Stored) -> str:
    rows = stored.rows(dgp="panel_normal", test="calpha", h=0, critical="asymptotic", factors="none")
    is_mild = rows["errors"].isin(["normal", "t", "skewed"])
    return (
        f"The panel test's size is {span(rows.loc[is_mild, 'rate'])} with normal, t or skewed errors, and "
        f"{span(rows.loc[~is_mild, 'rate'])} with heteroskedasticity, autocorrelation or a common factor."
    )


def _placebo(stored: Stored) -> str:
    default = stored.rows(robust="false", critical="asymptotic")
    robust = stored.rows(robust="true", critical="bootstrap")
    holding = (robust["rate"] <= HIGHEST_GOOD_SIZE).sum()
    return (
        f"Mostly. At a nominal 5%, robust=True has a size of at most {HIGHEST_GOOD_SIZE} in {holding} of {len(robust)} "
        f"cases, and {robust['rate'].max():.2f} in the worst. "
        f"The default p-value has a size of {span(default['rate'])}."
    )


def _placebo_power(stored: Stored) -> str:
    power = stored.table[stored.table["h"] > 0].pivot_table("rate", ["dgp", "h"], "robust")
    cost = (power["false"] - power["true"]).groupby("dgp").max()
    return f"It costs {cost.median():.2f} of size-corrected power in the median design, and {cost.max():.2f} at most."


def _robust_size(stored: Stored) -> str:
    robust = stored.rows(robust="true", critical="bootstrap")
    return f"At a nominal 5%, robust=True has a size of {span(robust['rate'])} in {len(robust)} designs."


def _everyday_power(stored: Stored) -> str:
    highest = stored.table.groupby("dgp")["rate"].max()
    return f"At the strongest heterogeneity tried in each design, power is {span(highest)}."


def _corrected(stored: Stored) -> str:
    clauses = []
    for level in (0.05, 0.01):
        corrected = span(stored.rows(critical="corrected", level=level)["rate"])
        default = span(stored.rows(critical="asymptotic", level=level)["rate"])
        clauses.append(f"at {value_label('level', level)} the corrected size is {corrected} (by default {default})")
    return f"Over {len(stored.cells)} cells, {', and '.join(clauses)}."


def _surfaces(stored: Stored) -> str:
    table = surfaces.coefficients(stored)
    fitting = (table["p of the fit"] >= POOR_FIT).sum()
    return (
        f"A formula in 1/√N and 1/√T gives it. Of {len(table)} such formulas, {fitting} fit the simulated values "
        f"within their Monte Carlo errors (p ≥ {POOR_FIT})."
    )


def _most_stringent(stored: Stored) -> str:
    assert stored.differences is not None
    rows = stored.differences[stored.differences["critical"] == "size_corrected"]
    lead = rows[stored.column("difference")]
    least_lead = (lead - Z_95 * rows["mcse"]).groupby(rows["angle"]).min()
    wins = least_lead.index[least_lead > 0]
    return (
        f"The most stringent test has more power where both slopes vary, from {wins.min():g}° to {wins.max():g}°, by "
        f"up to {lead.max():.3f}. Where one varies alone, the likelihood ratio form leads by up to {-lead.min():.3f}."
    )


def _local_power(stored: Stored) -> str:
    gap = (stored.table["rate"] - stored.table["predicted"]).abs().max()
    return f"Simulated and predicted power differ by at most {gap:.3f}."


OF_STOCK_STUDIES = {
    "panel_table": _panel_table,
    "as_printed": _as_printed,
    "one_sided": _one_sided,
    "fixed_design": _fixed_design,
    "bootstrap_size": _bootstrap_size,
    "robustness": _robustness,
    "placebo": _placebo,
    "placebo_power": _placebo_power,
    "everyday_size": _robust_size,
    "grouped_size": _robust_size,
    "everyday_power": _everyday_power,
    "most_stringent": _most_stringent,
    "local_power": _local_power,
    "corrected_paper": _corrected,
    "corrected_size": _corrected,
    "surfaces": _surfaces,
    "optimality_paper": bounds.on_the_papers_designs,
    "optimality_local": bounds.as_n_grows,
    "optimality_losses": bounds.on_losses,
    "mixture_size": bounds.on_mixture_size,
}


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
