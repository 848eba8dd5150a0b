"""The figures of docs/evidence/replication.md."""

import pandas as pd

from sims.reports.comparison import beside_printed
from sims.reports.markup import number, span
from sims.storage import store
from tools.evidence.stored import RESULTS, frame_table, paragraphs, rows, source, spread, study, table

TESTS = ["pesaran_yamagata", "calpha", "information_matrix"]
SECOND, FACTORIAL, IM = "second_moment", "second_factorial_moment", "information_matrix"
LEFT, RIGHT = "dgp == 'poisson_multiplicative'", "dgp == 'poisson_sqrt'"
# Each is the study, its cells, the test that the paper says is ahead, and its rival.
CLAIMS = {
    "Figure 1, left: second moment over factorial": ("poisson", f"{LEFT} and level == 0.05", SECOND, FACTORIAL),
    "Figure 1, left: IM over factorial": ("poisson", f"{LEFT} and level == 0.05", IM, FACTORIAL),
    "Figure 1, left: second moment over IM": ("poisson", f"{LEFT} and level == 0.05", SECOND, IM),
    "the same at the 10% level": ("poisson", f"{LEFT} and level == 0.1", SECOND, IM),
    "Figure 1, right: factorial over second moment": ("poisson", f"{RIGHT} and level == 0.05", FACTORIAL, SECOND),
    "Figure 2, left: C(α) over LM": ("breusch_pagan", "dgp == 'slopes_two_group'", "calpha", "breusch_pagan"),
    "Figure 2, right: C(α) over LM": ("breusch_pagan", "dgp == 'slopes_normal'", "calpha", "breusch_pagan"),
    "Table 1: C(α) over PY": ("panel_table", "level == 0.05", "calpha", "pesaran_yamagata"),
    "Figure 3: C(α) over PY": ("panel_curves", "level == 0.05", "calpha", "pesaran_yamagata"),
    "Figure 3: C(α) over IM": ("panel_curves", "level == 0.05", "calpha", IM),
}


def gaps_to_table_1():
    return beside_printed(study("panel_table"))


def table_1():
    gaps, body = gaps_to_table_1(), []
    for measure, own in gaps.groupby("measure", sort=False):
        means = own.groupby("test").difference.mean()[TESTS]
        sizes = [f"{own.difference.abs().mean():.3f}", f"{own.difference.abs().max():.3f}"]
        body.append([measure, *sizes, *(number(mean, "+.3f") for mean in means)])
    header = ["ours less printed", "mean absolute", "largest", "mean for PY", "mean for C(α)", "mean for IM"]
    return paragraphs(table(header, body), source("panel_table", gaps))


def leads():
    body = []
    for claim, (name, cells, test, rival) in CLAIMS.items():
        spans = []
        for critical in ("asymptotic", "size_corrected"):
            power = rows(name, f"{cells} and h > 0 and critical == '{critical}'")
            power = spread(power, ["dgp", *study(name).axes], "test")
            spans.append(span(power[test] - power[rival], ".2f"))
        body.append([claim, *spans])
    return table(["the lead in power that the paper claims", "asymptotic", "size-corrected"], body)


def sizes():
    null = "h == 0 and critical == 'asymptotic'"
    panel = rows("panel_table", null).groupby("test").rate
    regression = rows("breusch_pagan", null).groupby("test").rate.mean()
    py, ours, im = panel.mean()[TESTS]
    return (
        f"In Table 1 the mean sizes are {py:.3f} for PY, {ours:.3f} for C(α) and {im:.3f} for IM, and C(α)'s largest "
        f"is {panel.max()['calpha']:.3f}. In Figure 2 they are {regression['calpha']:.3f} for C(α) and "
        f"{regression['breusch_pagan']:.3f} for LM."
    )


def failures():
    every = pd.concat(rows(name) for name in store.names(RESULTS))
    return (
        f"Over all the stored studies, {every.failed.sum()} replications failed, and at most "
        f"{every.failed_reference.max():.0f} of a cell's resamples did."
    )


def power_by_length():
    """Size-corrected, and averaged over N."""
    shown = rows("one_sided", "critical == 'size_corrected'")
    return shown.pivot_table("rate", ["slopes", "T"], "test", sort=False), shown


def one_sided():
    power, shown = power_by_length()
    for slopes in ("common", "independent"):
        power.loc[(slopes, "mean"), :] = power.loc[slopes].mean()
    power = pd.concat({slopes: power.loc[slopes] for slopes in ("common", "independent")})
    return paragraphs(frame_table(power, ["slopes", "T"]), source("one_sided", shown))


def scatter():
    """The root mean square of the gaps to the printed powers, in standard errors; and each cell's variance."""
    over_designs = rows("fixed_design").groupby(["N", "T", "test"]).rate.var().rename("variance").reset_index()
    power = gaps_to_table_1().query("measure == 'power'").merge(over_designs)
    printed_variances = {"its replications": power.mcse**2, "those, and one fixed design": power.variance}
    squares = {name: power.difference**2 / (variance + power.mcse**2) for name, variance in printed_variances.items()}
    return pd.DataFrame(squares).groupby(power.test).mean().T[TESTS] ** 0.5, power.variance


def fixed_design():
    root_mean_squares, variances = scatter()
    shown = rows("fixed_design")
    return paragraphs(
        frame_table(root_mean_squares, ["the printed value's variance is that of"], ".1f"),
        f"{source('fixed_design', shown)} Over {shown.design_seed.nunique()} draws of the design, a power has a "
        f"standard deviation of {variances.mean() ** 0.5:.3f} on average, and at most {variances.max() ** 0.5:.3f}.",
    )


def as_printed():
    gaps, body = beside_printed(study("as_printed")), []
    for test, name in {"calpha": "equation (1)", "calpha_as_printed": "the cases as printed"}.items():
        line = [name]
        for measure in ("size", "power"):
            own = gaps[(gaps.test == test) & (gaps.measure == measure)].difference
            line += [number(own.mean(), "+.4f"), f"{own.abs().mean():.4f}"]
        body.append(line)
    header = ["ours less printed", "size: mean", "mean absolute", "power: mean", "mean absolute"]
    return paragraphs(table(header, body), source("as_printed", gaps))
