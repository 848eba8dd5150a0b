"""The figures of docs/evidence/verdicts.md."""

from sims.reports.markup import span
from tools.evidence.stored import counts, paragraphs, rows, table

ENOUGH = 50  # results that printed a claim, for its rate to be shown


def shares(kind):
    found = counts("verdicts").query(f"kind == '{kind}'")
    for column in ("rejected", "withheld", "asserted"):
        found[column] = found[column] / found.replications
    return found


def _source(tool, replications):
    return f"From [`make {tool}`](../../results/checks/{tool}.csv), with {replications:,} calls a cell."


def on_real_outcomes():
    real, body = shares("real"), []
    for design, own in real.groupby("design", sort=False):
        worst = own.loc[own.asserted.idxmax()]
        means = [f"{own.rejected.mean():.2f}", f"{own.asserted.mean():.2f}"]
        body.append([design, len(own), *means, f"{worst.asserted:.2f} ({worst.data.partition('/')[2]})"])
    header = ["design", "data sets", "p ≤ 0.05", "heterogeneity asserted", "the same, in the worst data set"]
    return paragraphs(table(header, body), _source("verdicts", real.replications.min()))


def on_well_behaved_data():
    drawn = shares("well-behaved")
    return (
        f"Over {drawn.design.nunique()} tests the verdict is withheld in {drawn.withheld.mean():.1%} of the data sets, "
        f"and in at most {drawn.withheld.max():.1%} for any one cell. {_source('verdicts', drawn.replications.min())}"
    )


def asserted_at_most():
    """For each entry of the placebo study. Only a rejection can be asserted, so elsewhere its size is a bound."""
    null = shares("placebo").query("data == 'h = 0'").set_index("design").asserted
    sizes = rows("placebo", "robust and critical == 'bootstrap'")
    return (sizes.dgp + ", " + sizes.errors).map(null).fillna(sizes.rate)


def where_robust_fails():
    cells, body = shares("placebo"), []
    for design, own in cells.groupby("design", sort=False):
        body.append([design, *(f"{share:.2f}" for share in own[["rejected", "asserted"]].to_numpy().ravel())])
    header = ["regressors, errors", "p ≤ 0.05 under the null", "asserted", "p ≤ 0.05 with heterogeneity", "asserted"]
    bounds = asserted_at_most()
    return paragraphs(
        table(header, body),
        f"{_source('verdicts', cells.replications.min())} With these rates in those entries' place, the placebo "
        f"study's mean is {bounds.mean():.3f} and its largest entry {bounds.max():.3f}.",
    )


def claims():
    tried, body = counts("claims"), []
    for kind, own in tried.groupby("kind", sort=False):
        line = [kind, own.data.nunique()]
        for claim in ("interval", "power"):
            printed = own[(own.claim == claim) & (own.printed >= ENOUGH)]
            line.append(span(printed.held / printed.printed, ".2f") if len(printed) else "not printed")
        body.append(line)
    header = ["test", "designs", "coverage of the 95% interval", "power where 80% is promised"]
    return paragraphs(
        table(header, body),
        f"{_source('claims', tried.printed.max())} A cell counts if at least {ENOUGH} of them printed the claim.",
    )
