"""What must stand beside a rate wherever it is shown: that replications failed, or that a curve is no bound."""

import numpy as np
import pandas as pd

from calpha.errors import listing
from sims.designs.values import as_label
from sims.reports.labels import value_label
from sims.storage.store import Stored
from sims.study import BOUND, ENVELOPES, POINT_OPTIMAL

FAILURES = ["failed", "failed_reference"]
FAILED_MARK = "†"
MOST_CELLS = 20  # that a sentence names
# A curve is beaten beyond chance by so many standard errors, and a few replications for rates near 0 or 1.
STANDARD_ERRORS, REPLICATIONS = 4, 3
ON_THE_BOUND = "No test of the same size can pass the power bound, which knows every parameter of the alternative"
ON_THE_PLUG_IN = (
    "The plug-in test is not a bound: it knows the alternative, but takes the other parameters from the null's fit"
)
WHY_BEATEN = {
    BOUND: "Either the design's log_likelihood_ratio is not that of its data, or a test uses more of them than it does",
    POINT_OPTIMAL: "It takes the other parameters from the null's fit, which strong heterogeneity spoils",
}


def has_failures(rows: pd.DataFrame) -> pd.Series:
    return (rows[FAILURES] > 0).any(axis="columns")


def on_failures(stored: Stored, rows: pd.DataFrame) -> str:
    """A sentence on these rows of the stored table, which names each test that failed in them; or else empty."""
    failing = rows[has_failures(rows)]
    tests_by_count: dict[str, list[str]] = {}
    for test, of_test in failing.groupby("test", sort=False):
        failed, failed_reference = of_test[FAILURES].max()
        counts = [f"{failed:,} of {stored.replications} replications"] if failed else []
        if failed_reference:
            counts.append(f"{failed_reference:,} of the draws for a critical value")
        tests_by_count.setdefault(" and ".join(counts), []).append(value_label("test", test))
    clauses = [f"{', '.join(tests)} failed in up to {counts}" for counts, tests in tests_by_count.items()]
    return f"Failures are left out: {'; '.join(clauses)}" if clauses else ""


def on_the_ceiling(stored: Stored) -> str:
    """A sentence on the cells that ran out of replications before they were as precise as asked; or else empty."""
    target, ceiling = stored.config.get("mcse"), stored.config["replications"]
    if target is None:
        return ""
    labels = ["dgp", *stored.axes]
    short = [stored.table.loc[~(stored.table["mcse"] <= target), [*labels, "replications"]]]
    if stored.estimates is not None:
        short.append(stored.estimates.loc[stored.estimates["coverage_mcse"] > target, [*labels, "replications"]])
    rows = pd.concat([each for each in short if len(each)] or short[:1])
    cells = rows.loc[rows["replications"] == ceiling, labels].drop_duplicates()
    if cells.empty:
        return ""
    names = [
        ", ".join([dgp, *(f"{axis}={as_label(value)}" for axis, value in axes.items() if pd.notna(value))])
        for dgp, axes in zip(cells["dgp"], cells[stored.axes].to_dict("records"), strict=True)
    ]
    return (
        f"{len(cells)} of the {len(stored.cells)} cells hit the ceiling of {ceiling:,} replications before mcse = "
        f"{target:g}: {listing((f'({name})' for name in names), MOST_CELLS)}; raise replications to go on"
    )


def beaten(stored: Stored) -> pd.DataFrame:
    """The rows of the envelopes that fall plainly below a real test in their cell, or below the level itself.

    The column "better rate" has the rate that they fall short of.
    """
    corrected = stored.table[stored.table["critical"] == "size_corrected"]
    is_envelope = corrected["test"].isin(ENVELOPES)
    cell = corrected.groupby(["dgp", *stored.axes, "level"], dropna=False, sort=False).ngroup()
    of_tests = corrected[~is_envelope][["rate", "mcse"]].assign(cell=cell).sort_values("rate", na_position="first")
    best = of_tests.drop_duplicates("cell", keep="last").set_index("cell")

    rows, cell = corrected[is_envelope], cell[is_envelope]
    better = cell.map(best["rate"]).fillna(0).clip(lower=rows["level"])  # a coin has the level as its power
    error = np.hypot(rows["mcse"], cell.map(best["mcse"]).fillna(0))
    margin = STANDARD_ERRORS * error + REPLICATIONS / rows["replications"]
    is_beaten = (rows["h"] > 0) & (rows["rate"] < better - margin)
    return pd.DataFrame(rows.assign(**{"better rate": better})[is_beaten])


def on_beaten(stored: Stored, rows: pd.DataFrame) -> list[str]:
    """A sentence for each envelope that is beaten in these rows of the stored table."""
    if not rows["test"].isin(ENVELOPES).any():
        return []
    lost = beaten(stored)
    sentences = []
    for test, of_test in lost[lost.index.isin(rows.index)].groupby("test", sort=False):
        worst = of_test.iloc[int((of_test["better rate"] - of_test["rate"]).argmax())]
        sentences.append(
            f"{test} is not a bound here: at h = {worst['h']:.4g} its power is {worst['rate']:.3f}, "
            f"where {worst['better rate']:.3f} can be had. {WHY_BEATEN[str(test)]}"
        )
    return sentences


def bound_holds(stored: Stored, rows: pd.DataFrame) -> bool:
    """Whether these rows have a power bound, and nothing beats it."""
    of_bound = rows.index[rows["test"] == BOUND]
    return len(of_bound) > 0 and not of_bound.isin(beaten(stored).index).any()


def other_labels(stored: Stored, rows: pd.DataFrame) -> dict[str, str]:
    """For the tests whose usual label would be false of these rows."""
    if (rows["test"] == BOUND).any() and not bound_holds(stored, rows):
        return {BOUND: "Design's ratio (not a bound)"}
    return {}


def on_envelopes(stored: Stored, rows: pd.DataFrame) -> list[str]:
    """What each envelope among these rows is."""
    sentences = [ON_THE_BOUND] if bound_holds(stored, rows) else []
    if (rows["test"] == POINT_OPTIMAL).any():
        sentences.append(ON_THE_PLUG_IN)
    return sentences


def warnings(stored: Stored, rows: pd.DataFrame) -> list[str]:
    return list(filter(None, [on_failures(stored, rows), *on_beaten(stored, rows)]))
