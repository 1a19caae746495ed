"""Decide what each column of written cells holds: numbers, truth values, dates or text."""

import re
from collections.abc import Mapping
from datetime import date, time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.datasets import ReadOptions
from schemas.errors import InvalidInput
from services.datasets.dataset import Columns, text_column
from services.datasets.dates import as_iso_dates
from services.datasets.groups import plain_label
from services.datasets.notations import common_unit, unformatted
from services.datasets.numbers import (
    MARKS,
    MISSING,
    first_non_number,
    fitting_marks,
    is_number,
    parse_numbers,
)

TRUTH = {"TRUE": 1.0, "True": 1.0, "true": 1.0, "FALSE": 0.0, "False": 0.0, "false": 0.0}
CODE = re.compile(r"^(?:0\d+|\d{16,})$", re.MULTILINE)
USUAL_DECIMAL = {
    ("comma", ","): "point",
    ("semicolon", ","): "comma",
    ("semicolon", "."): None,
}
"""By delimiter and the doubtful mark in 1,234 or 1.234. Otherwise a point is decimal and a comma unknown."""


def as_cell(value: Any) -> str:
    """Write out a typed value, to stand in a column beside text."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # 1.2340, unlike 1.234, cannot be mistaken for thousands.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)


def interpret(
    written: Mapping[str, NDArray[Any]], options: ReadOptions, notes: list[str], delimiter: str | None = None
) -> Columns:
    """A column such as 1,234 takes its decimal mark from the columns that leave no doubt."""
    columns: Columns = {}
    doubtful: dict[str, tuple[str, NDArray[Any]]] = {}
    seen: set[str] = set()
    percentages: list[str] = []
    for name, column in written.items():
        cells = list(map(str.strip, column.tolist()))
        present = [cell for cell in cells if cell not in MISSING]
        marks = _marks(present, options)
        if not marks and (formatted := _without_format(name, present, options, notes)):
            digits, unit = formatted
            cells, present = [digits.get(cell, cell) for cell in cells], [digits[cell] for cell in present]
            column, marks = text_column(cells), _marks(present, options)
            if unit == "%":
                percentages.append(name)
        if not marks:
            columns[name] = _non_numeric(name, cells, present, options, notes)
            continue
        columns[name] = parse_numbers(cells, marks[0])
        lines = "\n".join(present)
        if "." in lines or "," in lines:
            if len(marks) == 1:
                seen.add(marks[0])
            else:
                doubtful[name] = next(cell for cell in present if "." in cell or "," in cell), column
        elif name not in percentages and _has_codes(present, lines):
            notes.append(f"Column {name!r} stays text: as numbers, different codes in it would be equal.")
            columns[name] = _text(cells)

    evidence = next(iter(seen)) if len(seen) == 1 else None
    for name, (example, column) in doubtful.items():
        decimal = evidence or _usual_decimal(name, example, delimiter, is_mixed=len(seen) > 1)
        columns[name] = parse_numbers(list(map(str.strip, column.tolist())), decimal)
        if "," in example or decimal == "comma" or (not evidence and delimiter != "comma"):
            other = "comma" if decimal == "point" else "point"
            value = parse_numbers([example], decimal)[0]
            notes.append(f"In column {name!r}, {example} is read as {value:g}; if not, add decimal={other}.")
    if "comma" in seen:
        notes.append("Decimal mark: comma" + (" in some columns, point in others." if len(seen) > 1 else "."))
    return columns | {name: columns[name] / 100 for name in percentages}


def _marks(present: list[str], options: ReadOptions) -> list[str]:
    return [mark for mark in fitting_marks(present) if options.decimal in (None, mark)]


def _has_codes(present: list[str], lines: str) -> bool:
    return bool(CODE.search(lines)) and len(set(present)) > len(set(parse_numbers(present, "point")))


def _without_format(
    name: str, present: list[str], options: ReadOptions, notes: list[str]
) -> tuple[dict[str, str], str] | None:
    """Each cell's bare digits, and the column's unit, if it is numbers in some format."""
    if not is_number(present[0]):
        return None
    amounts = {cell: unformatted(cell) for cell in dict.fromkeys(present)}
    digits = {cell: amount.digits for cell, amount in amounts.items()}
    unit = common_unit(list(amounts.values()))
    if unit is None or not _marks(list(digits.values()), options):
        return None
    example = next(cell for cell in digits if digits[cell] != cell)
    notes.append(f"In column {name!r}, {example} is read as {digits[example]}{' / 100' * (unit == '%')}.")
    return digits, unit


def _usual_decimal(name: str, example: str, delimiter: str | None, is_mixed: bool) -> str:
    mark = "," if "," in example else "."
    decimal = USUAL_DECIMAL.get((delimiter or "", mark), "point" if mark == "." else None)
    if decimal is None or is_mixed:
        point, comma = (parse_numbers([example], each)[0] for each in MARKS)
        raise InvalidInput(
            f"column {name!r} is ambiguous: {example} may be {point:g} or {comma:g}, and nothing else in the "
            "file tells which. Add decimal=point for the first, or decimal=comma for the second"
        )
    return decimal


def _non_numeric(
    name: str, cells: list[str], present: list[str], options: ReadOptions, notes: list[str]
) -> NDArray[Any]:
    if all(cell in TRUTH for cell in present):
        notes.append(f"In column {name!r}, true is read as 1 and false as 0.")
        return np.array([TRUTH.get(cell, np.nan) for cell in cells])
    if options.dates != "text":
        dates = as_iso_dates(name, ["" if cell in MISSING else cell for cell in cells], options.dates, notes)
        if dates:
            return text_column(dates)
    sample = present[:1000]
    if 2 * sum(map(is_number, sample)) >= len(sample):
        index = first_non_number(cells)
        if index is None:
            raise InvalidInput(f"the numbers in column {name!r} do not have decimal={options.decimal}")
        notes.append(f"Column {name!r} is text, since row {index + 1} is {cells[index][:60]!r}.")
    return _text(cells)


def _text(cells: list[str]) -> NDArray[Any]:
    return text_column(
        ["" if cell == "NA" else cell if cell.isascii() else plain_label(cell) for cell in cells]
    )
