"""Uploaded files: how to read one, and what was found in it."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from schemas.base import Reply, Spec


class ReadOptions(Spec):
    """Each settles one thing that is otherwise detected from the content."""

    encoding: str | None = Field(None, max_length=40, description="Such as `utf-8`, `cp1252` or `shift_jis`.")
    delimiter: Literal["comma", "semicolon", "tab", "pipe", "whitespace", "none"] | None = Field(
        None, description="What separates a table's cells; `none` for a single column."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark. The other one may separate thousands."
    )
    header: bool | None = Field(None, description="Whether a table's first row holds names.")
    skip: int | None = Field(None, ge=0, description="How many lines stand above a table.")
    comments: bool | None = Field(None, description="Whether a line that begins with `#` is a comment.")
    blank_rows: Literal["skip", "missing"] = Field(
        "skip", description="Whether a blank row inside a table is left out, or is a row of missing values."
    )
    dates: Literal["dmy", "mdy", "text"] | None = Field(
        None, description="Whether 01/02/2024 has the day or the month first; `text` leaves dates as written."
    )
    sheet: str | None = Field(None, max_length=200, description="A workbook's sheet, by name.")
    order: Literal["row", "column"] | None = Field(
        None, description="Whether `structure(...)` lists an array by row (BUGS) or by column (R)."
    )


class UploadOptions(ReadOptions):
    name: str | None = Field(
        None, max_length=200, pattern=r"^[^\x00-\x1f]*$", description="By default, a multipart file's name."
    )


class ColumnInfo(Reply):
    type: Literal["number", "text"]
    shape: list[int]
    missing: int
    labels: dict[str, str] | None = Field(
        None,
        description="By code: a factor's levels, or the value labels of a column of numbers.",
        exclude_if=lambda value: value is None,
    )


class DatasetContents(Reply):
    columns: list[str]
    details: dict[str, ColumnInfo]
    notes: list[str] = Field(description="What was detected, and anything that was left out.")


class DatasetInfo(DatasetContents):
    id: str
    name: str | None
    created_at: datetime


class DatasetList(Reply):
    datasets: list[DatasetInfo]
    next_cursor: str | None
