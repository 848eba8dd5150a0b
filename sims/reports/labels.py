"""How the names in a tidy table read in an exhibit."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from calpha.errors import CalphaError, check_choice, listing
from sims.config.cells import as_list
from sims.designs.values import as_label
from sims.report_kinds import kind_of
from sims.storage.store import Stored

USUAL_LEVEL = 0.05
SIZES = {"N", "T", "h"}  # the settings that can change while a design stays what its label says
# The columns that a plot adds to a table. They hold a space, so that no axis can have their names.
Y, LOW, HIGH, LIMIT, SIZE = "plotted value", "lower end", "upper end", "limit quantile", "true size"
TESTS = {
    "calpha": "C(α)",
    "calpha_psd": "C(α), PSD cone",
    "calpha_one_sided": "C(α), one-sided",
    "most_stringent": "Most stringent",
    "information_matrix": "IM",
    "breusch_pagan": "LM",
    "second_moment": "Second moment",
    "second_factorial_moment": "Second factorial moment",
    "dean_lawless": "Dean-Lawless",
    "pesaran_yamagata": "PY",
    "pesaran_yamagata_one_sided": "PY, one-sided",
    "delta_hac": "HAC Δ",
    "calpha_as_printed": "C(α) as printed",
    "cameron_trivedi_nb1": "Cameron-Trivedi NB1",
    "cameron_trivedi_nb2": "Cameron-Trivedi NB2",
    "delta": "Δ",
    "delta_xthst": "Δ of xthst",
    "swamy": "Swamy",
    "location": "Location",
    "scale": "Scale",
    "likelihood_ratio": "Likelihood ratio",
    "mixture_lr": "Mixture LR",
    "combined": "Combined",
    "point_optimal": "Plug-in point-optimal",
    "power_bound": "Power bound",
}
IN_SENTENCES = {
    "calpha": "C(α)",
    "calpha_psd": "C(α) on the PSD cone",
    "calpha_one_sided": "the one-sided C(α)",
    "most_stringent": "the most stringent test",
    "calpha_as_printed": "C(α) as printed",
    "pesaran_yamagata_one_sided": "the one-sided PY test",
    **{
        test: f"the {test.replace('_', ' ')} test"
        for test in ("second_moment", "second_factorial_moment", "likelihood_ratio", "combined", "location", "scale")
    },
    "mixture_lr": "the mixture test",
}
CRITICAL = {
    "asymptotic": "asymptotic",
    "size_corrected": "size-corrected",
    "bootstrap": "bootstrap",
    "corrected": "cumulant-corrected",
}
MEASURE_HEADINGS = {
    "rate": "Rate",
    "critical_value": "Critical value",
    "truth": "Truth",
    "bias": "Bias",
    "rmse": "RMSE",
    "coverage": "Coverage",
    "failed": "Failed",
    **dict.fromkeys(["mcse", "bias_mcse", "rmse_mcse", "coverage_mcse"], "MC s.e."),
}
AXES = {
    "h": "Heterogeneity, h",
    "N": "Sample size, N",
    "T": "Periods, T",
    "level": "Nominal level",
    "k": "Regressors, k",
    "angle": "Angle, in degrees",
    "errors": "Errors",
    "share": "Share of the rare group",
    LIMIT: "Quantile of the limit law",
    SIZE: "True size",
}
DESIGNS = {
    "binomial": "Binomial, random intercept",
    "hazard_exponential": "Exponential hazard",
    "hazard_weibull": "Weibull hazard",
    "location_scale": "Location and scale",
    "panel_normal": "Panel slopes",
    "panel_two_point": "Panel slopes, two-point law",
    "poisson_groups": "Poisson, group effect",
    "poisson_multiplicative": "Poisson, λ₀(1 + V)",
    "poisson_power": "Poisson, λ₀ + k(λ₀)V",
    "poisson_slopes": "Poisson, random slopes",
    "poisson_sqrt": "Poisson, λ₀ + V √λ₀",
    "slopes_normal": "Regression slopes",
    "slopes_two_group": "Regression, two groups",
    "skew_normal": "Skew-normal",
    "frontier": "Stochastic frontier",
    "from_data": "The data's own design",
}
VALUES = {
    "errors": {
        "t": "t₅",
        "ar2": "AR(2)",
        "ma1": "MA(1)",
        "autocorrelated": "AR(1)",
        "autocorrelated_heteroskedastic": "AR(1), heterosk.",
        "autocorrelated_scaled": "AR(1), scaled",
        "uneven_autocorrelation": "uneven AR(1)",
    },
    "factors": {"cce": "CCE"},
    "mixing": {
        "two_point": "two-point",
        "two_point_mirrored": "mirrored two-point",
        "two_group": "two-group",
        "heavy_tailed": "t₅",
        "rare": "rare-group",
    },
}
# How a setting reads by itself: a pattern for its value, or what true and false say.
SETTINGS: dict[str, str | tuple[str, str]] = {
    "level": "{} level",
    "critical": "{} critical value",
    **{
        axis: f"{{}} {axis}"
        for axis in ("errors", "mixing", "slopes", "effects", "bootstrap", "baseline", "form", "cone")
    },
    "direction": "rare group {}",
    "rho": "ρ = {}",
    "slope": "β₁ = {}",
    "intercept": "β₀ = {}",
    "design_seed": "design draw {}",
    "correlated": ("with cross terms", "without cross terms"),
    "studentize": ("studentized", "not studentized"),
    "fixed_design": ("fixed design", "design redrawn"),
    "robust": ("robust", "default"),
}


def value_label(column: str, value: Any) -> str:
    if column == "level":
        return f"{100 * value:g}%"
    if isinstance(value, float) and not value.is_integer():
        return f"{value:.4g}"
    names = {"test": TESTS, "estimator": {}, "critical": CRITICAL, **VALUES}.get(column)
    if names is None:
        return as_label(value)
    return names.get(value, as_label(value).replace("_", " "))


def as_heading(name: str) -> str:
    """Only its first letter changes, so that PY stays PY."""
    return name[:1].upper() + name[1:].replace("_", " ")


def name_of_test(test: str) -> str:
    """A test's name as it stands within a sentence."""
    return IN_SENTENCES.get(test, f"the {value_label('test', test)} test")


