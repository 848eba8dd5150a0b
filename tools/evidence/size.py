"""The figures of docs/evidence/size.md."""

import pandas as pd

from sims.reports.markup import span
from tools.evidence.stored import RESULTS, frame_table, paragraphs, rows, source, spread, study, table

TOO_OFTEN = 0.08  # a size above this is bold
INDEPENDENT_LAWS = {
    "normal": "the model's own",
    "t": "t₅",
    "heteroskedastic": "heterosk.",
    "falling_variance": "falling variance",
    "overdispersed": "overdispersed rows",
    "common_factor": "common factor",
}
PERSISTENT_LAWS = {
    "autocorrelated": "AR(1)",
    "autocorrelated_heteroskedastic": "AR(1), heterosk.",
    "autocorrelated_scaled": "AR(1), scaled",
    "uneven_autocorrelation": "uneven AR(1)",
    "ar2": "AR(2)",
    "ma1": "MA(1)",
}
LAWS = INDEPENDENT_LAWS | PERSISTENT_LAWS
LIKE_A_SLOPE = ["falling_variance", "autocorrelated_scaled"]
# The study of each table, and its cells.
TABLES = {
    "panels": ("placebo", f"model == 'panel' and errors not in {list(PERSISTENT_LAWS)}"),
    "persistent_panels": ("placebo", f"model == 'panel' and errors in {list(PERSISTENT_LAWS)}"),
    "regressions": ("placebo", "model in ['regression', 'location-scale']"),
    "counts_and_spells": ("placebo", "model in ['poisson', 'binomial', 'hazard']"),
    "fits_and_fixed_effects": ("everyday_size", "model != 'hazard'"),
    "frailty": ("everyday_size", "model == 'hazard'"),
    "cox": ("grouped_size", "model == 'hazard'"),
    "random_intercept": ("grouped_size", "model == 'regression'"),
    "crossed_effects": ("grouped_size", "model == 'poisson'"),
}
MODELS = {"poisson": "Poisson", "regression": "regression", "location-scale": "location and scale", "panel": "panel"}
AIMS = {0.05: (0.04, 0.06), 0.01: (0.006, 0.014)}  # for a corrected size


def beside_the_default(name):
    """The rows of robust=True, with the size of the default call in the column `default`."""
    every = rows(name).fillna({"errors": "normal", "baseline": ""})
    cell = [key for key in ("dgp", "baseline", "errors") if key in every]
    # Where robust=True keeps the statistic, a study has no other rows, and its asymptotic ones are the default's.
    default = every.query("critical == 'asymptotic'").sort_values("robust").drop_duplicates(cell)
    robust = every.query("robust and critical == 'bootstrap'")
    return robust.merge(default[[*cell, "rate"]].rename(columns={"rate": "default"}), on=cell)


def robust(name):
    of_study, cells = TABLES[name]
    shown = beside_the_default(of_study).query(cells)
    entries = shown.rate.map("{:.3f}".format)
    entries = entries.where(shown.rate <= TOO_OFTEN, "**" + entries + "**")
    shown = shown.assign(entry=entries + shown.default.map(" ({:.3f})".format))
    if name == "frailty":
        shown["errors"] = shown.baseline.str.title() + shown.errors.map({"normal": "", "bathtub": ", under a bathtub"})
    sizes = spread(shown, "label", "errors", "entry")
    if len(sizes.columns) == 1:
        sizes.columns = ["size"]
    return paragraphs(frame_table(sizes, ["regressors"], names=LAWS), source(of_study, shown))


def placebo_in_all():
    sizes = beside_the_default("placebo")
    can_be_told = sizes[~sizes.errors.isin(LIKE_A_SLOPE)]
    return (
        f"Over these {len(sizes)} entries the mean size is {sizes.rate.mean():.3f}, against {sizes.default.mean():.3f} "
        f"by default, and {(sizes.rate > TOO_OFTEN).sum()} are bold. Without the falling variance and the scaled "
        f"AR(1), which no test can tell from a random slope, it is {can_be_told.rate.mean():.3f}."
    )


def mixture():
    shown = rows("mixture_size")
    return paragraphs(frame_table(spread(shown, "label", "test"), ["regressors"]), source("mixture_size", shown))


def misses(corrected_rows):
    """The designs whose corrected size is outside an aim."""
    missed = set()
    for level, (low, high) in AIMS.items():
        own = corrected_rows.query(f"critical == 'corrected' and level == {level}")
        missed |= set(own.dgp[~own.rate.between(low, high)])
    return missed


def corrected():
    real, paper = rows("corrected_size"), rows("corrected_paper", "test == 'calpha'")
    names, has_missed = real.model.map(MODELS), real.dgp.isin(misses(real))
    real["name"] = names.where(~has_missed, names + ", " + real.label)
    real = pd.concat([real[~has_missed], real[has_missed]])
    paper["name"] = paper.dgp.str.partition("_")[0].map(
        {"poisson": "the paper's counts", "slopes": "its regression", "panel": "its panel"}
    )
    body = []
    for name, own in pd.concat([real, paper]).groupby("name", sort=False):
        line = [name, len(own.query("level == 0.05 and critical == 'corrected'"))]
        for level, form in {0.05: ".3f", 0.01: ".3f", 0.001: ".4f"}.items():
            sizes = own[own.level == level].groupby("critical").rate
            with_it, by_default = sizes.get_group("corrected"), sizes.get_group("asymptotic")
            line.append(f"{span(with_it, form)} ({span(by_default, form)})")
        body.append(line)
    header = ["regressors", "designs", "at 5%", "at 1%", "at 0.1%"]
    return paragraphs(table(header, body), source("corrected_size", real), source("corrected_paper", paper))


def whole_bootstrap():
    shown = rows("bootstrap_size", "h == 0 and test == 'calpha'")
    designs, body = study("bootstrap_size").config["dgps"], []
    shown["bootstrap"] = shown.bootstrap.fillna(shown.dgp.map(lambda dgp: designs[dgp].get("bootstrap", "parametric")))
    shown["errors"] = shown.errors.fillna("normal").map(LAWS)
    for (errors, kind), own in shown.groupby(["errors", "bootstrap"], sort=False):
        sizes = own.groupby("critical").rate
        spans = [span(sizes.get_group(critical)) for critical in ("asymptotic", "bootstrap")]
        body.append([errors, kind, sizes.size()["bootstrap"], *spans])
    header = ["errors", "bootstrap", "cells", "asymptotic size", "bootstrap size"]
    return paragraphs(table(header, body), source("bootstrap_size", shown))


def surfaces():
    formulas = pd.read_csv(RESULTS / "surfaces_surfaces.csv")
    failed = formulas[formulas["p of the fit"] < 0.01]
    named = "; ".join(f"`{row.test}` at {row.level:.0%} in `{row.dgp}`" for row in failed.itertuples())
    return (
        f"Of the {len(formulas)} formulas, {len(formulas) - len(failed)} pass their test of fit at 1%, from "
        f"{study('surfaces').replications} replications a cell. Those that fail: {named or 'none'}."
    )
