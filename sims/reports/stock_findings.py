"""The main result of each stock study, in a sentence whose numbers are computed from its stored results."""

from calpha.core.distributions import Z_95
from sims.reports import bounds, surfaces
from sims.reports.claims import leads
from sims.reports.comparison import beside_printed
from sims.reports.labels import value_label
from sims.reports.markup import number, span
from sims.reports.surface_fit import POOR_FIT
from sims.storage.store import Stored

HIGHEST_GOOD_SIZE = 0.08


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
