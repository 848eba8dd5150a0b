"""Tables of rejection rates and of critical values, one for each design of a study."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sims.designs.values import as_label
from sims.reports.captions import caption
from sims.reports.labels import by_design, constants, curves, design_label, setting_label, value_label, varying
from sims.reports.markup import Table, number
from sims.storage.store import Stored, as_stored

HEADINGS = {"critical": "Critical value", "level": "Level", "test": "Test", "N": "N", "T": "T", "h": "h", "k": "k"}
OWN_DESIGN = (
    "These values hold for this design's own made-up regressors and do not carry over to others; "
    "for your data, run calpha-sim study=from_data"
)


def _stub(columns: list[str]) -> list[tuple[str, str]]:
    return [("", HEADINGS.get(column, column.replace("_", " ").capitalize())) for column in columns]


def _t_before_n(axes: list[str]) -> list[str]:
    """Table 1 prints T first, though it varies fastest."""
    return sorted(axes, key=lambda axis: axis != "T")


def _precision(stored: Stored, error: float) -> str:
    return f"{stored.config['replications']:,} replications; Monte Carlo errors of rates are at most {error:.3f}"


def rate_tables(stored: Stored, rows: pd.DataFrame) -> list[Table]:
    """A column for each test, in Table 1's layout: under size and power if h has two values."""
    tables = []
    for dgp, own, axes in by_design(rows, stored.axes):
        settings = [*_t_before_n(axes), "level", "critical"]
        across = own["h"].nunique() == 2
        stub = varying(own, [column for column in settings if column != "h" or not across]) or ["N"]
        rates: dict[tuple[Any, ...], dict[tuple[str, str], float]] = {}
        for *key, h, test, rate in zip(*(own[column].tolist() for column in [*stub, "h", "test", "rate"]), strict=True):
            group = "" if not across else "Size" if h == 0 else "Power" if own["h"].min() == 0 else f"h = {h:.4g}"
            rates.setdefault(tuple(key), {})[group, value_label("test", test)] = rate
        columns = list(dict.fromkeys(column for row in rates.values() for column in row))
        power = f" Power is at {setting_label('h', own['h'].max())}." if across and own["h"].min() == 0 else ""
        subject = ", ".join(filter(None, [design_label(stored, dgp), constants(own, settings)]))
        tables.append(
            Table(
                caption(stored, f"Rejection rates. {subject}.{power}", _precision(stored, own["mcse"].max())),
                _stub(stub) + columns,
                [
                    [*map(value_label, stub, key), *(number(row.get(column, float("nan"))) for column in columns)]
                    for key, row in rates.items()
                ],
                len(stub),
                f"Rejection rates. {subject}.{power}",
            )
        )
    return tables


def critical_values(stored: Stored) -> pd.DataFrame:
    """A row for each null cell, test and level, with its critical values and true sizes side by side."""
    null = stored.table[stored.table["h"] == 0]
    keys = ["dgp", *(axis for axis in stored.axes if axis != "h"), "test", "level"]
    sources = {
        "asymptotic": {"critical_value": "asymptotic", "rate": "size", "mcse": "size_mcse"},
        "size_corrected": {"critical_value": "simulated", "critical_lower": "lower", "critical_upper": "upper"},
        "bootstrap": {"critical_value": "bootstrap", "rate": "bootstrap_size", "mcse": "bootstrap_size_mcse"},
    }
    parts = [null.loc[null["critical"] == "asymptotic", keys]]
    for kind in (kind for kind in sources if kind in stored.config["critical"]):
        parts.append(null.loc[null["critical"] == kind, list(sources[kind])].rename(columns=sources[kind]))
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)  # each kind lists the keys in one order


def critical_value_tables(stored: Stored) -> list[Table]:
    shown = {
        "asymptotic": ("Critical value", "Asymptotic"),
        "simulated": ("Critical value", "Simulated"),
        "lower": ("95% interval", "from"),
        "upper": ("95% interval", "to"),
        "size": ("True size", "Asymptotic"),
        "bootstrap_size": ("True size", "Bootstrap"),
    }
    tables = []
    for dgp, own, axes in by_design(critical_values(stored), [axis for axis in stored.axes if axis != "h"]):
        stub, measures = [*_t_before_n(axes), "test", "level"], [column for column in shown if column in own]
        tables.append(
            Table(
                _critical_caption(stored, dgp, own, "Critical values, and the true size of each test"),
                _stub(stub) + [shown[column] for column in measures],
                [
                    [*map(value_label, stub, row), *map(number, row[len(stub) :])]
                    for row in own[stub + measures].to_numpy().tolist()
                ],
                len(stub),
            )
        )
    return tables