def setting_label(column: str, value: Any) -> str:
    """A value that must stand without its column's heading."""
    text = value_label(column, value)
    form = SETTINGS.get(column, column.replace("_", " ") + " = {}")
    if isinstance(form, str):
        return form.replace("{}", text)
    if_true, if_false = form
    return if_true if text == "true" else if_false


def design_label(stored: Stored, dgp: str, as_labelled: bool = True) -> str:
    """A label holds only while none of the design's own parameters has changed."""
    label = stored.config["dgps"][dgp].get("label")
    changed = set(stored.manifest.get("changed", ()))
    altered = (changed & set(stored.manifest["designs"][dgp])) - SIZES
    if label and (dgp not in DESIGNS or (as_labelled and not altered)):
        return str(label)
    return DESIGNS.get(dgp, as_heading(dgp))


def shown(stored: Stored, tests: Sequence[str] = ()) -> pd.DataFrame:
    """The rows of the kinds of critical value that the study shows.

    By default that is the first kind that all its tests have, and the corrected p-values if it asked for them.
    """
    table = stored.table[stored.table["test"].isin(tests)] if tests else stored.table
    wanted = stored.config["show"] or kind_of(stored).shows
    kinds = [kind for kind in wanted if kind in stored.config["critical"]]
    fullest = table.groupby("critical", sort=False)["test"].nunique().idxmax()
    return table[table["critical"].isin(kinds or [fullest, "corrected"])]


def main_level(rows: pd.DataFrame) -> float:
    """The level nearest 5%."""
    return float(min(rows["level"], key=lambda level: abs(level - USUAL_LEVEL)))


def apart_from_h(stored: Stored) -> list[str]:
    return [axis for axis in stored.axes if axis != "h"]


def by_design(table: pd.DataFrame, axes: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame, list[str]]]:
    """Each design's name, its rows, and the axes that it has."""
    for dgp, rows in table.groupby("dgp", sort=False):
        yield str(dgp), rows, [axis for axis in axes if rows[axis].notna().any()]


def matching(rows: pd.DataFrame, wanted: Mapping[str, Any], hidden: Collection[str] = ()) -> pd.DataFrame:
    """The rows that have, in each of these columns, this value or one of this list. Numbers agree to 12 digits."""
    is_kept = pd.Series(True, index=rows.index)
    for column, values in wanted.items():
        check_choice("column of these results", column, [name for name in rows if name not in hidden])
        labels = rows[column].map(as_label)
        is_one_value = as_label(values) in set(labels)  # an axis's value may itself be a tuple
        listed = [as_label(value) for value in ([values] if is_one_value else as_list(values))]
        for label in listed:
            if label not in set(labels):
                raise CalphaError(f"no row has {column}={label}; its values are {listing(labels.unique(), most=12)}")
        is_kept &= labels.isin(listed)
    if not is_kept.any():
        raise CalphaError(f"no row has all of {', '.join(f'{key}={as_label(value)}' for key, value in wanted.items())}")
    return rows[is_kept]


def varying(rows: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    return [column for column in columns if rows[column].nunique() > 1]


def groups(rows: pd.DataFrame, columns: Sequence[str]) -> list[tuple[tuple[Any, ...], pd.DataFrame]]:
    """The rows by their values in ``columns``, in order of appearance. No columns give one group."""
    return list(rows.groupby(list(columns), sort=False)) if columns else [((), rows)]


def curves(stored: Stored, table: pd.DataFrame) -> Iterator[tuple[str, dict[str, Any], pd.DataFrame]]:
    """Each set of cells that differ only in h: its design, its other axes, and its rows."""
    for dgp, of_design, axes in by_design(table, apart_from_h(stored)):
        for values, rows in groups(of_design, axes):
            yield dgp, dict(zip(axes, values, strict=True)), rows


def constants(rows: pd.DataFrame, columns: Sequence[str]) -> str:
    """The settings that all the rows share."""
    shared = [column for column in columns if rows[column].notna().all() and rows[column].nunique() == 1]
    return ", ".join(setting_label(column, rows[column].iloc[0]) for column in shared)
