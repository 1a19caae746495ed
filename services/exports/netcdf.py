"""NetCDF in ArviZ's layout: `b[2,3]` becomes a cell of the variable `b`."""

import math
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from services.exports.selection import Selection, distinct, path_safe

ELEMENT = re.compile(r"([^\[]+)\[(\d{1,9}(?:,\d{1,9}){0,15})\]", re.ASCII)
# An array with a smaller share of its cells stored than this is written as separate scalars.
MIN_FILL = 0.25
CHUNK_BYTES = 2**18


@dataclass(frozen=True)
class Variable:
    name: str
    indices: list[int]
    subscripts: list[tuple[int, ...]]

    @property
    def axes(self) -> list[list[int]]:
        return [sorted(set(axis)) for axis in zip(*self.subscripts, strict=True)]

    @property
    def is_array(self) -> bool:
        if len(set(map(len, self.subscripts))) > 1 or len(set(self.subscripts)) < len(self.subscripts):
            return False
        return len(self.indices) >= MIN_FILL * math.prod(map(len, self.axes))


def write_netcdf(selection: Selection) -> Iterator[bytes]:
    """HDF5 cannot be written forwards only, so it is made in a temporary file and sent from there."""
    import h5netcdf

    burn_in = selection.burn_in_positions
    with tempfile.TemporaryFile() as file:
        with h5netcdf.File(file, "w") as root:
            _write_group(root.create_group("posterior"), selection, selection.positions[len(burn_in) :])
            if burn_in:
                _write_group(root.create_group("warmup_posterior"), selection, burn_in)
        file.seek(0)
        while chunk := file.read(CHUNK_BYTES):
            yield chunk


def _variables(selection: Selection) -> Iterator[Variable]:
    grouped: dict[str, Variable] = {}
    for index, quantity in zip(selection.indices, selection.quantities, strict=True):
        element = ELEMENT.fullmatch(quantity.name)
        name = element[1] if element else quantity.name
        variable = grouped.setdefault(name, Variable(name, [], []))
        variable.indices.append(index)
        variable.subscripts.append(tuple(map(int, element[2].split(","))) if element else ())
    for variable in grouped.values():
        if variable.is_array:
            yield variable
        else:
            yield from (Variable(selection.draws.quantities[i].name, [i], [()]) for i in variable.indices)


def _write_group(group: Any, selection: Selection, positions: range) -> None:
    group.attrs["inference_library"] = "chainyard"
    variables = list(_variables(selection))
    names = distinct((path_safe(variable.name) for variable in variables), ("chain", "draw"))
    _add_axis(group, "chain", range(selection.draws.chains))
    _add_axis(group, "draw", range(len(positions)))
    for name, variable in zip(names, variables, strict=True):
        axes = variable.axes
        dimensions = distinct((f"{name}_dim_{place}" for place in range(len(axes))), names)
        for dimension, axis in zip(dimensions, axes, strict=True):
            _add_axis(group, dimension, axis)
        stored = group.create_variable(name, ("chain", "draw", *dimensions), np.float64)
        cells: Any = (..., *map(np.searchsorted, axes, zip(*variable.subscripts, strict=True)))
        written = 0
        for part, block in selection.stretches(variable.indices, positions):
            grid = np.full((*block.shape[1:], *map(len, axes)), np.nan)
            grid[cells] = block.transpose(1, 2, 0) if axes else block[0]
            stored[:, written : written + len(part)] = grid
            written += len(part)


def _add_axis(group: Any, name: str, labels: range | list[int]) -> None:
    group.dimensions[name] = len(labels)
    coordinate = group.create_variable(name, (name,), np.int64)
    for first in range(0, len(labels), CHUNK_BYTES):
        part = labels[first : first + CHUNK_BYTES]
        coordinate[first : first + len(part)] = np.fromiter(part, np.int64, len(part))