def _critical_caption(stored: Stored, dgp: str, rows: pd.DataFrame, subject: str) -> str:
    settings = stored.manifest["designs"][dgp]
    shaping = (
        "k",
        "intercept",
        "slope",
        "x_sd",
        "variance_low",
        "variance_high",
        "errors",
        "fixed_design",
        "studentize",
    )
    said = [setting_label(key, as_label(settings[key])) for key in shaping if key in settings]
    stock = str(stored.config["dgps"][dgp]["_target_"]).startswith("sims.designs.") and "content" not in settings
    design = ", ".join([design_label(stored, dgp), *["normal regressors"] * bool(stock and settings.get("k")), *said])
    return caption(
        stored,
        subject,
        f"Design: {design}",
        _precision(stored, rows.filter(like="mcse").max().max()),
        OWN_DESIGN * stock,
    )


def by_level_tables(stored: Stored) -> list[Table]:
    """The same for print, with the levels across. The intervals and the bootstrap are left to the CSV file."""
    tables = []
    for dgp, own, axes in by_design(critical_values(stored), [axis for axis in stored.axes if axis != "h"]):
        stub, levels = ["test", *_t_before_n(axes)], list(own["level"].unique())
        rows = []
        for test, part in own.groupby("test", sort=False):
            for key, cell in part.groupby(stub, sort=False):
                rows.append([*map(value_label, stub, key), *(number(value, ".2f") for value in cell["simulated"])])
                rows[-1] += [number(value).removeprefix("0") for value in cell["size"]]
            limits = part.groupby("level", sort=False)["asymptotic"].last()
            last = [value_label("test", test), *[""] * (len(stub) - 2), "limit"]
            rows.append([*last, *(number(value, ".2f") for value in limits), *[""] * len(levels)])
        columns = [
            (group, value_label("level", level))
            for group in ("Simulated critical value", "Asymptotic test's size")
            for level in levels
        ]
        subject = "Critical values by level; the limit is the asymptotic value in the last design above it"
        tables.append(Table(_critical_caption(stored, dgp, own, subject), _stub(stub) + columns, rows, len(stub)))
    return tables


def own_design(stored: Stored) -> pd.DataFrame:
    """For a study of a user's data, a row for each curve, test and level. What was not simulated is NaN."""
    found = []
    for dgp, axes, rows in curves(stored, stored.table):
        abouts = [one for one in stored.manifest.get("about", ()) if one["dgp"] == dgp]
        observed: dict[str, float] = next(
            (one["observed"] for one in abouts if axes.items() <= as_stored(one["axes"]).items()), {}
        )
        for (test, level), own in rows.groupby(["test", "level"], sort=False):
            limit, corrected = (
                own[own["critical"] == kind].sort_values("h") for kind in ("asymptotic", "size_corrected")
            )
            numbers = {
                "observed": observed.get(str(test), np.nan),
                "asymptotic": limit["critical_value"].max(),
                "simulated": corrected["critical_value"].max(),
                "lower": corrected["critical_lower"].max(),
                "upper": corrected["critical_upper"].max(),
                "size": limit.loc[limit["h"] == 0, "rate"].max(),
                "detectable": _crossing(corrected if len(corrected) else limit),
            }
            found.append({"dgp": dgp, **axes, "test": test, "level": level, **numbers})
    return pd.DataFrame(found)


def _crossing(curve: pd.DataFrame) -> float:
    """The least h with 80% power, by linear interpolation; NaN if the curve does not cross that."""
    above = np.flatnonzero(curve["rate"] >= 0.8)
    if not len(above) or above[0] == 0:
        return np.nan
    ends = curve.iloc[above[0] - 1 : above[0] + 1]
    return float(f"{np.interp(0.8, ends['rate'], ends['h']):.3g}")


def own_design_tables(stored: Stored) -> Iterator[Table]:
    columns = [("", "Observed"), ("Critical", "limit"), ("Critical", "simulated"), ("", "True size"), ("", "h for 80%")]
    for dgp, own, axes in by_design(own_design(stored), [axis for axis in stored.axes if axis != "h"]):
        stub = [*varying(own, axes), "test", "level"]
        strength = next(
            (one["strength"] for one in stored.manifest.get("about", ()) if one["dgp"] == dgp), "h is as in the design"
        )
        subject = (
            "The observed statistic, its asymptotic and simulated critical values, the asymptotic test's true size, "
            f"and the smallest h detectable with 80% power. Here {strength}."
        )
        rows = [
            [*map(value_label, stub, row), *map(number, row[len(stub) : -1]), number(row[-1], ".3g") or "-"]
            for row in own[[*stub, "observed", "asymptotic", "simulated", "size", "detectable"]].to_numpy().tolist()
        ]
        yield Table(
            caption(stored, subject, "A two-sided test's absolute value is compared"),
            _stub(stub) + columns,
            rows,
            len(stub),
            subject,
        )
