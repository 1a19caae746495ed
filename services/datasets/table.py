"""From rows of cells, out of a text file or a sheet, to named columns of cells."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.datasets import ReadOptions
from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.dataset import ROW_NAMES, Columns, default_name, text_column
from services.datasets.heading import SAMPLE_ROWS, Heading, find_heading, is_names, trimmed
from services.datasets.numbers import MISSING, is_number
from services.datasets.rows import Row
from services.datasets.sizes import check_cells, check_columns
from services.datasets.totals import without_totals

CELLS_IN_A_BLOCK = 100_000


def read_table(
    source: Iterable[Row],
    limits: Limits,
    options: ReadOptions,
    notes: list[str],
    names_above: Callable[[int], list[str]] = lambda line: [],
    quotes_row_names: bool = False,
) -> Columns:
    """`names_above` offers names for a table that has none, given its first line."""
    rows = iter(source)
    top, sample = _read_top(rows, limits)
    heading = find_heading(sample, options)
    if heading.start == len(sample):
        hint = "; if curl sent it, use --data-binary, since -d removes line ends" * (sample[-1].line == 1)
        raise InvalidInput(f"the table has no rows below the names on line {sample[-1].line}{hint}")
    for row in heading.left_out:
        notes.append(f"Line {row.line} is left out as a heading: {' '.join(row.cells)[:60]!r}.")

    first_line = sample[heading.start].line
    keep_from = sample[heading.start - 1].line + 1 if heading.names else first_line
    body = Body(heading, limits, keeps_blanks=options.blank_rows == "missing")
    grid = body.read(chain((row for row in top if row.line >= keep_from), rows))
    if body.blanks and not body.keeps_blanks:
        notes.append(f"Blank rows left out: {line_list(body.blanks)}. blank_rows=missing would keep them.")
    if body.footer:
        notes.append(f"Text below the table left out: {line_list([row.line for row in body.footer])}.")

    names = heading.names or _names_from_above(heading, options, names_above(first_line))
    if not names and options.header is None and len(grid) == 1 and _is_series(grid[0].tolist()):
        notes.append("The one line of numbers is read as the column V1; header=false would keep it a row.")
        return {default_name(0): grid[0]}
    if not heading.names:
        notes.append("Names: from the comment above." if names else "No header: columns are V1, V2, ...")
    if heading.has_row_names:
        _check_row_names(list(map(str.strip, grid[:, 0].tolist())), heading.width, quotes_row_names)
    return _named(names or [""] * heading.width, without_totals(grid, notes), heading, notes)


def _names_from_above(heading: Heading, options: ReadOptions, offered: list[str]) -> list[str] | None:
    names = trimmed(offered)
    return names if options.header is not False and len(names) == heading.width and is_names(names) else None


def _is_series(cells: list[str]) -> bool:
    return len(cells) > 2 and all(cell in MISSING or is_number(cell) for cell in map(str.strip, cells))


def line_list(lines: Sequence[int]) -> str:
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{more}"


def _read_top(rows: Iterator[Row], limits: Limits) -> tuple[list[Row], list[Row]]:
    """The first rows, with and without the blank ones."""
    top: list[Row] = []
    sample: list[Row] = []
    count = 0
    for row in rows:
        check_columns(len(row.cells))
        check_cells(count := count + max(len(row.cells), 1), limits)
        if any(map(str.strip, row.cells)):
            sample.append(row)
        if sample:
            top.append(row)
        if len(sample) == SAMPLE_ROWS or (len(sample) > 10 and count > CELLS_IN_A_BLOCK):
            break
    if not sample:
        raise InvalidInput("the file holds no data: it is empty, or has only blank lines and comments")
    return top, sample


@dataclass
class Body:
    """The rows of values, packed a block at a time so that they are never all Python objects."""

    heading: Heading
    limits: Limits
    keeps_blanks: bool
    blanks: list[int] = field(default_factory=list)
    footer: list[Row] = field(default_factory=list)

    def read(self, rows: Iterable[Row]) -> NDArray[Any]:
        width = self.heading.width
        blocks: list[NDArray[Any]] = []
        block: list[str] = []
        gap: list[int] = []
        count = 0
        for line, cells in rows:
            if gap or self.footer or len(cells) != width or not cells[0].strip():
                filled = trimmed(cells)
                # In a single column, "" is how a missing value is told from a blank line.
                if not filled and not (cells == [""] and width == 1):
                    gap.append(line)
                    continue
                if width > 1 and filled and self._is_footnote(filled, len(cells), bool(gap or self.footer)):
                    self.footer.append(Row(line, cells))
                    continue
                cells, gap = self._resume(gap, Row(line, cells), count + len(block)), []
            block += cells
            if len(block) >= CELLS_IN_A_BLOCK:
                check_cells(count := count + len(block), self.limits)
                blocks.append(text_column(block))
                block = []
        if not count + len(block):
            raise self._ragged(self.footer[0])
        check_cells(count + len(block), self.limits)
        return np.concatenate([*blocks, text_column(block)]).reshape(-1, width)

    def _resume(self, gap: list[int], row: Row, count: int) -> list[str]:
        """The cells up to and including `row`, which shows that the table had not ended."""
        width = self.heading.width
        rows, self.footer = [*self.footer, row], []
        for each in rows:
            if len(trimmed(each.cells)) > width or len(each.cells) < width - self.heading.remarks:
                raise self._ragged(each)
        self.blanks += gap
        if self.keeps_blanks:
            check_cells(count + len(gap) * width, self.limits)
            rows = sorted(rows + [Row(line, [""] * width) for line in gap])
        return [cell for each in rows for cell in (each.cells + [""] * self.heading.remarks)[:width]]

    def _is_footnote(self, filled: list[str], length: int, is_apart: bool) -> bool:
        if is_number(filled[0]) or filled[0] in MISSING:
            return False
        if length == self.heading.width:
            return is_apart and len(filled) == 1
        return is_names(filled) and (is_apart or " " in filled[0] or ":" in filled[0])

    def _ragged(self, row: Row) -> InvalidInput:
        count = max(len(trimmed(row.cells)), min(len(row.cells), self.heading.width - 1))
        return InvalidInput(
            f"the row on line {row.line} has {count} cell{'s' * (count != 1)}, but the table has "
            f"{self.heading.width} in a row: {[cell[:30] for cell in row.cells[:8]]}. "
            "Write a missing value as NA and quote a cell that contains the delimiter; "
            "or settle the layout with delimiter=, skip= or header="
        )


def _named(names: list[str], grid: NDArray[Any], heading: Heading, notes: list[str]) -> Columns:
    columns: list[tuple[str, NDArray[Any]]] = []
    for index, (name, column) in enumerate(zip(names, grid.T, strict=True)):
        if not name and not any(map(str.strip, column)):
            notes.append(f"Column {index + 1} is empty, and is left out.")
        elif name or index or not heading.names or len(names) == 1:
            columns.append((" ".join(name.split()) or default_name(index), column))
        elif _is_numbering(list(map(str.strip, column.tolist()))):
            notes.append("The unnamed first column only numbers the rows, and is left out.")
        else:
            notes.append(f"The first column has no name, so it is kept as {ROW_NAMES!r}.")
            columns.append((ROW_NAMES, column))
    repeated = [name for name, count in Counter(name for name, _ in columns).items() if count > 1]
    if repeated:
        raise InvalidInput(
            f"two columns are named {repeated[0][:80]!r}. Rename one; or, if that row holds no names, "
            "add header=false or skip="
        )
    return dict(columns)


def _is_numbering(cells: list[str]) -> bool:
    return cells[0] in ("0", "1") and all(cell == str(n) for n, cell in enumerate(cells, int(cells[0])))


def _check_row_names(cells: list[str], width: int, are_quoted: bool) -> None:
    """R leaves row names without a heading. Taking anything else for them would shift every column."""
    may_be_values = not are_quoted and all(map(is_number, cells)) and not (cells[1:] and _is_numbering(cells))
    if may_be_values or len(set(cells)) < len(cells):
        raise InvalidInput(
            f"the header has one name fewer than each row has cells ({width}), yet the first cells do not "
            "look like row names. Add the missing name; or, if that line is a title, pass over it with skip="
        )
