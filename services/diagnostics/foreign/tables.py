"""Tables of draws: wide, with a row for each draw, or long, with a row for each element of a draw."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput
from services.compiled.frames import Floats, Ints
from services.datasets.chains import ARVIZ_STATISTICS
from services.datasets.columns import listed
from services.datasets.dataset import ROW_NAMES, Columns, is_text, missing_in
from services.datasets.numbers import first_non_number, is_number
from services.datasets.sizes import check_columns

CHAIN_COLUMNS = (".chain", "chain__", "chain", "chains", "chain_id", "chain_idx")
ORDER_COLUMNS = (".iteration", "iter__", "iteration", "iterations", "iter", ".draw", "draw__", "draw")
NAME_COLUMNS = re.compile(
    r"\.?(?:param(?:eter)?s?|var(?:iable)?s?|var_?name|name|key|term|node)", re.IGNORECASE
)
VALUE_COLUMNS = re.compile(r"\.?(?:val(?:ue)?s?|freq)", re.IGNORECASE)
# As ArviZ's to_dataframe names them: ('posterior', 'theta[0]', 'Choate'), with or without either end.
ARVIZ_NAME = re.compile(r"\('([^']+)', (?:'([^']+)')?.*\)")


def read_table(columns: Columns, notes: list[str]) -> tuple[dict[str, Floats], int]:
    """Each quantity as chain by draw, and how many draws our own export marks as burn-in."""
    size, is_ours = len(next(iter(columns.values()))), {".chain", ".iteration", ".draw"} <= columns.keys()
    columns = _without_arviz_groups(columns, notes)
    labels, order = _take(columns, CHAIN_COLUMNS), _take(columns, ORDER_COLUMNS)
    order = None if order is None or is_text(order) else order
    named = next((name for name in columns if NAME_COLUMNS.fullmatch(name) and is_text(columns[name])), None)
    if order is None and named and any(map(VALUE_COLUMNS.fullmatch, columns)):
        order = _occurrence(columns[named])
    rows = _rows(labels, order, size)
    keys = _keys(columns, rows) if rows.shape[2] > 1 else []
    if labels is None and not keys:
        rows = rows.transpose(2, 1, 0)  # chains that follow one another, and count their iterations anew
    if text := [name for name, column in columns.items() if is_text(column) and name not in keys]:
        notes.append(f"Columns that are not all numbers were left out: {listed(text)}.")
        for name in text:
            cells = columns[name].tolist()
            place = first_non_number(cells) or 0
            if any(map(is_number, cells[:100])):
                notes[-1] += f" Row {place + 1} of {name[:80]!r} is {cells[place][:40]!r}."
                break
    numbers = {name: each for name, each in columns.items() if name not in (*text, *keys, ROW_NAMES)}
    burn_in = int((order[rows[0, :, 0]] <= 0).sum()) if is_ours and order is not None else 0
    if rows.shape[2] == 1:
        if named and len(numbers) == 1 and not _codes(columns[named]).any():  # long, with one parameter
            numbers = {str(columns[named][0]): numbers.popitem()[1]}
        return {name: column[rows[..., 0]] for name, column in numbers.items()}, burn_in
    keys.sort(key=lambda name: (name != named, not is_text(columns[name])))
    return _widened(numbers, [columns[name] for name in keys], rows), burn_in


def _without_arviz_groups(columns: Columns, notes: list[str]) -> Columns:
    kept, groups = {}, set()
    for name, column in columns.items():
        parts = ARVIZ_NAME.fullmatch(name)
        if not parts or "[" in parts[1] or not parts[2]:
            kept[parts[1] if parts else name] = column
        elif parts[1] == "posterior":
            kept[parts[2]] = column
        elif parts[1] == "sample_stats" and parts[2] in ARVIZ_STATISTICS:
            kept[ARVIZ_STATISTICS[parts[2]]] = column
        else:
            groups.add(parts[1])
    if groups:
        notes.append(f"Other columns of these ArviZ groups were left out: {listed(sorted(groups))}.")
    return kept


def _take(columns: Columns, names: tuple[str, ...]) -> NDArray[Any] | None:
    """Remove the columns with these names, and return the first. Dotted names rule out plain ones."""
    spelled = {name.strip().lower(): name for name in columns}
    found = [name for name in names if name in spelled]
    found = [name for name in found if name.startswith(".")] or found
    taken = [columns.pop(spelled[name]) for name in found]
    return taken[0] if taken else None


def _codes(column: NDArray[Any]) -> Ints:
    """Numbered in order of first appearance."""
    seen: dict[Any, int] = {}
    cells = column.tolist() if is_text(column) else np.nan_to_num(column, nan=np.inf).tolist()
    return np.array([seen.setdefault(cell, len(seen)) for cell in cells], np.int64)


def _occurrence(column: NDArray[Any]) -> Floats:
    """How often each row's value has come before."""
    codes = _codes(column)
    order, counts = codes.argsort(kind="stable"), np.empty(len(codes))
    counts[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return counts


def _rows(labels: NDArray[Any] | None, order: Floats | None, size: int) -> Ints:
    """Row numbers: chain by draw by the rows of one draw."""
    labels = np.ones(size) if labels is None else labels
    order = np.arange(size, dtype=np.float64) if order is None else order
    for what, column in (("chain", labels), ("iteration", order)):
        if (missing := missing_in(column)).any():
            raise InvalidInput(f"row {missing.argmax() + 1} has no {what}")
    names, chain, counts = np.unique(labels, return_inverse=True, return_counts=True)
    rows = np.lexsort((order, chain))
    starts = np.flatnonzero(np.append(True, (np.diff(order[rows]) != 0) | (np.diff(chain[rows]) != 0)))
    widths = np.diff(starts, append=size)
    if widths.min() < widths.max():
        short, long = (rows[starts[at]] + 1 for at in (widths.argmin(), widths.argmax()))
        raise InvalidInput(
            f"every draw needs the same number of rows, but the chain and iteration of row {short} come "
            f"{widths.min()} times, and those of row {long} come {widths.max()} times"
        )
    if counts.min() < counts.max():
        short, long = (f"{names[at]}".removesuffix(".0")[:40] for at in (counts.argmin(), counts.argmax()))
        raise InvalidInput(
            f"chains must have one length, but chain {short} has {counts.min() // widths[0]:,} draws "
            f"and chain {long} has {counts.max() // widths[0]:,}"
        )
    return rows.reshape(len(names), -1, widths[0])


def _keys(columns: Columns, rows: Ints) -> list[str]:
    """The columns that say which element a row is: every draw has the same labels or whole numbers there."""
    keys = []
    for name, column in columns.items():
        if is_text(column) or not (column % 1 > 0).any():
            each = np.sort(_codes(column)[rows], axis=2)
            if (each == each[0, 0]).all() and each.any() and not VALUE_COLUMNS.fullmatch(name):
                keys.append(name)
    return keys


def _widened(numbers: Columns, keys: list[NDArray[Any]], rows: Ints) -> dict[str, Floats]:
    """A long table's quantities. The first key holds their names, unless the column of values has its own."""
    check_columns(rows.shape[2] * len(numbers))
    elements = np.zeros(rows.size, np.int64)
    for key in keys:
        elements = _codes(elements * float(rows.shape[2]) + _codes(key))
    rows = np.take_along_axis(rows, elements[rows].argsort(axis=2), axis=2)
    if (elements[rows] != np.arange(rows.shape[2])).any():
        raise InvalidInput(
            f"each chain and iteration has {rows.shape[2]} rows, but no column names the same parameters in "
            "all of them. Give every chain its own number, and every draw its own iteration"
        )
    cells = zip(*(key[rows[0, 0]].tolist() for key in keys), strict=True)
    labels = [[str(each).removesuffix(".0") for each in row if each == each and each != ""] for row in cells]
    values = {}
    for name, column in numbers.items():
        grid = column[rows]
        if np.array_equal(grid, np.broadcast_to(grid[..., :1], grid.shape), equal_nan=True):
            values[name] = grid[..., 0]  # a scalar, repeated beside an array
            continue
        is_anonymous = VALUE_COLUMNS.fullmatch(name) and is_text(keys[0])
        for place, parts in enumerate(labels):
            head, *subscripts = parts if is_anonymous and parts else [name, *parts]
            values[f"{head}[{','.join(subscripts)}]" if subscripts else head] = grid[..., place]
    return values
