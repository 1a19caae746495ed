"""A dataset as stored: the length of a JSON header, the header, then numbers as little-endian float64."""

import json
import math

import numpy as np

from schemas.datasets import ColumnInfo, DatasetContents
from services.datasets.dataset import Dataset, is_text, missing_in, text_column

WORD = 8


def encode(dataset: Dataset) -> bytes:
    columns = [
        {"name": name, "shape": column.shape, "text": column.ravel().tolist() if is_text(column) else None}
        for name, column in dataset.columns.items()
    ]
    contents = {"version": 1, "columns": columns, "notes": dataset.notes, "codings": dataset.codings}
    header = json.dumps(contents).encode()
    header += b" " * (-len(header) % WORD)  # keeps the numbers aligned
    numbers = [
        np.ascontiguousarray(each, "<f8").data for each in dataset.columns.values() if not is_text(each)
    ]
    return b"".join([len(header).to_bytes(WORD, "little"), header, *numbers])


def decode(content: bytes) -> Dataset:
    """The numeric columns are read-only views of `content`."""
    offset = WORD + int.from_bytes(content[:WORD], "little")
    header = json.loads(content[WORD:offset])
    columns = {}
    for column in header["columns"]:
        if column["text"] is None:
            flat = np.frombuffer(content, "<f8", math.prod(column["shape"]), offset)
            offset += flat.nbytes
        else:
            flat = text_column(column["text"])
        columns[column["name"]] = flat.reshape(column["shape"])
    codings = {
        name: {int(code): label for code, label in coding.items()}
        for name, coding in header.get("codings", {}).items()
    }
    return Dataset(columns, header["notes"], codings)


def describe(dataset: Dataset) -> DatasetContents:
    details = {
        name: ColumnInfo(
            type="text" if is_text(column) else "number",
            shape=list(column.shape),
            missing=int(missing_in(column).sum()),
            labels={str(code): label for code, label in dataset.codings.get(name, {}).items()} or None,
        )
        for name, column in dataset.columns.items()
    }
    return DatasetContents(columns=list(details), details=details, notes=dataset.notes)
