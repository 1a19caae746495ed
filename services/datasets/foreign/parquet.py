"""Parquet files, through pyarrow."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from schemas.datasets import ReadOptions
from schemas.settings import Limits
from services.datasets.dataset import ROW_NAMES, Dataset
from services.datasets.foreign.typed import TypedColumns
from services.datasets.sizes import check_bytes, check_cells, check_columns

PANDAS_INDEX = "__index_level_0__"


def read_parquet(content: bytes, limits: Limits, options: ReadOptions) -> Dataset:
    file = pq.ParquetFile(pa.BufferReader(content))
    declared, fields = file.metadata, list(file.schema_arrow)
    groups = [declared.row_group(index) for index in range(declared.num_row_groups)]
    check_columns(len(fields))
    check_cells(len(fields) * max(declared.num_rows, sum(group.num_rows for group in groups)), limits)
    check_bytes(sum(group.total_byte_size for group in groups), limits)
    columns = TypedColumns(limits)
    for field in fields:
        if pa.types.is_nested(field.type):
            columns.leave_out(field.name, "a column of lists or records")
    flat = [field for field in fields if not pa.types.is_nested(field.type)]
    # As dictionaries, so that a long text repeated in every row is measured before it is copied.
    texts = [field.name for field in flat if _is_text(field.type)]
    table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=texts).read(
        list(dict.fromkeys(field.name for field in flat)), use_threads=False
    )
    factors = {field.name for field in flat if pa.types.is_dictionary(field.type)}
    for name, column in zip(table.column_names, table.columns, strict=True):
        _add(columns, ROW_NAMES if name == PANDAS_INDEX else name, column.combine_chunks(), name in factors)
    return columns.dataset


def _is_text(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _add(columns: TypedColumns, name: str, column: Any, is_factor: bool) -> None:
    kind = column.type
    if pa.types.is_dictionary(kind) and _is_text(kind.value_type):
        codes = column.indices.cast(pa.int64()).fill_null(-1).to_numpy() + 1
        columns.add_levels(name, codes, column.dictionary.to_pylist(), is_factor)
    elif pa.types.is_integer(kind):
        missing = column.is_null().to_numpy(zero_copy_only=False)
        columns.add_numbers(name, np.ma.masked_array(column.fill_null(0).to_numpy(), missing))
    elif pa.types.is_floating(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind):
        columns.add_numbers(name, column.cast(pa.float64()).to_numpy(zero_copy_only=False))
    elif pa.types.is_decimal(kind):  # by way of text, which rounds correctly
        columns.add_numbers(name, column.cast(pa.string()).cast(pa.float64()).to_numpy(zero_copy_only=False))
    elif pa.types.is_timestamp(kind):
        if kind.tz:
            columns.note(f"The times in column {name!r} are given in UTC.")
        columns.add_cells(name, column.cast(pa.timestamp("us"), safe=False).to_pylist())
    elif pa.types.is_date(kind) or pa.types.is_time(kind) or _is_text(kind):
        columns.add_cells(name, column.to_pylist())
    else:
        columns.leave_out(name, f"of type {kind!s:.60}")
