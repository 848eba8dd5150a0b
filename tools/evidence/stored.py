"""Reading the stored results, and writing their figures as Markdown."""

from functools import cache
from pathlib import Path

import pandas as pd

from sims.reports.markup import number
from sims.storage import store

ROOT = Path(__file__).resolve().parents[2]
RESULTS = ROOT / "results"
TEST_NAMES = {
    "calpha": "C(α)",
    "pesaran_yamagata": "PY",
    "pesaran_yamagata_one_sided": "PY, one-sided",
    "information_matrix": "IM",
    "second_moment": "second moment",
    "second_factorial_moment": "second factorial moment",
    "dean_lawless": "Dean-Lawless",
    "likelihood_ratio": "likelihood ratio",
    "mixture_lr": "mixture",
    "combined": "combined",
    "point_optimal": "point-optimal",
    "power_bound": "bound",
}


@cache
def study(name):
    return store.load(RESULTS, name)


def rows(name, query="h >= 0"):
    """Those of a CSV file in results/ that meet the query. A design's `label` is that of the study's config."""
    found = pd.read_csv(RESULTS / f"{name}.csv").query(query)
    if found.empty:
        raise LookupError(f"results/{name}.csv has no row where {query}")
    designs = study(name.removesuffix("_differences")).config["dgps"]
    return found.assign(
        label=found.dgp.map(lambda dgp: designs[dgp].get("label") or f"`{dgp}`"),
        model=found.dgp.map(lambda dgp: designs[dgp].get("model")),
    )


def counts(name):
    """What one of the tools beside this package has counted."""
    return pd.read_csv(RESULTS / f"checks/{name}.csv")


def spread(frame, down, across, values="rate"):
    """A value for each pair of keys, in the order of the file. Two values for one pair are an error."""
    wide = frame.pivot(index=down, columns=across, values=values)
    return wide.reindex(index=frame.set_index(down).index.unique(), columns=frame.set_index(across).index.unique())


def table(header, body):
    lines = [header, ["---"] * len(header), *body]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def frame_table(frame, stub, form=".3f", names=TEST_NAMES):
    """A frame as a table. ``stub`` heads its index, ``names`` its columns, and a missing entry stays empty."""

    def entry(value):
        return value if isinstance(value, str) else number(value, form)

    body = []
    for key, values in frame.iterrows():
        keys = key if isinstance(key, tuple) else (key,)
        body.append([*keys, *map(entry, values)])
    return table([*stub, *(names.get(column, column) for column in frame.columns)], body)


def source(name, shown):
    """A line to stand under a table: where its rows come from, and how precise they are."""
    file = f"{name}.md" if (RESULTS / f"{name}.md").exists() else f"{name}.csv"
    return (
        f"From [`study={name}`](../../results/{file}), with {study(name).replications} replications a cell. "
        f"Standard errors are at most {shown.mcse.max():.3f}."
    )


def paragraphs(*texts):
    return "\n\n".join(texts)
