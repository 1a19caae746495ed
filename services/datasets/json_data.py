"""JSON: an object of arrays, a list of records (or one to a line), rows, or what pandas writes."""

import json
import re
import sys
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.datasets import ReadOptions
from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import Limits
from services.datasets.cells import as_cell, interpret
from services.datasets.dataset import MATRIX, Columns, default_name, text_column
from services.datasets.sizes import check_cells, check_columns

SPACE = re.compile(r"\s*")
MAX_DIMENSIONS = 32


def read_json(text: str, limits: Limits, options: ReadOptions, notes: list[str]) -> Columns:
    notes.append("Format: JSON.")
    named = _by_name(_parse(text, limits), limits)
    check_columns(len(named))
    arrays = {name: _array(name, values, limits) for name, values in named.items()}
    check_cells(sum(array.size for array in arrays.values()), limits)
    written = {name: array.ravel() for name, array in arrays.items() if array.dtype.kind == "T"}
    for name, column in interpret(written, options, notes).items():
        arrays[name] = column.reshape(arrays[name].shape)
    return arrays


def unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An `object_pairs_hook` that refuses to let one value quietly replace another."""
    document: dict[str, Any] = {}
    for key, value in pairs:
        if key in document:
            raise InvalidInput(f"the name {key[:80]!r} is given twice")
        document[key] = value
    return document


def _parse(text: str, limits: Limits) -> Any:
    decoder, documents, end = json.JSONDecoder(object_pairs_hook=unique_keys), [], 0
    try:
        while (space := SPACE.match(text, end)) and space.end() < len(text):
            document, end = decoder.raw_decode(text, space.end())
            documents.append(document)
        if re.search(r"\\u[dD]", text):
            json.dumps(documents, ensure_ascii=False).encode()  # fails on half a surrogate pair
    except RecursionError:
        raise LimitExceeded("the JSON is nested too deeply", "max_nesting", limits.max_nesting) from None
    except ValueError as error:
        raise InvalidInput(f"the file begins like JSON, but is not valid: {error}") from None
    return documents[0] if len(documents) == 1 else documents


def _by_name(document: Any, limits: Limits) -> dict[str, Any]:
    match document:
        case {"columns": [str(), *_] as names, "data": [list(), *_] as rows}:
            return _from_rows(names, rows)
        case {"data": [dict(), *_] as records} if document.keys() <= {"data", "schema"}:
            return _from_records(records, limits)
        case dict() if document and all(isinstance(each, dict) for each in document.values()):
            return _from_indexed(document)
        case dict():
            return document
        case [dict(), *_]:
            return _from_records(document, limits)
        case [[str(), *_] as names, _, *_] if all(isinstance(name, str) for name in names):
            return _from_rows(names, document[1:])
        case [list(), *_]:
            return {MATRIX: document}
    return {default_name(0): document}


def _from_rows(names: list[Any], rows: list[Any]) -> dict[str, Any]:
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(names):
            raise InvalidInput(f"row {number} is not a list of {len(names)} values, one for each name")
    return unique_keys([(str(name), [row[i] for row in rows]) for i, name in enumerate(names)])


def _from_records(records: list[Any], limits: Limits) -> dict[str, Any]:
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InvalidInput(f"row {number} is not an object, as row 1 is")
    names = dict.fromkeys(chain.from_iterable(records))
    check_cells(len(names) * len(records), limits)
    return {name: [record.get(name) for record in records] for name in names}


def _from_indexed(document: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """pandas' default: {column: {row number: value}}."""
    index = list(next(iter(document.values())))
    if not all(map(str.isdigit, index)) or any(column.keys() != set(index) for column in document.values()):
        raise InvalidInput(f"{next(iter(document))[:80]!r} holds an object, where a value or a list belongs")
    return {name: [column[row] for row in index] for name, column in document.items()}


def _array(name: str, values: Any, limits: Limits) -> NDArray[Any]:
    shape: list[int] = []
    flat = [values]
    while flat and isinstance(flat[0], list):
        if len(shape) == min(limits.max_nesting, MAX_DIMENSIONS):
            raise InvalidInput(f"{name!r} is nested too deeply: an array has at most {len(shape)} dimensions")
        for number, row in enumerate(flat, 1):
            if not isinstance(row, list) or len(row) != len(flat[0]):
                raise InvalidInput(
                    f"{name!r} is ragged: row {number} is not a list of {len(flat[0])}, as row 1 is"
                )
        shape.append(len(flat[0]))
        flat = list(chain.from_iterable(flat))
    types = set(map(type, flat))
    if types & {list, dict}:
        number = next(n for n, value in enumerate(flat, 1) if isinstance(value, list | dict))
        raise InvalidInput(f"entry {number} of {name!r} is a list or object, where a single value belongs")
    if str in types:
        return text_column([as_cell(value) for value in flat]).reshape(shape)
    try:
        return np.array(flat, dtype=float).reshape(shape)
    except OverflowError:
        number = next(n for n, value in enumerate(flat, 1) if value and abs(value) > sys.float_info.max)
        raise InvalidInput(f"entry {number} of {name!r} is too large to be a finite number") from None
