"""Tables that are already in memory: pandas and polars frames, Arrow tables, and dicts of columns."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from calpha.data.readers.arrow import EVERYTHING, to_frame
from calpha.data.readers.cells import Wanted
from calpha.errors import CalphaError


def as_frame(data: object, wanted: Wanted = EVERYTHING) -> pd.DataFrame | None:
    """None if ``data`` is no table."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return _from_mapping(data, wanted)
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):  # polars' lazy frame
        data = data.collect()
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):
        return to_frame(data, wanted)
    return None


def _from_mapping(data: Mapping[Any, Any], wanted: Wanted) -> pd.DataFrame:
    """The model's columns alone decide what the rows are. Another entry is kept if it fits them."""
    used = {name: column for name, column in data.items() if wanted.everything or str(name) in wanted.names}
    try:
        frame = pd.DataFrame(used or data)
    except ValueError as error:
        raise CalphaError(f"the columns of `data` do not make a table: {error}") from None
    columns = dict(frame.items())
    for name, column in data.items():
        with suppress(TypeError, ValueError):
            if name not in columns:
                columns[name] = pd.Series(column, frame.index)
    return pd.DataFrame(columns, copy=False)
