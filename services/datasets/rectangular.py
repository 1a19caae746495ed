"""BUGS rectangular data: a line of names such as `x[] Y[,1] Y[,2]`, rows of numbers, and END."""

import math
import re
from collections import defaultdict

import numpy as np

from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.dataset import Columns
from services.datasets.numbers import NUMBER, parse_numbers
from services.datasets.rows import LINE
from services.datasets.sizes import check_cells, check_columns

NAME = re.compile(r"([A-Za-z][\w.]*+)\[ *((?:, *[1-9][0-9]{0,8} *){0,8})\]")
HEADER = re.compile(rf"^(?:[ \t]*+{NAME.pattern})++[ \t]*+(?:#.*)?$", re.MULTILINE)
END = re.compile(r"^[ \t]*END\b", re.MULTILINE)


def split_rectangular(text: str, limits: Limits, notes: list[str]) -> tuple[list[Columns], str]:
    """Each rectangular block's arrays, and the text that remains, with its lines where they were."""
    blocks, remaining, position, line = [], [], 0, 1
    while header := HEADER.search(text, position):
        end = END.search(text, header.end())
        stop = end.end() if end else len(text)
        line += text.count("\n", position, header.start())
        blocks.append(_read_block(header[0], text[header.end() : end.start() if end else stop], line, limits))
        check_cells(sum(array.size for block in blocks for array in block.values()), limits)
        height = text.count("\n", header.start(), stop)
        remaining += [text[position : header.start()], "\n" * height]
        position, line = stop, line + height
    if blocks:
        notes.append("Format: BUGS rectangular data.")
    return blocks, "".join([*remaining, text[position:]])


def _read_block(header: str, body: str, first_line: int, limits: Limits) -> Columns:
    places = [
        (name, tuple(int(index) - 1 for index in indices.split(",")[1:]))
        for name, indices in NAME.findall(header.partition("#")[0])
    ]
    check_columns(len(places))
    cells: list[str] = []
    for number, line in enumerate(LINE.finditer(body), first_line):
        row = line[0].partition("#")[0].split()
        is_numeric = all(
            cell == "NA" or ("," not in cell and NUMBER["point"].fullmatch(cell)) for cell in row
        )
        if row and (len(row) != len(places) or not is_numeric):
            raise InvalidInput(
                f"the row on line {number} must be {len(places)} numbers: {line[0].strip()[:60]!r}"
            )
        cells += row
        check_cells(len(cells), limits)
    if not cells:
        raise InvalidInput(f"the rectangular data on line {first_line} has no rows")
    grid = parse_numbers(cells, "point").reshape(-1, len(places))

    by_name: defaultdict[str, dict[tuple[int, ...], int]] = defaultdict(dict)
    for column, (name, index) in enumerate(places):
        if index in by_name[name] or len(index) != len(next(iter(by_name[name]), index)):
            raise InvalidInput(
                f"line {first_line} names {name!r} twice, or with differing numbers of indices"
            )
        by_name[name][index] = column
    arrays: Columns = {}
    for name, columns in by_name.items():
        shape = (len(grid), *(max(axis) + 1 for axis in zip(*columns, strict=True)))
        check_cells(math.prod(shape) + sum(array.size for array in arrays.values()), limits)
        arrays[name] = np.full(shape, np.nan)
        for index, column in columns.items():
            np.moveaxis(arrays[name], 0, -1)[index] = grid[:, column]
    return arrays
