"""Stored results: `<study>.csv` and its manifest `<study>.json`."""

import csv
import io
import json
import platform
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy

import calpha
from calpha.display.spreadsheets import harmless
from calpha.errors import CalphaError, one_line
from sims.designs.base import Design
from sims.designs.handling import describe
from sims.designs.values import as_label, as_words
from sims.study import ESTIMATE_COLUMNS, Cell, Study, grids_of, own_column

FORMAT_VERSION = 1
DIFFERENCES, ESTIMATES, BY_LEVEL = "_differences.csv", "_estimates.csv", "_by_level.csv"
# A study has each of these files if its config has that key.
FURTHER_FILES = {DIFFERENCES: "baseline", ESTIMATES: "estimators", BY_LEVEL: "by_level"}
Row = Mapping[str, Any]
MEASURES = ["critical_value", "rate", "mcse", "replications", "failed"]
MORE_MEASURES = ["failed_reference", "critical_lower", "critical_upper", "predicted"]
BY_LEVEL_MEASURES = ["rate", "mcse", "failed", "failed_reference"]
DECIMALS = 6  # far below the Monte Carlo error, and far above the rounding of any one processor
DIGITS = 7  # of an estimator's results, which may be on any scale
_NUMBER = r"-?\d+(\.\d+)?(e[+-]\d+)?"  # as `as_label` writes one


@dataclass(frozen=True)
class Stored:
    """A study's tidy table and manifest. In an axis's column, NaN means that the design has no such axis."""

    table: pd.DataFrame
    manifest: Mapping[str, Any]
    files: Mapping[str, str]
    differences: pd.DataFrame | None = None
    estimates: pd.DataFrame | None = None
    by_level: pd.DataFrame | None = None

    @property
    def name(self) -> str:
        return str(self.manifest["study"])

    @property
    def config(self) -> Mapping[str, Any]:
        return dict(self.manifest["config"])

    @property
    def axes(self) -> list[str]:
        return list(self.manifest["axes"])

    @property
    def about(self) -> list[Mapping[str, Any]]:
        """For each curve on a user's data, what is known of those data."""
        return list(self.manifest.get("about", ()))

    @property
    def text_axes(self) -> set[str]:
        return _text_axes(self.manifest)

    @property
    def cells(self) -> pd.DataFrame:
        """Each one's design and axes."""
        rows = self.table if len(self.table) or self.estimates is None else self.estimates
        return rows[["dgp", *self.axes]].drop_duplicates()

    @property
    def replications(self) -> str:
        """A cell's, in words. They differ between the cells of a study that aims at a precision."""
        counts = self.table["replications"]
        if counts.empty and self.estimates is not None:
            counts = self.estimates["replications"]
        least, most = int(counts.min()), int(counts.max())
        return f"{most:,}" if least == most else f"{least:,} to {most:,}"

    def column(self, name: str) -> str:
        return own_column(name, self.axes)

    def rows(self, **values: object) -> pd.DataFrame:
        """Those of the table that have these values in these columns."""
        matches = [self.table[column] == value for column, value in values.items()]
        return self.table[np.logical_and.reduce(matches)]


def record(
    study: Study,
    cells: Sequence[Cell],
    rates: Iterable[Row],
    differences: Sequence[Row],
    estimates: Iterable[Row],
    by_level: Sequence[Row] = (),
) -> dict[str, str]:
    """A study's files by their ending: the table, its manifest, and any of the FURTHER_FILES."""
    labels = ["dgp", *study.axes, "test", "level", "critical"]
    manifest = _manifest(study, cells)
    if by_level:
        manifest["config"] = {**study.config, "by_level": True}
    files = {
        ".csv": _csv(labels, MEASURES + MORE_MEASURES, rates),
        ".json": json.dumps(_for_json(manifest), indent=1, ensure_ascii=False) + "\n",
    }
    if study.config.get("baseline"):
        files[DIFFERENCES] = _csv(labels, paired_measures(study.axes, differences), differences)
    if study.estimators:
        estimator, *measures = ESTIMATE_COLUMNS
        files[ESTIMATES] = _csv(["dgp", *study.axes, estimator], measures, estimates, rounded=_to_digits)
    if by_level:
        files[BY_LEVEL] = _csv(labels, BY_LEVEL_MEASURES, by_level)
    return files


def paired_measures(axes: Collection[str], rows: Iterable[Row] = ()) -> list[str]:
    """``failed`` is there only if some replication did."""
    measures = [own_column("difference", axes), "mcse"]
    return [*measures, "failed"] if any(row["failed"] for row in rows) else measures


def _manifest(study: Study, cells: Sequence[Cell]) -> dict[str, Any]:
    one_of_each_curve = {(cell.dgp, repr({**cell.axes, "h": 0})): cell for cell in cells}.values()
    equations, about, designs = {}, [], {}
    for cell in one_of_each_curve:
        description = describe(cell.design)
        equations[cell.dgp] = description.equations
        designs[cell.dgp] = {key: value for key, value in description.settings.items() if key not in cell.axes}
        if description.about:
            about.append({"dgp": cell.dgp, "axes": cell.axes, **description.about})
    return {
        "format_version": FORMAT_VERSION,
        "study": study.name,
        "command": study.command,
        "seed": study.seed,
        "versions": {
            "calpha": calpha.__version__,
            "numpy": np.__version__,
            "scipy": scipy.__version__,
            "python": platform.python_version(),
        },
        "platform": f"{platform.system()} {platform.machine()}",
        "axes": study.axes,
        "changed": study.changed,
        "equations": equations,
        "about": about,
        "designs": designs,
        "config": study.config,
    }


def _to_decimals(value: float) -> float:
    return round(value, DECIMALS)


