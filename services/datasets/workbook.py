"""Excel workbooks (xlsx)."""

import io
import re
from collections.abc import Iterator
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from schemas.datasets import ReadOptions
from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.cells import as_cell, interpret
from services.datasets.columns import listed
from services.datasets.dataset import Columns
from services.datasets.numbers import is_number
from services.datasets.rows import COMMENT, Row
from services.datasets.sizes import check_bytes, check_cells
from services.datasets.table import line_list, read_table

FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^<>]*?\s)?r=["']([A-Za-z]{1,9})(\d{1,12})["'][^<>]*(?<!/)>""")
SHARED_CELL = re.compile(rb"""\st=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,12})<""")


def read_workbook(
    content: bytes, members: dict[str, bytes], limits: Limits, options: ReadOptions, notes: list[str]
) -> Columns:
    _check_size(members, limits)
    try:
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(content)), options.sheet, notes)
        values = sheet.to_python(skip_empty_area=False)
    except (CalamineError, OverflowError, ValueError) as error:
        raise InvalidInput(f"the workbook cannot be read: {error}") from None
    comments: list[int] = []
    written = read_table(_rows(values, options, comments), limits, options, notes)
    if comments:
        notes.append(f"Comments left out: {line_list(comments)}.")
    return interpret(written, options, notes)


def _check_size(members: dict[str, bytes], limits: Limits) -> None:
    """The reader allocates the whole rectangle around the cells, and a copy of each shared string."""
    shared = b"".join(xml for name, xml in members.items() if name.lower().endswith("sharedstrings.xml"))
    lengths = [len(entry) for entry in re.split(rb"</(?:\w+:)?si>", shared.partition(b"si>")[2])]
    for xml in members.values():
        rows, letters = 0, set()
        for cell in FILLED_CELL.finditer(xml):
            letters.add(cell[1])
            rows = max(rows, int(cell[2]))
        check_cells(rows * max(map(_column_number, letters), default=0), limits)
        indices = (int(cell[1]) for cell in SHARED_CELL.finditer(xml))
        check_bytes(sum(lengths[index] for index in indices if index < len(lengths)), limits)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _choose_sheet(workbook: CalamineWorkbook, wanted: str | None, notes: list[str]) -> CalamineSheet:
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is None:
        visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or names
        with_numbers = (name for name in visible if _has_numbers(workbook.get_sheet_by_name(name)))
        chosen = visible[0] if len(visible) == 1 else next(with_numbers, next(iter(visible), None))
    else:
        chosen = next((name for name in names if name.strip().casefold() == wanted.strip().casefold()), None)
    if chosen is None:
        raise InvalidInput(f"the workbook has no sheet {wanted or 'of cells'!r}, only {listed(names)}")
    others = [name for name in names if name != chosen]
    advice = f" sheet= would choose another: {listed(others)}." if others else ""
    notes.append(f"Format: xlsx, sheet {chosen!r}.{advice}")
    return workbook.get_sheet_by_name(chosen)


def _has_numbers(sheet: CalamineSheet) -> bool:
    return sum(any(is_number(as_cell(value)) for value in row) for row in sheet.to_python(nrows=100)) > 1


def _rows(values: list[list[Any]], options: ReadOptions, comments: list[int]) -> Iterator[Row]:
    width = len(values[0]) if values else 0
    margin = next((i for i in range(width) if any(row[i] != "" for row in values)), 0)
    for line, row in enumerate(values[options.skip or 0 :], (options.skip or 0) + 1):
        cells = [as_cell(value) for value in row[margin:]]
        if options.comments is not False and COMMENT.match(cells[0]) and not any(cells[1:]):
            comments.append(line)
        else:
            yield Row(line, cells if any(cells) else [])
