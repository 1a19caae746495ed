"""Find where a table begins: its titles, its row of names, and its width."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import mode

from schemas.datasets import ReadOptions
from schemas.errors import InvalidInput
from services.datasets.numbers import MISSING, is_bare_number, is_number
from services.datasets.rows import SPREADSHEET_ERROR, Row

SAMPLE_ROWS = 200
UNIT = re.compile(r"\(.*\)|\[.*\]|[-%$€£]*|°.?|\w+/\w+|[kmcµ]?[gml]\d?|m?s|min|h|days|years|units?|EUR|USD")
SPOILED_NUMBER = re.compile(rf"#(?:{SPREADSHEET_ERROR})|[\W_]*\d[\W\d_]*")


@dataclass(frozen=True)
class Heading:
    width: int
    start: int
    """The index of the first row of values."""
    names: list[str] | None = None
    left_out: list[Row] = field(default_factory=list)
    has_row_names: bool = False
    remarks: int = 0
    """How many columns at the right hold only text, so that a row may end before them."""


def trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_names(cells: list[str]) -> bool:
    """Beside a word, `2.5%` may be a name."""
    cells = trimmed(cells)
    has_word = any(cell not in MISSING and not is_number(cell) for cell in cells)
    return has_word and not any(map(is_bare_number, cells))


def find_heading(sample: list[Row], options: ReadOptions) -> Heading:
    """`sample` is the first rows that are not blank."""
    rows = [Row(row.line, trimmed(row.cells)) for row in sample]
    later = rows[len(rows) // 2 :]
    values = [
        row.cells for row in reversed(later) if any(map(is_number, row.cells)) or not is_names(row.cells)
    ]
    width = mode(map(len, values)) if values else max(len(row.cells) for row in later)
    numeric = [i for i in range(width) if _is_numeric([cells[i] for cells in values if i < len(cells)])]
    if options.header is False:
        index = None
    elif options.header or options.skip is not None:
        index = 0 if options.header or _has_text(rows[0], numeric) or not numeric else None
    elif _are_percentile_names(rows):
        index = 0
    else:
        index = _find_names(rows, width, numeric)

    if index is None:
        start = 0 if options.skip is not None else _count_titles(rows, width)
        if options.header is None:
            _refuse_numeric_names(rows[start:])
        return Heading(max(len(row.cells) for row in rows[start:]), start, left_out=rows[:start])

    names, below = rows[index].cells, sample[index + 1 :]
    has_units = bool(below and numeric) and _is_units(rows[index + 1], numeric)
    left_out = rows[:index] + ([rows[index + 1]] if has_units else [])
    has_row_names = len(sample[index].cells) == width - 1 and all(
        len(row.cells) == width for row in below[:5]
    )
    if has_row_names:
        names = ["", *names]
    elif len(sample[index].cells) >= width:
        filled = max(len(row.cells) for row in rows[index:])
        names = names + [""] * (min(filled, len(sample[index].cells)) - len(names))
    start = index + 1 + has_units
    return Heading(
        len(names), start, names, left_out, has_row_names, _count_remarks(rows[start:], len(names))
    )


def _count_remarks(rows: list[Row], width: int) -> int:
    for count, index in enumerate(reversed(range(width))):
        filled = [row.cells[index] for row in rows if index < len(row.cells) and row.cells[index]]
        if MISSING.issuperset(filled) or any(map(is_number, filled)):
            return count
    return 0


def _are_percentile_names(rows: list[Row]) -> bool:
    """Whether the first row is like `5%, 50%, 95%`, above numbers that are no percentages."""
    first, *others = (sum(cell.endswith("%") and is_number(cell) for cell in row.cells) for row in rows)
    return first > 1 and bool(others) and not any(others) and len(rows[0].cells) == len(rows[1].cells)


def _is_numeric(cells: list[str]) -> bool:
    present = [cell for cell in cells if cell not in MISSING]
    return bool(present) and 2 * sum(map(is_number, present)) >= len(present)


def _has_text(row: Row, numeric: list[int]) -> int:
    """How many cells hold text where numbers belong."""
    cells = [row.cells[i] for i in numeric if i < len(row.cells)]
    return sum(
        cell not in MISSING and not is_number(cell) and not SPOILED_NUMBER.fullmatch(cell) for cell in cells
    )


def _is_units(row: Row, numeric: list[int]) -> bool:
    """A lone dash or `m` may as well be a faulty value, which must be reported."""
    is_marked = _has_text(row, numeric) > 1 or any(cell.startswith(("(", "[")) for cell in row.cells)
    return is_marked and bool(_has_text(row, numeric)) and all(map(UNIT.fullmatch, row.cells))


def _find_names(rows: list[Row], width: int, numeric: list[int]) -> int | None:
    def is_wide(row: Row) -> bool:
        return len(row.cells) >= width - 1 and (width <= 2 or sum(map(bool, row.cells)) > 1)

    def is_values(row: Row) -> bool:
        return not _has_text(row, numeric) and (len(row.cells) >= width or not is_names(row.cells))

    if not numeric:
        return next((i for i, row in enumerate(rows) if len(row.cells) >= width), 0)
    start = next((i for i, row in enumerate(rows) if is_values(row)), len(rows))
    above = [i for i in range(start) if is_wide(rows[i])]
    candidates = [i for i in above if is_names(rows[i].cells)]
    if len(candidates) > 1 and _is_units(rows[candidates[-1]], numeric):
        above_it = rows[candidates[-2]]
        if len(above_it.cells) >= width and above_it.line + 1 == rows[candidates[-1]].line:
            candidates.pop()
    exact = [i for i in above if len(rows[i].cells) == width and _has_text(rows[i], numeric)]
    if not any(len(rows[i].cells) >= width for i in candidates) and exact:
        # Names of which some are numbers, unless this is R's header above a faulty first row.
        has_short_header = candidates and candidates[-1] == exact[0] - 1 and rows[exact[0]].cells[0] == "1"
        if not has_short_header:
            _refuse_half_numeric(rows[exact[0]], numeric)
            return exact[0]
    for index, following in pairwise(candidates):
        if not _is_title(rows[index], rows[following], width, numeric):
            return index
    return candidates[-1] if candidates else None


def _is_title(row: Row, following: Row, width: int, numeric: list[int]) -> bool:
    """Otherwise `row` holds the names, and `following` is values with a fault that will be reported."""
    if len(row.cells) != width:
        return True
    is_phrase = width == 1 and " " in row.cells[0]
    is_set_off = following.line > row.line + 1
    return is_phrase or _has_text(following, numeric) > (0 if is_set_off else 1)


def _count_titles(rows: list[Row], width: int) -> int:
    """Above a table without names. A line of several cells might be a faulty row, so it is no title."""
    for index, row in enumerate(rows[:-1]):
        if not is_names(row.cells) or len(row.cells) >= width:
            return index
        if len(row.cells) > 1 and rows[index + 1].line == row.line + 1:
            raise InvalidInput(
                f"line {row.line} has {len(row.cells)} names, but the rows have {width} cells. If it is a "
                f"title, add skip={row.line}; if numbers contain the delimiter, put them in quotes"
            )
    return len(rows) - 1


def counts_up(cells: list[str]) -> bool:
    is_whole = all(cell.isascii() and cell.isdigit() and len(cell) <= 4 for cell in cells)
    return len(cells) > 1 and is_whole and all(int(b) - int(a) == 1 for a, b in pairwise(cells))


def _names_or_values(row: Row) -> InvalidInput:
    return InvalidInput(
        f"line {row.line} is ambiguous: {', '.join(row.cells[:4])[:80]!r} may be names or values. "
        f"Add header=true or header=false" + (f", with skip={row.line - 1}" if row.line > 1 else "")
    )


def _refuse_half_numeric(row: Row, numeric: list[int]) -> None:
    """Taking a first row of values with one slip in it for names would lose it."""
    numbers = list(filter(is_number, row.cells))
    if len(numbers) >= _has_text(row, numeric) and not counts_up(numbers):
        raise _names_or_values(row)


def _refuse_numeric_names(rows: list[Row]) -> None:
    """Years, or the 0, 1, 2 that pandas writes, may be names."""
    first = rows[0].cells
    labels = first if is_number(first[0]) else first[1:]
    if len(rows) < 2 or not counts_up(labels) or counts_up(rows[1].cells[-len(labels) :]):
        return
    has_fractions = any("." in cell for cell in rows[1].cells)
    if not first[0] or 1800 < int(labels[0]) < 2200 or (labels[0] == "0" and has_fractions):
        raise _names_or_values(rows[0])
