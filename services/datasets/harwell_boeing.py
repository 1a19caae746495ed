"""Harwell-Boeing and Rutherford-Boeing files (Duff, Grimes and Lewis, 1992 and 1997).

SciPy's reader refuses symmetric matrices, patterns and right-hand sides, and needs a space between numbers
that the format does not promise, so the fixed-width fields are cut here.
"""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.dataset import MATRIX, RIGHT_HAND_SIDE, Columns
from services.datasets.matrix_market import from_coordinates
from services.datasets.sizes import check_cells

HEADER = re.compile(
    r"(?:.*\n)??(?P<cards>(?: *+\d{1,14}+){4,5}) *\n"
    r" *(?P<type>[RCPIQ][SUHZR][AE])(?P<sizes>(?: ++\d{1,14}+){3,4}) *\n"
    r"(?P<formats> *\(.*)\n",
    re.IGNORECASE | re.ASCII,
)
FORMAT = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)")
FIELD = re.compile(
    r"(?:(?P<scale>[-+]?\d{1,2})P,?)?(?P<count>[1-9]\d{0,3})?\(?(?:(?P<inner_scale>[-+]?\d{1,2})P,?)?"
    r"[IEDFG](?P<width>[1-9]\d?)(?:\.(?P<decimals>\d{1,2})(?:E\d)?)?\)?"
)
NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[ED]([-+]?\d{1,4})|([-+]\d{1,4}))?", re.ASCII)
SYMMETRIES = {
    "U": ("unsymmetric", 0),
    "R": ("rectangular", 0),
    "S": ("symmetric", 1),
    "H": ("symmetric", 1),
    "Z": ("skew-symmetric", -1),
}

Lines = Iterator[tuple[int, str]]


def read_harwell_boeing(text: str, header: re.Match[str], limits: Limits, notes: list[str]) -> Columns:
    field, structure, storage = list(header["type"].upper())
    if field == "C":
        raise InvalidInput(
            "this Harwell-Boeing file holds a complex matrix, and only real ones are supported"
        )
    if storage == "E":
        raise InvalidInput("this Harwell-Boeing file holds unassembled finite elements; assemble the matrix")
    rows, columns, count = map(int, header["sizes"].split()[:3])
    check_cells(rows * columns, limits)
    symmetry, mirror = SYMMETRIES[structure]
    if not rows * columns or (mirror and rows != columns):
        raise InvalidInput(f"a {symmetry} matrix cannot be {rows} by {columns}")
    is_pattern = field in "PQ"
    notes.append(f"Format: Harwell-Boeing, {symmetry}{' pattern' * is_pattern}, {rows} by {columns}.")
    formats = [*FORMAT.findall(header["formats"]), "", "", ""]
    lines = enumerate(text[header.end() :].split("\n"), header[0].count("\n") + 1)
    has_sides = any(map(int, header["cards"].split()[4:]))
    sides = next(lines)[1].upper().split() if has_sides else []

    starts = _numbers(lines, formats[0], columns + 1, "column pointers")
    lengths = np.diff(starts)
    if starts[0] != 1 or starts[-1] != count + 1 or (lengths < 0).any() or (lengths % 1).any():
        raise InvalidInput(f"the Harwell-Boeing column pointers must rise from 1 to {count + 1:,}")
    entries = [_numbers(lines, formats[1], count, "row indices")]
    entries.append(np.repeat(np.arange(1.0, columns + 1), lengths.astype(np.intp)))
    if not is_pattern:
        entries.append(_numbers(lines, formats[2], count, "values"))
    found = {MATRIX: from_coordinates(np.column_stack(entries), rows, columns, mirror, notes)}
    if len(sides) > 1 and sides[0].startswith("F") and re.fullmatch(r"[1-9][0-9]{0,8}", sides[1]):
        check_cells(rows * (columns + int(sides[1])), limits)
        layout = FORMAT.findall(header["formats"])[-1]
        values = _numbers(lines, layout, rows * int(sides[1]), "right-hand sides").reshape(-1, rows).T
        found[RIGHT_HAND_SIDE] = values[:, 0] if values.shape[1] == 1 else values
    elif has_sides:
        notes.append("The right-hand sides are left out: only those stored in full are read.")
    return found


def _numbers(lines: Lines, layout: str, count: int, what: str) -> NDArray[np.float64]:
    if not count:
        return np.empty(0)
    field = FIELD.fullmatch(layout.upper().replace(" ", ""))
    if not field:
        raise InvalidInput(f"the Harwell-Boeing {what} have the unknown Fortran format ({layout[:30]})")
    each, width = int(field["count"] or 1), int(field["width"])
    scale, decimals = int(field["scale"] or field["inner_scale"] or 0), int(field["decimals"] or 0)
    values: list[float] = []
    for number, line in islice(lines, -(-count // each)):
        wanted, cells = min(each, count - len(values)), line.upper().split()
        if len(cells) != wanted:  # where they are all apart, writers do not always keep to the width
            cells = [line[i * width : (i + 1) * width].upper().replace(" ", "") for i in range(wanted)]
        for cell in cells:
            if not (parts := NUMBER.fullmatch(cell)):
                raise InvalidInput(
                    f"line {number} of the Harwell-Boeing file must hold {wanted} {what} "
                    f"in the format ({layout}): {line[:80]!r}"
                )
            # Fortran applies a scale factor only without an exponent, and implies a point left out.
            exponent = int(parts[2] or parts[3] or -scale) - decimals * ("." not in parts[1])
            values.append(float(f"{parts[1]}e{exponent}"))
    if len(values) < count:
        raise InvalidInput(f"the Harwell-Boeing file ends after {len(values):,} of its {count:,} {what}")
    return np.array(values)
