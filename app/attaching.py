"""Rewrite a spec to read the files that came with it, on the command line or the page. The files win."""

from collections.abc import Collection, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from schemas.errors import InvalidInput
from services.datasets.columns import find_name, implied_names, is_names, listed
from services.datasets.dataset import Dataset

Document = dict[str, Any]
Fields = Mapping[str, Collection[str]]
"""The data fields of each model."""


def yielding(spec: Document, datasets: Sequence[Document], fields: Fields) -> tuple[Document, list[str]]:
    """Without the data that would hide the uploaded datasets, and notes on what gave way."""
    notes: list[str] = []
    columns = [column for each in datasets for column in each["columns"]]
    if spec.get("kind") == "matrix":
        is_full = all(isinstance(spec.get(name), list) for name in _operands(spec))
        spec = _without(spec, _operands(spec)[: len(datasets)] if is_full else [], notes)
    elif spec.get("kind") == "diagnose":
        spec = _without(spec, ["draws", "dataset"], notes)
    elif isinstance(spec.get("candidates"), list):
        candidates = [
            _naming_columns(each, columns, fields, notes) if _takes_the_file(each) else each
            for each in spec["candidates"]
        ]
        spec = spec | {"candidates": candidates}
    else:
        spec = _naming_columns(_without(spec, ["dataset"], notes), columns, fields, notes)
    return spec, list(dict.fromkeys(notes))


def with_dataset(spec: Document, *ids: str) -> Document:
    """Put the datasets wherever this kind of job looks for them."""
    dataset = {"dataset": ids[0] if len(ids) == 1 else list(ids)}
    if spec.get("kind") == "matrix":
        choosing = [name for name in _operands(spec) if _takes_the_file(spec.get(name))]
        wanting = sorted(choosing + [name for name in _operands(spec) if name not in spec][: len(ids)])
        if len(wanting) < len(ids):
            raise InvalidInput(
                "a file would go unused: each stands in for an 'a' or 'b' left out of the spec"
            )
        return spec | {
            name: spec.get(name, {}) | {"dataset": each} for name, each in zip(wanting, cycle(ids))
        }
    if isinstance(candidates := spec.get("candidates"), list):
        if candidates and not any(map(_takes_the_file, candidates)):
            raise InvalidInput("the file would go unused: every candidate names a dataset of its own")
        return spec | {
            "candidates": [each | dataset if _takes_the_file(each) else each for each in candidates]
        }
    return spec | dataset


def _operands(spec: Document) -> list[str]:
    return ["a", "b"] if spec.get("operation") in ("solve", "generalized_eigen") else ["a"]


def _takes_the_file(part: Any) -> bool:
    return isinstance(part, dict) and part.get("dataset") is None


def _without(spec: Document, names: Sequence[str], notes: list[str]) -> Document:
    if present := [name for name in names if spec.get(name) is not None]:
        notes.append(f"The file takes the place of the spec's {listed(present)}.")
    return {name: value for name, value in spec.items() if name not in names}


def _naming_columns(spec: Document, columns: list[str], fields: Fields, notes: list[str]) -> Document:
    """With column names for the inline values that would hide the file."""
    data, model = spec.get("data", {}), spec.get("model")
    name = str(model.get("name") if isinstance(model, dict) else model)
    if not isinstance(data, dict):
        return spec
    inline = [field for field, value in data.items() if not _names_columns(value, columns)]
    if name not in fields or "*" in fields[name]:
        replaced = {field: field for field in inline if field in columns}
    else:
        found = _matches(columns, fields[name])
        replaced = {field: found[field] for field in inline if field in found}
        if not found and len(inline) == len(data) and spec.get("kind") != "simulate":
            # Nothing has the right name. A lone column is the outcome; otherwise the service says what lacks.
            outcome = next(iter(fields[name]))
            replaced = {outcome: columns[0] if len(columns) == 1 else outcome}
        if "counts" in replaced.keys() & inline and "times" in inline and "times" not in replaced:
            notes.append("The spec's 'times' belong to its own counts, and are left out.")
            data = {field: value for field, value in data.items() if field != "times"}
    if given_way := [field for field in replaced if field in inline]:
        notes.append(f"The file takes the place of the spec's {listed(given_way)}.")
        if kept := [field for field in inline if field in data and field not in replaced]:
            notes.append(f"Still from the spec, as the file has no such column: {listed(kept)}.")
    return spec | {"data": data | replaced} if replaced else spec


def _matches(columns: list[str], wanted: Collection[str]) -> dict[str, str]:
    """The column for each of the names that has one."""
    headings = Dataset(dict.fromkeys(columns, np.empty(0)))
    return {name: find_name(headings, name) for name in implied_names(headings, wanted)}


def _names_columns(value: Any, columns: list[str]) -> bool:
    """Other lists of text are labels."""
    return isinstance(value, str) or (is_names(value) and _matches(columns, value).keys() == set(value))
