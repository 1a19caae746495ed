"""A Stan program's data from a spec and its dataset: columns by name, and text as group codes."""

from collections.abc import Mapping
from typing import Any

from schemas.errors import under
from schemas.validation import pointer_to
from services.datasets.columns import checked_column, find_name, is_names, side_by_side
from services.datasets.dataset import Coding, Dataset, is_text
from services.datasets.groups import as_codes, coding_of
from services.models.labels import AxisLabels
from services.stan.data import SPELT
from services.stan.posterior import OUTPUT_BLOCKS
from services.stan.source import Declaration, Source, Tokens


def _group_count(declared: Declaration) -> Tokens:
    """The `J` of `int<lower=1, upper=J>`; empty for any other type."""
    return declared.bound("upper") if declared.type == "int" and declared.bound("lower") == ("1",) else ()


def _is_a_name(value: Any, dataset: Dataset) -> bool:
    return isinstance(value, str) and (value.lower() not in SPELT or value in dataset.columns)


def given_data(
    source: Source, data: Mapping[str, Any], dataset: Dataset | None
) -> tuple[dict[str, Any], AxisLabels]:
    """The values, and the labels of each axis whose size is a number of groups. Faults point into `/data`."""
    values = dict(data)
    if dataset is None:
        return values, {}
    texts: dict[Tokens, dict[str, str]] = {}
    codings: dict[Tokens, Coding] = {}
    for each in source.declarations("data"):
        value = data.get(each.name, each.name if each.name in dataset.columns else None)
        with under(pointer_to(["data", each.name])):
            if is_names(value) and all(_is_a_name(name, dataset) for name in value):
                values[each.name] = side_by_side(dataset, value, allow_missing=True)
                codings.setdefault(each.sizes[-1] if each.sizes else (), dict(enumerate(value, 1)))
            elif _is_a_name(value, dataset):
                column, count = find_name(dataset, value), _group_count(each)
                if count and is_text(dataset.columns[column]):
                    texts.setdefault(count, {})[each.name] = column
                    continue
                values[each.name] = checked_column(dataset, column, allow_missing=True)
                if count and column in dataset.codings:
                    codings[count] = dataset.codings[column]
    for count, columns in texts.items():  # a match's home and away teams must share their codes
        labels = {cell for column in columns.values() for cell in dataset.columns[column].ravel().tolist()}
        declared = [dataset.codings[column] for column in columns.values() if column in dataset.codings]
        coding = codings[count] = coding_of(labels - {""}, declared)
        values |= {name: as_codes(dataset.columns[column], coding) for name, column in columns.items()}
        if len(count) == 1 and count[0].isidentifier():  # only we know how many codes there are
            values.setdefault(count[0], max(coding, default=0))
    named = {size: coding for size, coding in codings.items() if size[:1] and size[0].isidentifier()}
    return values, {
        each.name: axes
        for each in source.declarations(*OUTPUT_BLOCKS)
        if (axes := {axis: named[size] for axis, size in enumerate(each.sizes) if size in named})
    }
