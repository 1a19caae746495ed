"""Checks that turn a built-in model's data fields into arrays, naming the position of any fault."""

import json
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput, suggestion
from services.compiled.frames import Floats, Ints
from services.datasets.groups import plain_label

LARGEST = 1e100  # sums of squares, and their products with variances, stay finite


def shown(value: Any) -> str:
    return json.dumps(value, default=str)[:60]


def pointer_to(name: str) -> str:
    return "/" + name.replace("~", "~0").replace("/", "~1")


def is_number(value: Any) -> bool:
    return (type(value) is int and abs(value) < 1e308) or (isinstance(value, float) and math.isfinite(value))


def check_fields(data: Mapping[str, Any], known: Collection[str], owner: str = "the model") -> None:
    for field in data:
        if field not in known:
            takes = f"takes {', '.join(known)}" if known else "takes no data"
            detail = f"unknown data field {field[:80]!r}: {owner} {takes}{suggestion(field, known)}"
            raise InvalidInput(detail, "/data" + pointer_to(field))


def listed(data: Mapping[str, Any], field: str) -> list[Any]:
    values = data.get(field)
    if values is None:
        raise InvalidInput(f"the data field '{field}' is required", f"/data/{field}")
    if not isinstance(values, list):
        raise InvalidInput(f"{field} must be a list, not {shown(values)}", f"/data/{field}")
    if not values:
        raise InvalidInput(f"{field} is empty; it needs at least one value", f"/data/{field}")
    return values


def _numbers(values: list[Any], what: str, pointer: str) -> Floats:
    if set(map(type, values)) <= {int, float}:
        try:
            array = np.array(values, np.float64)
        except OverflowError:
            pass
        else:
            if np.isfinite(array).all():
                return array
    for i, value in enumerate(values):
        if not is_number(value):
            cause = "missing" if value is None else shown(value)
            raise InvalidInput(
                f"value {i + 1} of {what} is {cause}; it must be a finite number", f"{pointer}/{i}"
            )
    return np.array(values, np.float64)


def vector(data: Mapping[str, Any], field: str) -> Floats:
    return _numbers(listed(data, field), field, f"/data/{field}")


def vector_or_matrix(data: Mapping[str, Any], field: str) -> Floats:
    rows = listed(data, field)
    if not isinstance(rows[0], list):
        return vector(data, field)
    for i, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != len(rows[0]):
            detail = (
                f"row {i + 1} of {field} is {shown(row)}; each row must have length {len(rows[0])}, "
                "like the first"
            )
            raise InvalidInput(detail, f"/data/{field}/{i}")
    return np.array(
        [_numbers(row, f"row {i + 1} of {field}", f"/data/{field}/{i}") for i, row in enumerate(rows)]
    )


def require(holds: NDArray[np.bool_], values: Floats, field: str, demand: str) -> None:
    """Refuse the first of `values` for which `holds` is false."""
    if not holds.all():
        place = np.unravel_index(holds.argmin(), holds.shape)
        position = ", ".join(str(i + 1) for i in place)
        detail = f"value {position} of {field} is {values[place]:.15g}; {demand}"
        raise InvalidInput(detail, f"/data/{field}/" + "/".join(map(str, place)))


def moderate(values: Floats, field: str) -> Floats:
    require(abs(values) <= LARGEST, values, field, f"rescale {field} to lie within {LARGEST:g} of zero")
    spreads = np.ptp(values, axis=0)
    if ((spreads > 0) & (spreads < 1 / LARGEST)).any():
        raise InvalidInput(f"{field} varies by less than {1 / LARGEST:g}; rescale it", f"/data/{field}")
    return values


def require_length(field: str, length: int, other: str, expected: int) -> None:
    if length != expected:
        detail = f"{field} has length {length} but {other} has length {expected}; the lengths must be equal"
        raise InvalidInput(detail, f"/data/{field}")


def labels(data: Mapping[str, Any], field: str) -> tuple[Ints, list[Any]]:
    """Each row's group, counted from 0 in order of first appearance, and the groups' labels."""
    values = listed(data, field)
    for i, value in enumerate(values):
        if not (isinstance(value, str | bool) or is_number(value)):
            cause = "missing" if value is None else shown(value)
            raise InvalidInput(
                f"value {i + 1} of {field} is {cause}; a label is text or a number", f"/data/{field}/{i}"
            )
    plain = {value: plain_label(value) for value in set(values) if isinstance(value, str)}
    values = [plain.get(value, value) for value in values]
    numbers: dict[tuple[bool, Any], int] = {}  # keyed so that true is not taken for 1
    groups = [numbers.setdefault((isinstance(value, bool), value), len(numbers)) for value in values]
    return np.array(groups, np.int64), [label for _, label in numbers]
