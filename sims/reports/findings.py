"""What stored results show, in sentences whose numbers are computed from them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sims.reports import captions
from sims.reports.comparison import beside_printed
from sims.reports.labels import curves, design_label, value_label
from sims.reports.markup import number
from sims.reports.tables import own_design
from sims.storage.store import Stored
from sims.study import EXHIBITS


class Claim(NamedTuple):
    study: str
    said: str
    ours: str
    verdict: str


def _rows(stored: Stored, **where: object) -> pd.DataFrame:
    table = stored.table
    return table[np.logical_and.reduce([table[column] == value for column, value in where.items()])]


def _leads(stored: Stored, rows: pd.DataFrame, a: str, b: str) -> tuple[pd.Series, pd.Series]:
    """The power of a less that of b in each cell, and whether it is behind by more than chance allows."""
    cells = rows[rows["h"] > 0].set_index(["dgp", *stored.axes, "level", "critical"])
    one, other = cells[cells["test"] == a], cells[cells["test"] == b]
    lead = one["rate"] - other["rate"]
    return lead, lead < -2.5 * np.maximum(one["mcse"], other["mcse"]) - 1e-3


def _beats(stored: Stored, said: str, a: str, b: str, **where: object) -> Claim:
    lead, behind = _leads(stored, _rows(stored, **where), a, b)
    ours = (
        f"Ahead by up to {lead.max():.2f}"
        + f", but behind by up to {-lead.min():.2f} in {behind.sum()} of {len(lead)} cells" * bool(behind.any())
    )
    return Claim(
        stored.name,
        said,
        f"{ours}.",
        "does not hold" if lead.mean() <= 0 else "holds in part" if behind.any() else "holds",
    )


def claims(stored: Stored) -> Iterator[Claim]:
    """What Section 5 says of an exhibit, beside our run of it."""
    if stored.name not in EXHIBITS or not captions.is_stock(stored):
        return
    moment, factorial, im, py = "second_moment", "second_factorial_moment", "information_matrix", "pesaran_yamagata"
    if stored.name == "poisson":
        left = {"dgp": "poisson_multiplicative", "critical": "size_corrected"}
        yield _beats(
            stored,
            "With a multiplicative mean, the second moment test beats the factorial test.",
            moment,
            factorial,
            **left,
        )
        yield _beats(stored, "There the IM test also beats the factorial test, uniformly.", im, factorial, **left)
        yield _beats(stored, "There the one-sided test beats the IM test.", moment, im, **left)
        yield _beats(
            stored,
            "With the square root form, the factorial test leads.",
            factorial,
            moment,
            dgp="poisson_sqrt",
            critical="size_corrected",
        )
    elif stored.name == "breusch_pagan":
        yield _beats(stored, "C(α) dominates the LM test.", "calpha", "breusch_pagan", critical="asymptotic")
        said = "The same once C(α)'s larger size is corrected."
        yield _beats(stored, said, "calpha", "breusch_pagan", critical="size_corrected")
    elif stored.name == "panel_table":
        sizes = _rows(stored, h=0, critical="asymptotic").groupby("test")["rate"].mean()
        right = abs(sizes[[py, "calpha"]] - 0.05).max() < 0.005 < 0.05 - sizes[im]
        ours = f"Mean sizes {sizes[py]:.3f}, {sizes['calpha']:.3f} and {sizes[im]:.3f}."
        yield Claim(
            stored.name,
            "PY and C(α) have the right size, and IM is conservative.",
            ours,
            "holds" if right else "does not hold",
        )
        yield _beats(
            stored, "C(α) has more power than two-sided PY for every N and T.", "calpha", py, critical="asymptotic"
        )
    else:
        yield _beats(stored, "C(α) leads PY for every h.", "calpha", py, critical="asymptotic")
        yield _beats(stored, "C(α) leads IM for every h.", "calpha", im, critical="asymptotic")


def _span(values: pd.Series) -> str:
    low, high = number(values.min()), number(values.max())
    return low if low == high else f"{low} to {high}"


def finding(stored: Stored) -> str:
    """One study's main result. A changed study gets only what can be said of any."""
    name = stored.name if captions.is_stock(stored) else ""
    if name == "panel_table":
        gaps = beside_printed(stored).groupby("measure")["difference"].agg(lambda gap: gap.abs().max())
        return (
            f"Every size is within {gaps['size']:.3f} of the printed one, and every power within {gaps['power']:.3f}."
        )
    if name == "as_printed":
        gaps = (
            beside_printed(stored)
            .groupby(["measure", "test"])["difference"]
            .mean()
            .map(lambda gap: number(gap, "+.4f"))
        )
        moves = [
            f"from {gaps[measure, 'calpha']} to {gaps[measure, 'calpha_as_printed']} in {measure}"
            for measure in ("size", "power")
        ]
        return f"To the letter, the mean gap to the printed C(α) goes {' and '.join(moves)}: evidence, not proof."
    if name == "one_sided":
        kinds = [_rows(stored, critical="size_corrected", slopes=kind) for kind in ("common", "independent")]
        leads = [number(_leads(stored, one, "calpha", "pesaran_yamagata_one_sided")[0].mean(), "+.3f") for one in kinds]
        return "C(α)'s mean lead over one-sided PY is {} with common slopes and {} with independent ones.".format(
            *leads
        )
    if name == "fixed_design":
        spread = stored.table.groupby(["N", "T", "test"])["rate"].std()
        return f"From one draw of the design to the next, power has a standard deviation of up to {spread.max():.3f}."
    if name == "bootstrap_size":
        rows = _rows(stored, h=0, critical="bootstrap")
        return (
            f"At 5%, the size is {_span(rows[rows['errors'].isna()]['rate'])} wherever the errors are the model's own."
        )
    if name == "robustness":
        rows = _rows(stored, dgp="panel_normal", test="calpha", h=0, critical="asymptotic", factors="none")
        mild = rows["errors"].isin(["normal", "t", "skewed"])
        sizes = _span(rows[mild]["rate"]), _span(rows[~mild]["rate"])
        return "The panel test's size is {} with normal, t or skewed errors, and {} with the others.".format(*sizes)
    if name == "placebo":
        default, robust = (
            _rows(stored, robust="false", critical="asymptotic"),
            _rows(stored, robust="true", critical="bootstrap"),
        )
        return f"At 5%, size is {_span(default['rate'])} by default and {_span(robust['rate'])} with robust=True."
    if name == "placebo_power":
        power = stored.table[stored.table["h"] > 0].pivot_table("rate", ["dgp", "h"], "robust")
        cost = (power["false"] - power["true"]).groupby("dgp").max()
        return (
            f"It costs {cost.median():.2f} of size-corrected power in the median design, and {cost.max():.2f} at most."
        )
    if name == "local_power":
        gap = (stored.table["rate"] - stored.table["predicted"]).abs().max()
        return f"Simulated and predicted power differ by at most {gap:.3f}."
    if stored.config["report"] == "from_data" and len(own := own_design(stored)):
        return _on_own_data(own)
    if stored.differences is not None and len(stored.differences):
        paired = stored.differences[stored.differences["critical"] == stored.differences["critical"].iloc[-1]]
        baseline = value_label("test", stored.config["baseline"])
        return f"The other tests' rates less those of {baseline} run from {_span(paired['difference'])}."
    return _in_general(stored)