def _to_digits(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def _csv(
    labels: list[str], measures: list[str], rows: Iterable[Row], rounded: Callable[[float], float] = _to_decimals
) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(labels + measures)
    for row in rows:
        numbers = [as_label(rounded(row.get(key, np.nan))) for key in measures]
        writer.writerow([_guarded(row.get(key)) for key in labels] + numbers)
    return text.getvalue()


def _for_json(value: Any) -> Any:
    """The value in JSON's own types. A class or function given in Python goes by the name that would import it."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, dict):
        return {as_words(key): _for_json(item) for key, item in value.items()}
    named = type(value) if isinstance(value, Design) else value
    if hasattr(named, "__qualname__") and hasattr(named, "__module__"):
        return f"{named.__module__}.{named.__qualname__}"
    return as_words(value)


def refuse_shared_files(studies: Iterable[Stored], folder: Path) -> None:
    """The paired differences of a study named a, and the table of one named a_differences, would be one file."""
    writers: dict[str, str] = {}
    for stored in studies:
        for file in (stored.name + ending for ending in stored.files):
            if writers.setdefault(file, stored.name) != stored.name:
                raise CalphaError(
                    f"the studies {stored.name} and {writers[file]} would both write {folder / file}; "
                    "rename one, or choose another folder"
                )


def _guarded(value: Any) -> str:
    return harmless(value) if isinstance(value, str) else as_label(value)


def to_csv(table: pd.DataFrame) -> str:
    """A table derived from stored results, spelt as they are."""
    return str(table.map(_guarded).to_csv(index=False, lineterminator="\n"))


def names(folder: Path) -> list[str]:
    """The studies stored in a folder."""
    return sorted(path.stem for path in folder.glob("*.json") if _is_manifest(path))


def _is_manifest(path: Path) -> bool:
    """The folder may hold other programs' JSON files too."""
    content = path.read_bytes() if path.is_file() else b""
    return b'"format_version"' in content and b'"study"' in content


def load(folder: Path, name: str) -> Stored:
    try:
        files = {ending: (folder / f"{name}{ending}").read_bytes().decode() for ending in (".csv", ".json")}
        for ending, key in FURTHER_FILES.items():
            path = folder / f"{name}{ending}"
            if path.exists() and json.loads(files[".json"])["config"].get(key):
                files[ending] = path.read_bytes().decode()
        return parse(files)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise CalphaError(f"cannot read the results of {name} in {folder}: {one_line(error)}") from None


def load_all(folder: Path) -> list[Stored]:
    """The studies of an output folder, of its results/ itself, or of each job of a multirun."""
    jobs = sorted((path for path in folder.glob("*") if path.name.isdecimal()), key=lambda path: int(path.name))
    if not jobs and (folder / "multirun.yaml").is_file():  # hydra.sweep.subdir has named the jobs
        jobs = sorted(path for path in folder.glob("*") if (path / "results").is_dir())
    places = [folder / "results", folder, *(job / "results" for job in jobs)]
    studies = [load(place, name) for place in places for name in names(place)]
    if not studies:
        raise CalphaError(f"{folder} holds no results; name the folder that a run wrote, or that of a multirun")
    return studies


def parse(files: Mapping[str, str]) -> Stored:
    """Keys that a manifest lacks are read as empty wherever they are used, so format 1 needs no migration."""
    manifest = json.loads(files[".json"])
    if manifest["format_version"] > FORMAT_VERSION:
        raise ValueError(f"they have format {manifest['format_version']}, which needs a later calpha")
    of_a_rate = ["test", "level", "critical"]
    table = _table(files[".csv"], manifest, [*of_a_rate, *MEASURES, *MORE_MEASURES])
    differences = estimates = by_level = None
    if DIFFERENCES in files and manifest["config"].get("baseline"):
        differences = _table(files[DIFFERENCES], manifest, [*of_a_rate, *paired_measures(manifest["axes"])])
    if ESTIMATES in files:
        estimates = _table(files[ESTIMATES], manifest, ESTIMATE_COLUMNS)
    if BY_LEVEL in files:
        by_level = _table(files[BY_LEVEL], manifest, [*of_a_rate, *BY_LEVEL_MEASURES])
    return Stored(table, manifest, files, differences, estimates, by_level)


def _text_axes(manifest: Mapping[str, Any]) -> set[str]:
    """The axes that the config gives as text. A CSV file cannot tell "1.10" from the number."""
    config, axes = manifest["config"], set()
    for design, grid in product(config["dgps"].values(), grids_of(config)):
        for axis, values in {**design.get("grid", {}), **grid}.items():
            listed = values if isinstance(values, list) else [values]
            if axis != "h" and any(isinstance(value, str) for value in listed):
                axes.add(axis)
    return axes


def _table(text: str, manifest: Mapping[str, Any], columns: Sequence[str]) -> pd.DataFrame:
    """``columns`` are those after the axes."""
    labels = ["dgp", *manifest["axes"], *(name for name in ("test", "critical", "estimator") if name in columns)]
    table = pd.read_csv(io.StringIO(text), dtype=dict.fromkeys(labels, str), keep_default_na=False, na_values="")
    table = table.rename(columns={"difference.1": "difference_"})  # earlier releases wrote it twice, for such an axis
    maybe_numbers = set(manifest["axes"]) - _text_axes(manifest)
    for label in labels:
        column = table[label].astype("string")
        if label in maybe_numbers and column.dropna().str.fullmatch(_NUMBER).all():
            table[label] = column.astype("Float64").astype(float)
        else:
            table[label] = table[label].str.removeprefix("'")
    return table[["dgp", *manifest["axes"], *columns]]


def as_stored(row: Row) -> dict[str, Any]:
    """A row's labels with the types that they have in a loaded table."""
    return {key: float(value) if type(value) in (int, float) else as_label(value) for key, value in row.items()}
