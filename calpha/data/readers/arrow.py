"""Parquet files, and frames of other libraries that hand over their columns as Arrow."""

from typing import Any

import pandas as pd
import pyarrow as pa

from calpha.data.readers.cells import Cells, Wanted

EVERYTHING = Wanted((), everything=True)


def to_frame(source: Any, wanted: Wanted = EVERYTHING) -> pd.DataFrame:
    """Whole numbers stay whole beside a null, since a float cannot hold a long identifier."""
    try:
        return _converted(source if isinstance(source, pa.Table) else pa.table(source))
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        # A type that pandas cannot hold may be in a column that the model does not use.
        names = source.column_names if hasattr(source, "column_names") else source.columns
        return _converted(pa.table(source.select(list(filter(wanted.includes, names)))))


def _converted(table: pa.Table) -> pd.DataFrame:
    for j, column in enumerate(table.schema):  # polars' text types, which older pandas cannot convert
        if column.type == pa.string_view():
            table = table.set_column(j, column.name, table[j].cast(pa.large_string()))
        elif pa.types.is_dictionary(column.type):
            values = pa.large_string() if column.type.value_type == pa.string_view() else column.type.value_type
            plain_type = pa.dictionary(pa.int32(), values, column.type.ordered)
            table = table.set_column(j, column.name, table[j].cast(plain_type))
        if _is_broken_text(table[j]):
            table = table.set_column(j, column.name, table[j].cast(pa.large_binary()))
    frame: pd.DataFrame = table.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}.get)
    return frame


def _is_broken_text(column: pa.ChunkedArray) -> bool:
    """Parquet does not check that its text is UTF-8, and pandas would find out only when it is looked at."""
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return False
    try:
        column.validate(full=True)
    except pa.ArrowInvalid:
        return True
    return False


def read_parquet(content: bytes, wanted: Wanted) -> Cells:
    from pyarrow import parquet

    frame = to_frame(parquet.ParquetFile(pa.BufferReader(content)).read(), wanted)
    if not any(frame.index.names):
        frame = frame.set_axis(range(1, len(frame) + 1))
    return Cells(frame, typed=True)
