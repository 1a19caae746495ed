"""The rows of totals and means that a spreadsheet has below its values."""

import re
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from services.datasets.notations import unformatted
from services.datasets.numbers import MISSING, fitting_marks, parse_numbers

LABEL = re.compile(
    r"(?:(?P<sum>(?:grand )?(?:totals?|sum))|(?P<mean>mean|average|avg)"
    r"|median|min|max|count|variance|sd|st(?:d|d?\.? ?dev)\.?|standard deviation):?",
    re.IGNORECASE,
)
FEWEST_VALUES = 2


def without_totals(grid: NDArray[Any], notes: list[str]) -> NDArray[Any]:
    """A label alone could be a group's name, so one of the rows must also be the sum or mean it claims."""
    if _ends_in_bare_sum(grid):
        notes.append("The last row is left out: it has no label, and is the sum of the others.")
        return grid[:-1]
    from_the_end = (LABEL.fullmatch(cell.strip()) for cell in grid[FEWEST_VALUES:, 0][::-1])
    labels = [label for label in takewhile(bool, from_the_end) if label][::-1]
    if not any(label.lastgroup for label in labels):
        return grid
    end, shown = len(grid) - len(labels), ", ".join(repr(label[0]) for label in labels[:5])
    claims = {label.lastgroup: row for row, label in enumerate(labels, end) if label.lastgroup}
    for statistic, row in claims.items():
        if any(_is_statistic(statistic, column[:end].tolist(), column[row]) for column in grid.T[1:]):
            notes.append(f"The table ends above {shown}, where a row is the {statistic} of the others.")
            return grid[:end]
    notes.append(f"The rows labelled {shown} are kept: none is the sum or mean of the others.")
    return grid


def _ends_in_bare_sum(grid: NDArray[Any]) -> bool:
    """Among a few zeros and ones, a row may equal the sum by chance."""
    if grid[-1, 0].strip() or not all(map(str.strip, grid[:-1, 0].tolist())):
        return False
    filled = [column.tolist() for column in grid.T[1:] if column[-1].strip()]
    return bool(filled) and all(
        sum(bool(cell.strip(" 0.,")) for cell in cells) > FEWEST_VALUES
        and _is_statistic("sum", cells, last, tolerance=1e-9)
        for *cells, last in filled
    )


def _is_statistic(statistic: str, cells: list[str], claimed: str, tolerance: float = 1e-3) -> bool:
    present = [unformatted(cell).digits for cell in map(str.strip, [*cells, claimed]) if cell not in MISSING]
    if claimed.strip() in MISSING or len(present) < 2:
        return False
    decimals = re.search(r"[.,](\d\d?)$", present[-1])
    rounding = 0.5 * 10.0 ** -len(decimals[1]) if decimals else 0
    for mark in fitting_marks(present):
        *values, written = parse_numbers(present, mark).tolist()
        actual = sum(values) / (len(values) if statistic == "mean" else 1)
        if np.isclose(actual, written, rtol=tolerance, atol=rounding if statistic == "mean" else 0):
            return True
    return False
