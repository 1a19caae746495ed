"""Tables for a terminal."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from app.cli.console import printable
from chainyard.numbers import number

MOST_ROWS = 200
MATRIX_ROWS, MATRIX_COLUMNS = 12, 7


def line(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> Table:
    """The first `labels` columns are text, and the rest numbers."""
    made = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, padding=(0, 1, 0, 0)
    )
    for index, heading in enumerate(headings):
        made.add_column(line(heading), justify="left" if index < labels else "right", overflow="fold")
    listed = list(rows)
    for row in listed[:MOST_ROWS]:
        made.add_row(*map(line, row))
    if len(listed) > MOST_ROWS:
        made.caption = f"{len(listed) - MOST_ROWS:,} more rows; --json has them all"
    return made


def matrix(name: str, values: list[Any]) -> RenderableType:
    """The top left corner of a matrix, or of a vector as one column."""
    rows = [row if isinstance(row, list) else [row] for row in values]
    shown = [row[:MATRIX_COLUMNS] for row in rows[:MATRIX_ROWS]]
    width = len(shown[0])
    cut = (
        f" (part of {len(rows):,} x {len(rows[0]):,})"
        if len(rows) > len(shown) or len(rows[0]) > width
        else ""
    )
    digits = 12 if width == 1 else 6 if width < 6 else 4
    cells = [[str(n), *(number(value, digits) for value in row)] for n, row in enumerate(shown, 1)]
    return table([name + cut, *map(str, range(1, width + 1))], cells)