def _on_own_data(own: pd.DataFrame) -> str:
    row = own.iloc[int((own["level"] - 0.05).abs().argmin())]
    said = [f"The observed {value_label('test', row['test'])} statistic is {number(row['observed'])}"] * bool(
        pd.notna(row["observed"])
    )
    said += [f"the simulated {value_label('level', row['level'])} critical value is {number(row['simulated'])}"] * bool(
        pd.notna(row["simulated"])
    )
    said += [f"the asymptotic test's true size is {number(row['size'])}"] * bool(pd.notna(row["size"]))
    said += [f"80% power needs h = {row['detectable']:.3g}"] * bool(pd.notna(row["detectable"]))
    return "; ".join(said) + "."


def _in_general(stored: Stored) -> str:
    level = min(stored.table["level"], key=lambda level: abs(level - 0.05))
    rows, said = _rows(stored, level=level), []
    for kind, own in rows[(rows["h"] == 0) & (rows["critical"] != "size_corrected")].groupby("critical", sort=False):
        said.append(f"the {value_label('critical', kind)} tests have a size of {_span(own['rate'])}")
    alternatives = rows[(rows["h"] > 0) & (rows["critical"] == rows["critical"].iloc[-1])]
    if (
        alternatives["test"].nunique() > 1
        and alternatives.groupby("dgp")["test"].nunique().min() == rows["test"].nunique()
    ):
        best = alternatives.groupby(["dgp", "test"], sort=False)["rate"].mean().groupby("dgp", sort=False).idxmax()
        winners = list(dict.fromkeys(value_label("test", test) for _, test in best))
        said.append(f"the most powerful on average is {' or '.join(winners)}" + ", by design" * (len(winners) > 1))
    return (
        f"At the {value_label('level', level)} level, {'; '.join(said) or 'the rates run from ' + _span(rows['rate'])}."
    )


def failures(stored: Stored) -> list[str]:
    """A sentence for each design with failed replications."""
    table, found = stored.table, []
    for dgp, rows in table[(table["failed"] > 0) | (table["failed_reference"] > 0)].groupby("dgp", sort=False):
        cells = len(rows[stored.axes].drop_duplicates())
        found.append(
            f"in {cells} of the cells of {dgp}, up to {rows['failed'].max():,} of {stored.config['replications']:,} "
            f"replications and {rows['failed_reference'].max():,} draws for critical values failed; the rates leave "
            "them out, and the columns failed and failed_reference count them"
        )
    return found


def cautions(stored: Stored) -> Sequence[str]:
    """Failures, and power curves that show nothing."""
    if captions.is_stock(stored) or "auto" in str(stored.config["grid"].get("h")):
        return failures(stored)
    flat = {}
    for dgp, _, rows in curves(stored, stored.table):
        gain = (rows["rate"] - rows.groupby(["test", "level", "critical"])["rate"].transform("first"))[rows["h"] > 0]
        if rows["h"].nunique() > 1 and rows["h"].min() == 0:
            if gain.max() < (0.2 if rows["h"].nunique() > 2 else 0.03):
                flat[dgp] = "power hardly rises"
            elif rows["h"].nunique() > 2 and rows[rows["h"] > 0].groupby("test")["rate"].min().max() > 0.9:
                flat[dgp] = "power is near 1 from the first step"
    advice = "add study.grid.h=auto to let a pilot choose the values of h"
    return [
        *failures(stored),
        *(f"for {design_label(stored, dgp)}, {fault} over this range; {advice}" for dgp, fault in flat.items()),
    ]
