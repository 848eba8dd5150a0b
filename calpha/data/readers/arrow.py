"""Parquet files, and frames of other libraries that hand over their columns as Arrow."""

import pandas as pd
import pyarrow as pa

from calpha.data.readers.cells import Cells


def to_frame(source: object) -> pd.DataFrame:
    """Whole numbers stay whole beside a null, since a float cannot hold a long identifier."""
    table = source if isinstance(source, pa.Table) else pa.table(source)
    for j, column in enumerate(table.schema):  # polars' text types, which older pandas cannot convert
        if column.type == pa.string_view():
            table = table.set_column(j, column.name, table[j].cast(pa.large_string()))
        elif pa.types.is_dictionary(column.type):
            values = pa.large_string() if column.type.value_type == pa.string_view() else column.type.value_type
            table = table.set_column(
                j, column.name, table[j].cast(pa.dictionary(pa.int32(), values, column.type.ordered))
            )
    frame: pd.DataFrame = table.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}.get)
    return frame


def read_parquet(content: bytes) -> Cells:
    from pyarrow import parquet

    frame = to_frame(parquet.ParquetFile(pa.BufferReader(content)).read())
    return Cells(frame if any(frame.index.names) else frame.set_axis(range(1, len(frame) + 1)), typed=True)
