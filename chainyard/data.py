"""A spec's `data` from arrays, data frames and files.

Numbers travel in the spec. Labels and named columns travel as datasets, from which results take their names.
"""

import io
import json
import os
import re
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chainyard.errors import ChainyardError
from chainyard.values import as_label, columns_of, levels_of, plain

Upload = Callable[[str, bytes], str]
"""Given a name and a file's content, returns the dataset's id."""

INFINITIES = ("Inf", "-Inf")
COMMENT = re.compile(r"#.*|//.*|/\*(?s:.*?)\*/")


def names_in(code: str) -> set[str]:
    return set(re.findall(r"[A-Za-z][\w.]*", COMMENT.sub(" ", code)))


def named_columns(data: Mapping[str, Any]) -> list[str]:
    """What a string, or a list of them, may stand for."""
    choices = [[each] if isinstance(each, str) else each for each in data.values()]
    return [name for each in choices if isinstance(each, list) for name in each if isinstance(name, str)]


def _cells(values: Any) -> Iterator[Any]:
    if isinstance(values, list):
        for each in values:
            yield from _cells(each)
    else:
        yield values


def _is_text(values: Any) -> bool:
    first = next((each for each in _cells(values) if each is not None), None)
    return isinstance(values, list) and isinstance(first, str) and first not in INFINITIES


def _numbers(values: Any) -> Any:
    """True and false are 1 and 0."""
    if isinstance(values, list) and isinstance(
        next((each for each in _cells(values) if each is not None), 0), bool
    ):
        return [_numbers(each) for each in values]
    return int(values) if isinstance(values, bool) else values


class _Columns:
    """Those that go as datasets: arrays in NumPy's format, and factors in R's, which keeps their levels."""

    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self.factors: dict[str, str] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.arrays or name in self.factors

    def add(self, name: str, column: Any) -> str:
        values = plain(column)
        if (levels := levels_of(column)) is not None:
            numbers = {level: str(code) for code, level in enumerate(levels, 1)}
            codes = ", ".join(
                "NA" if sent is None else numbers[as_label(own)]
                for own, sent in zip(column, values, strict=True)
            )
            title, listed = (json.dumps(each, ensure_ascii=False) for each in (name, levels))
            self.factors[name] = (
                f'{title} <- structure(c({codes}), levels = c({listed[1:-1]}), class = "factor")\n'
            )
        elif _is_text(values):
            cells = np.array(values, object)
            labels = ["" if each is None else as_label(each) for each in cells.ravel()]
            self.arrays[name] = np.array(labels).reshape(cells.shape)
        else:
            try:
                self.arrays[name] = np.array(values, object).astype(np.float64)
            except (TypeError, ValueError):
                raise ChainyardError(f"the column {name!r} mixes numbers with something else") from None
        return name

    def files(self) -> Iterator[tuple[str, bytes]]:
        if self.arrays:
            with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
                for name, array in self.arrays.items():
                    with archive.open(f"{name}.npy", "w") as member:
                        np.save(member, array, allow_pickle=False)
            yield "columns", file.getvalue()
        if self.factors:
            yield "factors", "".join(self.factors.values()).encode()


@dataclass(frozen=True)
class Wants:
    """What a model reads."""

    language: str
    """`bugs` or `stan`, or a built-in model's name."""
    fields: Collection[str]
    columns: Collection[str] = ()
    """Those that an earlier job named."""
    has_dataset: bool = False


def prepared(data: Any, wants: Wants, upload: Upload) -> tuple[dict[str, Any], list[str]]:
    """The spec's `data`, and its datasets. Of a data frame, only what the model can read is sent."""
    given: dict[str, Any] = {}
    table: dict[str, Any] = {}
    datasets = []
    for part in data if isinstance(data, list | tuple) else [data]:
        if isinstance(part, str | os.PathLike):
            datasets.append(upload(Path(part).name, Path(part).read_bytes()))
        elif (frame := columns_of(part)) is not None:
            table |= {str(name): column for name, column in frame.items()}
        elif isinstance(part, Mapping):
            given |= {str(name): value for name, value in part.items()}
        elif part is not None:
            raise ChainyardError(
                f"data must be a dict, a data frame, a path or a list of them, not {type(part).__name__}"
            )
    folded, columns = {name.casefold(): name for name in wants.fields}, _Columns()
    exact = wants.language in ("bugs", "stan")
    named = [name for name in (*named_columns(given), *wants.columns) if name in table]
    for name in dict.fromkeys(named):
        columns.add(name, table[name])
    # A column that is nearly a name is sent too, and so are all if none is: the service then says so.
    chosen = [name for name in table if name.casefold() in folded] or ([] if named else list(table))
    taken = {
        name if exact else folded.get(name.casefold(), name): table[name]
        for name in chosen
        if name not in columns
    }
    result = {}
    # Only Stan cannot take a list of labels in the spec. Beside a dataset, such a list names columns.
    keeps_lists = wants.language != "stan" or bool(table or datasets or wants.has_dataset)
    for name, value in (taken | given).items():
        try:
            is_listed = keeps_lists and isinstance(value, list | tuple)
            result[name] = plain(value) if is_listed else _value(name, value, columns, folded)
        except ChainyardError as fault:
            raise ChainyardError(f"{name}: {fault}") from None
    return result, datasets + [upload(*each) for each in columns.files()]


def _value(name: str, value: Any, columns: _Columns, fields: Collection[str]) -> Any:
    frame = columns_of(value)
    if frame and all(isinstance(each, str) for each in frame):
        # A column that had a parameter's name would be taken for its value.
        titles = [
            f"{name}.{each}" if each.casefold() in fields or each in columns else each for each in frame
        ]
        return [columns.add(title, column) for title, column in zip(titles, frame.values(), strict=True)]
    values = plain(value)
    if levels_of(value) is not None or _is_text(values):
        return columns.add(name, value)
    return _numbers(values)
