"""JSON and CSV. Numbers are written in the shortest form that reads back exactly."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import repeat

from pydantic_core import to_json

from services.exports.selection import Selection, distinct, numbers

# The names by which R's posterior package knows the chains.
INDEX_COLUMNS = (".chain", ".iteration", ".draw")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_json(selection: Selection) -> Iterator[bytes]:
    burn_in = len(selection.burn_in_positions)
    names = selection.names
    yield b'{"burn_in_draws":%d,' % burn_in
    if labels := {
        name: each.label for name, each in zip(names, selection.quantities, strict=True) if each.labels
    }:
        yield b'"labels":%s,' % to_json(labels)
    yield b'"draws":{'
    for place, (quantity, chains) in enumerate(selection.by_quantity()):
        yield (b"," if place else b"") + to_json(names[place]) + b":["
        for chain, pieces in enumerate(chains):
            yield b",[" if chain else b"["
            for piece, (_, values) in enumerate(pieces):
                text = to_json(numbers(quantity, values[0]), inf_nan_mode="null")
                yield (b"," if piece else b"") + text[1:-1]
            yield b"]"
        yield b"]"
    yield b"}}"


def write_csv(selection: Selection) -> Iterator[bytes]:
    quantities = selection.quantities
    header = io.StringIO()
    names = distinct(map(_inert, selection.names), INDEX_COLUMNS)
    csv.writer(header).writerow([*INDEX_COLUMNS, *names])
    yield header.getvalue().removesuffix("\r\n").encode() + b"\n"
    row = 1
    for chain in range(selection.draws.chains):
        for positions, values in selection.one_chain(selection.indices, chain):
            counters = repeat(chain + 1), selection.sweeps(positions), range(row, row + len(positions))
            yield lines(zip(*counters, *map(numbers, quantities, values), strict=False))
            row += len(positions)


def lines(rows: Iterable[tuple[float, ...]]) -> bytes:
    """Comma-separated rows. The JSON encoder formats floats ten times faster than `repr`."""
    text = to_json(list(rows), inf_nan_mode="constants")
    return text[2:-2].replace(b"],[", b"\n").replace(b"Infinity", b"Inf") + b"\n"


def _inert(name: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a cell as a formula."""
    return f"'{name}" if name.startswith(FORMULA_STARTS) or name.lstrip().startswith(FORMULA_STARTS) else name
