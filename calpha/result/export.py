"""Writing a result's rows to a file that R, Stata or a spreadsheet reads."""

import re
from pathlib import Path

import pandas as pd

from calpha.display.spreadsheets import harmless
from calpha.errors import CalphaError, system_errors
from calpha.files import replacing

SEPARATORS = {".csv": ",", ".tsv": "\t"}


def check_format(path: Path) -> None:
    if path.suffix.lower() not in (*SEPARATORS, ".parquet"):
        raise CalphaError(f"--save-data writes .csv, .tsv or .parquet, not {path.name!r}")


def save_data(data: pd.DataFrame, path: Path) -> None:
    """A file's own row numbers become the column "row". A failure leaves an earlier file as it was."""
    if not any(data.index.names):
        data = data.rename_axis("row (of the file)" if "row" in data else "row")
    data = data.reset_index()
    with system_errors(f"cannot write the data to {path}"), replacing(path) as written:
        if separator := SEPARATORS.get(path.suffix.lower()):
            _as_text(data).to_csv(written, sep=separator, index=False)
        else:
            mixed = [name for name, column in data.items() if column.dtype == object]
            data.astype(dict.fromkeys(mixed, "string")).to_parquet(written, index=False)


def _as_text(data: pd.DataFrame) -> pd.DataFrame:
    words = {name: column.map(_harmless) for name, column in data.items() if column.dtype.kind == "O"}
    return pd.DataFrame({_harmless(name): words.get(name, column) for name, column in data.items()})


def _harmless(cell: object) -> object:
    """Text that a spreadsheet will not run. A signed number is no formula."""
    if isinstance(cell, str) and not re.fullmatch(r"[-+][\d.]+", cell):
        return harmless(cell)
    return cell
