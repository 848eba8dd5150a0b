"""The figures of docs/evidence/optimality.md."""

import pandas as pd

from sims.reports import bounds
from sims.reports.markup import span
from tools.evidence.stored import TEST_NAMES, frame_table, paragraphs, rows, source, spread, study, table

RIVALS = ["calpha", "likelihood_ratio", "mixture_lr", "combined", "point_optimal", "power_bound"]
CLOSE = 0.06  # of power
# Each is a cell near the middle of its power curve.
CELLS = {
    "optimality_paper": {
        "Figure 1(a), counts, h = 0.015": "dgp == 'poisson_multiplicative' and h == 0.015",
        "Figure 1(b), counts, h = 0.15": "dgp == 'poisson_sqrt' and h == 0.15",
        "Figure 2(b), a regression, h = 0.24": "dgp == 'slopes_normal' and h == 0.24",
        "Table 1, N = 100, T = 50, h = 0.15": "dgp == 'panel_normal' and h == 0.15",
    },
    "optimality_losses": {
        "200 counts near 8; 2% have a tenth of that mean": "dgp == 'rare_low' and h == 0.1286",
        "2% have 1.9 times that mean": "dgp == 'by_share' and direction == 'high' and share == 0.02",
        "half are 13% above it, and half 13% below": "dgp == 'by_share' and direction == 'low' and share == 0.5",
        "200 counts near 3; 1% have three times that mean": "dgp == 'rare_high' and h == 0.2",
        "Figure 2(b) with independent slopes, h = 0.24": "dgp == 'independent_slopes' and h == 0.24",
        "Table 1 with independent slopes, h = 0.15": "dgp == 'independent_panel' and h == 0.15",
    },
}


def chosen_cells(name):
    return pd.concat(rows(name, cell).assign(design=design) for design, cell in CELLS[name].items())


def rivals(name):
    shown = chosen_cells(name)
    return paragraphs(frame_table(spread(shown, "design", "test")[RIVALS], ["design"], ".2f"), source(name, shown))


def largest_leads():
    """Each rival's over C(α), at any h of the paper's designs."""
    leads = rows("optimality_paper_differences", "h > 0")
    return leads.pivot_table("difference", "dgp", "test", aggfunc="max")


def in_short():
    leads = largest_leads()
    of_counts, of_slopes = leads.filter(like="poisson", axis=0), leads.filter(like="normal", axis=0)
    return (
        f"At any h of these designs, the bound is at most {of_counts.power_bound.max():.2f} above C(α) for counts, and "
        f"{of_slopes.power_bound.max():.2f} for slopes. The likelihood ratio test is at most "
        f"{leads.likelihood_ratio.max():.2f} above it."
    )


def as_n_grows():
    shown = rows("optimality_local_differences")
    leads = spread(shown, ["label", "test"], "N", "difference").sort_index(axis=1)
    leads = leads.rename(index=TEST_NAMES)
    names = {N: f"N = {N:,}" for N in leads.columns}
    return paragraphs(frame_table(leads, ["design", "lead of"], ".2f", names), source("optimality_local", shown))


def shortfalls_of_combined():
    power = pd.concat(bounds.power(study(name)) for name in CELLS)
    return (power[["calpha", "mixture_lr"]].max(axis=1) - power.combined).dropna()


def combined():
    shortfalls = shortfalls_of_combined()
    return (
        f"In {(shortfalls <= CLOSE).sum()} of the {len(shortfalls)} count designs and strengths of these studies it is "
        f"within {CLOSE} of the better of its two tests, and it is never more than {shortfalls.max():.3f} behind."
    )


def psd_cone():
    shown = rows("psd_cone_differences", "critical == 'size_corrected' and h > 0")
    shown["design"] = shown.dgp.map({"slopes_normal": "regression, N = 500", "panel_normal": "panel, N = 100, T = 50"})
    gains = shown.pivot_table("difference", "design", "slopes", aggfunc="max", sort=False).add_suffix(" slopes")
    return paragraphs(frame_table(gains, ["design"]), source("psd_cone", shown))


def most_stringent():
    shown = rows("most_stringent_differences", "critical == 'size_corrected'")
    body = []
    for dgp, design in {"slopes_normal": "Figure 2's regression", "panel_normal": "Figure 3's panel"}.items():
        lead = shown[shown.dgp == dgp].set_index("angle").difference
        ahead = lead.index[lead > 0]
        body.append([design, f"{ahead.min():g}° to {ahead.max():g}°", f"{lead[45]:.2f}", span(-lead[[0, 90]], ".2f")])
    header = ["design", "it is ahead from", "its lead at equal variances", "its loss where one slope varies alone"]
    return paragraphs(table(header, body), source("most_stringent", shown))
