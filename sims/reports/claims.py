"""What Section 5 of the paper says of each exhibit, beside our run of it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sims.reports import captions
from sims.reports.labels import USUAL_LEVEL
from sims.storage.store import Stored

# A test is behind by more than chance allows beyond so many standard errors, and a floor for rates near 0 or 1.
STANDARD_ERRORS, FLOOR = 2.5, 1e-3
RIGHT_SIZE = 0.005  # how far a mean size may be from the level
MOMENT, FACTORIAL, IM, PY = "second_moment", "second_factorial_moment", "information_matrix", "pesaran_yamagata"


class Claim(NamedTuple):
    study: str
    paper: str
    ours: str
    verdict: str


class Lead(NamedTuple):
    """A claim that the test ``ahead`` has more power than the test ``behind``, in one design or in all."""

    paper: str
    ahead: str
    behind: str
    critical: str
    dgp: str | None = None


LEADS = {
    "poisson": [
        Lead(
            "With a multiplicative mean, the second moment test beats the factorial test.",
            ahead=MOMENT,
            behind=FACTORIAL,
            critical="size_corrected",
            dgp="poisson_multiplicative",
        ),
        Lead(
            "With a multiplicative mean, the IM test beats the factorial test uniformly.",
            ahead=IM,
            behind=FACTORIAL,
            critical="size_corrected",
            dgp="poisson_multiplicative",
        ),
        Lead(
            "There the one-sided test beats the IM test.",
            ahead=MOMENT,
            behind=IM,
            critical="size_corrected",
            dgp="poisson_multiplicative",
        ),
        Lead(
            "With the square root form, the factorial test leads.",
            ahead=FACTORIAL,
            behind=MOMENT,
            critical="size_corrected",
            dgp="poisson_sqrt",
        ),
    ],
    "breusch_pagan": [
        Lead("C(α) dominates the LM test.", ahead="calpha", behind="breusch_pagan", critical="asymptotic"),
        Lead(
            "The same once C(α)'s larger size is corrected.",
            ahead="calpha",
            behind="breusch_pagan",
            critical="size_corrected",
        ),
    ],
    "panel_table": [
        Lead(
            "C(α) has more power than two-sided PY for every N and T.", ahead="calpha", behind=PY, critical="asymptotic"
        )
    ],
    "panel_curves": [
        Lead("C(α) leads PY for every h.", ahead="calpha", behind=PY, critical="asymptotic"),
        Lead("C(α) leads IM for every h.", ahead="calpha", behind=IM, critical="asymptotic"),
    ],
}


def claims(stored: Stored) -> list[Claim]:
    """None for a study that is not the paper's, or has been changed."""
    if stored.name not in LEADS or not captions.is_stock(stored):
        return []
    on_power = [_judged(stored, lead) for lead in LEADS[stored.name]]
    return [_on_sizes(stored), *on_power] if stored.name == "panel_table" else on_power


def leads(stored: Stored, rows: pd.DataFrame, ahead: str, behind: str) -> tuple[pd.Series, pd.Series]:
    """The power of one test less the other's in each cell, and whether that is plainly negative."""
    cells = rows[rows["h"] > 0].set_index(["dgp", *stored.axes, "level", "critical"])
    first, second = cells[cells["test"] == ahead], cells[cells["test"] == behind]
    lead = first["rate"] - second["rate"]
    return lead, lead < -STANDARD_ERRORS * np.maximum(first["mcse"], second["mcse"]) - FLOOR


def _judged(stored: Stored, claim: Lead) -> Claim:
    rows = stored.rows(critical=claim.critical)
    if claim.dgp:
        rows = rows[rows["dgp"] == claim.dgp]
    lead, is_behind = leads(stored, rows, claim.ahead, claim.behind)
    ours, verdict = f"Ahead by up to {lead.max():.2f}", "holds"
    if is_behind.any():
        ours += f", but behind by up to {-lead.min():.2f} in {is_behind.sum()} of {len(lead)} cells"
        verdict = "holds in part"
    if lead.mean() <= 0:
        verdict = "does not hold"
    return Claim(stored.name, claim.paper, f"{ours}.", verdict)


def _on_sizes(stored: Stored) -> Claim:
    sizes = stored.rows(h=0, critical="asymptotic").groupby("test")["rate"].mean()
    are_right = abs(sizes[[PY, "calpha"]] - USUAL_LEVEL).max() < RIGHT_SIZE
    is_conservative = sizes[IM] < USUAL_LEVEL - RIGHT_SIZE
    return Claim(
        stored.name,
        paper="PY and C(α) have the right size, and IM is conservative.",
        ours=f"Mean sizes {sizes[PY]:.3f}, {sizes['calpha']:.3f} and {sizes[IM]:.3f}.",
        verdict="holds" if are_right and is_conservative else "does not hold",
    )
