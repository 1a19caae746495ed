"""A BUGS program's data: columns by name, text as group codes, and the labels that its arrays inherit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput, under
from schemas.settings import Limits
from schemas.validation import pointer_to
from services.bugs.language.parser import parse
from services.bugs.model import variable_names
from services.bugs.network.variables import INFINITIES, as_numbers
from services.bugs.subscripts import Axis, Subscripts
from services.datasets.columns import checked_column, find_name, refuse_near_misses, resolve
from services.datasets.dataset import Coding, Dataset, is_text, text_column
from services.datasets.groups import as_codes, as_text, coding_of, is_spoilt
from services.datasets.numbers import is_number
from services.models.labels import AxisLabels


@dataclass(frozen=True)
class ProgramData:
    values: dict[str, Any]
    labels: AxisLabels
    codings: Mapping[str, Coding] = field(default_factory=dict)


@dataclass
class _Grouping:
    """Variables that share their codes, as a match's home and away teams must."""

    variables: list[str]
    indexed: set[Axis]
    reached: set[Axis]
    labels: set[str]


def program_data(
    code: str,
    data: Mapping[str, Any],
    dataset: Dataset | None,
    limits: Limits,
    fitted: ProgramData | None = None,
) -> ProgramData:
    """Faults point at `/data/VARIABLE`, or into the code. Labels that were `fitted` keep their codes."""
    spelt = [each for each in INFINITIES if not (dataset and each in dataset.columns)]
    data = {
        name: float(each) if isinstance(each, str) and each in spelt else each for name, each in data.items()
    }
    inline = {name: text for name, value in data.items() if (text := as_text(value)) is not None}
    if dataset is None and not inline and not (fitted and fitted.codings):
        with under("/data"):
            return ProgramData(resolve(data, None), {})
    table, variables = dataset or Dataset({}), variable_names(code, limits)
    with under("/data"):
        refuse_near_misses(table, variables, given=data)
    subscripts = Subscripts.of(parse(code, limits))
    # Exact names only: a parameter `a` must not be fixed by a column `A`.
    implied = [name for name in table.columns if name in variables and name not in data]
    sources = {name: name for name in implied} | _named_columns(data, dataset)
    declared = {name: table.codings[column] for name, column in sources.items() if column in table.codings}
    texts = {
        name: table.columns[column]
        for name, column in sources.items()
        if is_text(table.columns[column])
        and (name in declared or (name in subscripts.indexed and not is_spoilt(table.columns[column])))
    }
    texts |= {
        name: text
        for name, text in inline.items()
        if name in subscripts.indexed and not table.columns.keys() >= set(text.ravel().tolist())
    }
    values: dict[str, Any] = {
        name: _numbers(table, name, column) for name, column in sources.items() if name not in texts
    }
    with under("/data"):
        others = {name: value for name, value in data.items() if name not in texts and name not in values}
        values |= resolve(others, dataset, allow_missing=True)

    for name in values.keys() & fitted.codings.keys() if fitted else ():
        if fitted and (labels := _as_labels(values[name], fitted.codings[name])) is not None:
            texts[name] = labels
            del values[name]
    given = {*values, *texts, *(fitted.values if fitted else ())}
    codings = {name: coding for name, coding in declared.items() if name not in texts}
    for grouping in _groupings(texts, subscripts, given):
        levels = [_fitted_coding(fitted, name) for name in grouping.variables if fitted]
        levels += [declared[name] for name in grouping.variables if name in declared]
        coding = coding_of(grouping.labels, levels)
        for name in grouping.variables:
            values[name], codings[name] = as_codes(texts[name], coding), coding
    origins = [(subscripts.indexed.get(name, set()), coding) for name, coding in codings.items()]
    origins += [
        ({(name, 1)}, dict(enumerate(data[name], 1))) for name in inline if name not in texts and dataset
    ]
    return ProgramData(values, _axis_labels(origins, subscripts, given), codings)


def _as_labels(values: Any, coding: Coding) -> NDArray[Any] | None:
    """Where the fitted labels were numerals, such as years, a number is a label and not a code."""
    if not all(map(is_number, coding.values())):
        return None
    numbers = as_numbers(values, "a label", "/data")
    spelling = {float(label): label for label in coding.values() if re.fullmatch(r"-?\d+(\.\d*)?", label)}
    cells = [
        "" if np.isnan(each) else spelling.get(each, f"{each:.15g}") for each in numbers.ravel().tolist()
    ]
    return text_column(cells).reshape(numbers.shape)


def _fitted_coding(fitted: ProgramData, name: str) -> Coding:
    coding = fitted.codings.get(name, {})
    if not coding or sorted(coding) != list(range(1, len(coding) + 1)):
        detail = f"the job's {name} held numbers, so labels cannot be matched to its groups; give numbers"
        raise InvalidInput(detail, pointer_to(["data", name]))
    return coding


def _named_columns(data: Mapping[str, Any], dataset: Dataset | None) -> dict[str, str]:
    columns = {}
    for name, value in data.items():
        if dataset and isinstance(value, str):
            with under(pointer_to(["data", name])):
                columns[name] = find_name(dataset, value)
    return columns


def _numbers(dataset: Dataset, variable: str, column: str) -> NDArray[Any]:
    try:
        return checked_column(dataset, column, allow_missing=True)
    except InvalidInput as fault:
        cells = dataset.columns[column]
        is_labels = is_text(cells) and not is_spoilt(cells)
        advice = f"; text can serve only as an index, as in effect[{variable}[i]]" * is_labels
        raise InvalidInput(fault.detail + advice, pointer_to(["data", variable])) from None


def _groupings(texts: Mapping[str, NDArray[Any]], subscripts: Subscripts, given: set[str]) -> list[_Grouping]:
    groupings: list[_Grouping] = []
    for name, text in texts.items():
        indexed = set(subscripts.indexed.get(name, ()))
        new = _Grouping([name], indexed, subscripts.alike(indexed, given), set(text.ravel().tolist()) - {""})
        for old in list(groupings):
            if old.indexed & new.indexed or (old.reached & new.indexed and old.labels & new.labels):
                groupings.remove(old)
                new = _Grouping(
                    old.variables + new.variables,
                    old.indexed | new.indexed,
                    old.reached | new.reached,
                    old.labels | new.labels,
                )
        groupings.append(new)
    return groupings


def _axis_labels(
    origins: list[tuple[set[Axis], Coding]], subscripts: Subscripts, given: set[str]
) -> AxisLabels:
    """An axis takes the labels of what indexes it, or else of the axes in step with it, if they agree."""
    direct: dict[Axis, list[Coding]] = {}
    inherited: dict[Axis, list[Coding]] = {}
    for axes, coding in origins:
        for axis in subscripts.alike(axes, given):
            (direct if axis in axes else inherited).setdefault(axis, []).append(coding)
    labels: dict[str, dict[int, Coding]] = {}
    for (name, position), offered in (inherited | direct).items():
        if all(each == offered[0] for each in offered):
            labels.setdefault(name, {})[position] = offered[0]
    return labels
