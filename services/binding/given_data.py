"""Which of a spec's data its model reads, and warnings about the rest."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from schemas.base import JobWarning
from schemas.errors import InvalidInput
from services.datasets.columns import find_name, implied_names, is_names, listed
from services.datasets.dataset import ROW_NAMES, Dataset, is_text, plain_values


@dataclass(frozen=True)
class Reading:
    """A dataset's columns, by how a model comes to read them or not."""

    dataset: Dataset
    named: set[str]
    """In the spec's `data`."""
    implied: set[str]
    """By having the name of something that `data` leaves out."""
    hidden: set[str]
    """Those that would be implied, had `data` no other values of that name."""

    @classmethod
    def of(cls, dataset: Dataset, data: Mapping[str, Any], fields: Collection[str], exact: bool) -> "Reading":
        """`fields` are the names that the model knows, and `exact` is whether their letter case matters."""
        named, implied, hidden = set[str](), set[str](), set[str]()
        choices = {name: [value] if isinstance(value, str) else value for name, value in data.items()}
        for name, value in list(choices.items()):
            found = _columns(dataset, value) if is_names(value) else []
            named.update(found)
            if not found:
                del choices[name]
        for field in dataset.columns.keys() & fields if exact else implied_names(dataset, fields):
            for column in _columns(dataset, [field]):
                if field not in data:
                    implied.add(column)
                elif field not in choices:
                    is_same = plain_values(dataset.columns[column]) in (data[field], [data[field]])
                    (named if is_same else hidden).add(column)
        return cls(dataset, named, implied, hidden - named)

    @property
    def used(self) -> set[str]:
        return self.named | self.implied


def _columns(dataset: Dataset, names: Sequence[str]) -> list[str]:
    """Nothing if they are labels, and not the names of columns."""
    with suppress(InvalidInput):
        return [find_name(dataset, name) for name in names]
    return []


def joined(datasets: Sequence[Dataset]) -> tuple[Dataset, set[str]]:
    """One dataset with the columns of all, and the names to which they give different values."""
    whole, clashes = replace(datasets[0], columns={}, codings={}), set()
    for dataset in datasets:
        for name, column in dataset.columns.items():
            first = whole.columns.setdefault(name, column)
            is_text_in_either = is_text(first) or is_text(column)
            if first is not column and not np.array_equal(first, column, equal_nan=not is_text_in_either):
                clashes.add(name)
        whole.codings.update(dataset.codings | whole.codings)
    return whole, clashes


def unused_columns(readings: Sequence[Reading], files: Sequence[Dataset]) -> Iterator[JobWarning]:
    """Of the files that these readings, by one model or several, have in common."""
    used = set().union(*(each.used for each in readings))
    hidden = set().union(*(each.hidden for each in readings))
    if hidden:
        message = (
            f"The spec's own 'data' hide the dataset's {listed(sorted(hidden))}, which went unused. "
            f"To use the file's values, take {'that' if len(hidden) == 1 else 'those'} out of 'data'."
        )
        yield JobWarning(code="unused_data", message=message)
    for number, file in enumerate(files, 1):
        which = "the dataset" if len(files) == 1 else f"dataset {number} of {len(files)}"
        rest = [name for name in file.columns if name not in used | hidden and name != ROW_NAMES]
        if rest and (used | hidden).isdisjoint(file.columns):
            message = (
                f"Nothing in {which} was used: the model has no name like {listed(rest)}. "
                "Say in 'data' which column stands for what."
            )
            yield JobWarning(code="unused_data", message=message)
        # A spec that names every column that it takes has made its choice.
        elif rest and any(each.implied & file.columns.keys() for each in readings):
            message = (
                f"The model does not use {listed(rest)} from {which}. If that is meant, name the columns "
                "that it does use in 'data', and this warning goes."
            )
            yield JobWarning(code="unused_columns", message=message)
