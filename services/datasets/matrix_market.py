"""Matrix Market files. SciPy's reader stops quietly at the comma in 1,5, so the entries are parsed here."""

import io
import re

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.dataset import MATRIX, Columns
from services.datasets.rows import LINE
from services.datasets.sizes import check_cells

Array = NDArray[np.float64]

BANNER = re.compile(r"^[ \t]*%%?MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
CONTENT = re.compile(r"^[ \t]*[^%#\s].*", re.MULTILINE)
MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
SPELLINGS = str.maketrans({"\u2212": "-", "D": "e", "d": "e", "#": "%", "\u00a0": " "})


def read_matrix_market(text: str, banner: re.Match[str], limits: Limits, notes: list[str]) -> Columns:
    layout, field, symmetry = _parse_banner(banner[1])
    size_line = CONTENT.search(text, banner.end())
    sizes = size_line[0].partition("%")[0].split() if size_line else []
    expected = ["rows", "columns", "entries"][: 3 if layout == "coordinate" else 2]
    if not size_line or len(sizes) != len(expected) or not all(re.fullmatch("[0-9]{1,30}", n) for n in sizes):
        raise InvalidInput(f"after the Matrix Market banner, a line must give the {', '.join(expected)}")
    rows, columns, *declared = map(int, sizes)
    check_cells(rows * columns, limits)
    if not rows * columns:
        raise InvalidInput(f"the matrix is empty: it has {rows} rows and {columns} columns")
    mirror = MIRROR[symmetry]
    if mirror and rows != columns:
        raise InvalidInput(f"a {symmetry} matrix must be square, but this is {rows} by {columns}")
    notes.append(f"Format: Matrix Market, {layout} {field} {symmetry}, {rows} by {columns}.")

    if layout == "array":
        count = rows * (rows + mirror) // 2 if mirror else rows * columns
        matrix = _from_array(_entries(text, size_line.end(), count, 1)[:, 0], rows, columns, mirror)
    else:
        entries = _entries(text, size_line.end(), declared[0], 2 if field == "pattern" else 3)
        matrix = from_coordinates(entries, rows, columns, mirror, notes)
    return {MATRIX: matrix}


def _parse_banner(banner: str) -> tuple[str, str, str]:
    words = banner.lower().split()
    if "complex" in words:
        raise InvalidInput("this Matrix Market file holds a complex matrix, and only real ones are supported")
    match words:
        case ["matrix", "array" | "coordinate" as layout, field, symmetry] if (
            field in FIELDS and symmetry in MIRROR and (layout, field) != ("array", "pattern")
        ):
            return layout, field, symmetry
    raise InvalidInput(
        f"the Matrix Market banner says {banner.strip()[:80]!r}, where 'matrix', 'array' or 'coordinate', "
        f"one of {', '.join(FIELDS)}, and one of {', '.join(MIRROR)} belong"
    )


def _entries(text: str, start: int, count: int, width: int) -> Array:
    body = text[start:].translate(SPELLINGS)
    try:
        has_entries = CONTENT.search(body)
        stream = io.BytesIO(body.encode())
        entries = np.loadtxt(stream, comments="%", ndmin=2) if has_entries else np.empty((0, width))
    except ValueError:
        entries = np.empty((0, 0))
    if entries.shape[1] != width:
        raise _faulty_line(body, text.count("\n", 0, start) + 1, width)
    if len(entries) != count:
        raise InvalidInput(f"the Matrix Market file declares {count:,} entries, but has {len(entries):,}")
    return entries


def _faulty_line(body: str, first_line: int, width: int) -> InvalidInput:
    wanted = ("one number", "a row and a column", "a row, a column and a number")[width - 1]
    for number, line in enumerate(LINE.finditer(body), first_line):
        try:
            is_sound = len([float(word) for word in line[0].partition("%")[0].split()]) in (0, width)
        except ValueError:
            is_sound = False
        if not is_sound:
            return InvalidInput(
                f"line {number} of the Matrix Market file must be {wanted}: {line[0].strip()[:60]!r}"
            )
    return InvalidInput(f"each entry of this Matrix Market file must be {wanted}")


def _from_array(values: Array, rows: int, columns: int, mirror: int) -> Array:
    """Values run down the columns; of a symmetric matrix, down its lower triangle."""
    if not mirror:
        return values.reshape((rows, columns), order="F")
    matrix = np.zeros((rows, columns))
    matrix.T[np.tri(rows, k=min(mirror, 0), dtype=bool).T] = values
    return _mirrored(matrix, mirror)


def _mirrored(lower: Array, mirror: int) -> Array:
    if mirror:
        lower += mirror * np.tril(lower, -1).T
    return lower


def from_coordinates(entries: Array, rows: int, columns: int, mirror: int, notes: list[str]) -> Array:
    """Each entry is a row, a column and, but in a pattern, a value. `mirror` is the other triangle's sign."""
    places = entries[:, :2]
    outside = ~((places >= 1) & (places <= (rows, columns)) & (places == np.floor(places))).all(axis=1)
    if outside.any():
        row, column = places[outside.argmax()]
        raise InvalidInput(
            f"entry {outside.argmax() + 1} is at row {row:g}, column {column:g}, outside the "
            f"{rows} by {columns} matrix; the format counts from 1"
        )
    i, j = places.T.astype(np.intp) - 1
    values = entries[:, 2] if entries.shape[1] == 3 else np.ones(len(entries))
    if mirror:
        above = i < j
        both = np.intersect1d((j * columns + i)[above], (i * columns + j)[~above])
        if both.size:
            row, column = divmod(int(both[0]), columns)
            raise InvalidInput(
                f"the entry in row {row + 1}, column {column + 1} is given on both sides of the diagonal. "
                "A symmetric file lists one triangle; one that lists both is 'general'"
            )
        i, j, values = np.maximum(i, j), np.minimum(i, j), np.where(above, mirror * values, values)
    flat = i * columns + j
    matrix = np.bincount(flat, values, rows * columns).astype(float, copy=False).reshape(rows, columns)
    if repeats := np.count_nonzero(np.diff(np.sort(flat)) == 0):
        notes.append(f"{repeats:,} entries repeat a position, and are added to it.")
    return _mirrored(matrix, mirror)
