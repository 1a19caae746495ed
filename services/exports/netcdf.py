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
    """HDF5 cannot be written forwards only, so it is made in a temporary file and sent from there.

    NetCDF-4 is HDF5 with a scale on each dimension. h5netcdf takes several times as long over each variable.
    """
    import h5py

    burn_in = selection.burn_in_positions
    with tempfile.TemporaryFile() as file:
        with h5py.File(file, "w", track_order=True) as root:
            _write_group(root, "posterior", selection, selection.positions[len(burn_in) :])
            if burn_in:
                _write_group(root, "warmup_posterior", selection, burn_in)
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


def _labels(selection: Selection, variable: Variable, axis: int) -> list[str] | None:
    """Along one axis, if it has any. A subscript without one stands for itself."""
    quantities = (selection.draws.quantities[index] for index in variable.indices)
    found = {
        subscripts[axis]: each.labels[axis] if each.labels else None
        for each, subscripts in zip(quantities, variable.subscripts, strict=True)
    }
    if not any(found.values()):
        return None
    return distinct((found[number] or str(number)).replace("\0", " ") for number in sorted(found))


def _write_group(root: Any, title: str, selection: Selection, positions: range) -> None:
    group = root.create_group(title, track_order=True)
    group.attrs["inference_library"] = "chainyard"
    variables = list(_variables(selection))
    names = distinct((path_safe(variable.name) for variable in variables), ("chain", "draw"))
    scales = _Scales(group)
    scales.add("chain", range(selection.draws.chains))
    scales.add("draw", range(len(positions)))
    for name, variable in zip(names, variables, strict=True):
        axes = variable.axes
        dimensions = distinct((f"{name}_dim_{place}" for place in range(len(axes))), names)
        numbered = []
        for place, (dimension, axis) in enumerate(zip(dimensions, axes, strict=True)):
            labels = _labels(selection, variable, place)
            if labels is None:
                scales.add(dimension, axis)
                continue
            scales.add_labels(dimension, labels)
            numbered += distinct([f"{dimension}_number"], names)
            scales.attach(group.create_dataset(numbered[-1], data=axis, track_order=True), [dimension])
        shape = (selection.draws.chains, len(positions), *map(len, axes))
        stored = group.create_dataset(name, shape, np.float64, track_order=True)
        scales.attach(stored, ["chain", "draw", *dimensions])
        if numbered:
            stored.attrs["coordinates"] = " ".join(numbered)
        cells: Any = (..., *map(np.searchsorted, axes, zip(*variable.subscripts, strict=True)))
        written = 0
        for part, block in selection.stretches(variable.indices, positions):
            grid = np.full((*block.shape[1:], *map(len, axes)), np.nan)
            grid[cells] = block.transpose(1, 2, 0) if axes else block[0]
            stored[:, written : written + len(part)] = grid
            written += len(part)
    scales.finish()


class _Scales:
    """HDF5's dimension scales. Its own `attach_scale` rewrites a scale's list of users for each new one."""

    def __init__(self, group: Any) -> None:
        import h5py

        self._group = group
        self._links = h5py.vlen_dtype(h5py.ref_dtype)
        self._text = h5py.string_dtype()
        self._user = np.dtype([("dataset", h5py.ref_dtype), ("dimension", np.uint32)], align=True)
        self._scales: dict[str, Any] = {}
        self._users: dict[str, list[tuple[Any, int]]] = {}

    def add(self, name: str, labels: range | list[int]) -> None:
        # Tracking order also lifts the 64 KiB limit on the list of users.
        scale = self._group.create_dataset(name, (len(labels),), np.int64, track_order=True)
        scale.make_scale(name)
        for first in range(0, len(labels), CHUNK_BYTES):
            part = labels[first : first + CHUNK_BYTES]
            scale[first : first + len(part)] = np.fromiter(part, np.int64, len(part))
        self._scales[name], self._users[name] = scale, []

    def add_labels(self, name: str, labels: list[str]) -> None:
        scale = self._group.create_dataset(name, data=np.array(labels, self._text), track_order=True)
        scale.make_scale(name)
        self._scales[name], self._users[name] = scale, []

    def attach(self, stored: Any, dimensions: list[str]) -> None:
        links = np.empty(len(dimensions), self._links)
        for place, name in enumerate(dimensions):
            links[place] = np.array([self._scales[name].ref], self._user["dataset"])
            self._users[name].append((stored.ref, place))
        stored.attrs["DIMENSION_LIST"] = links

    def finish(self) -> None:
        for name, users in self._users.items():
            self._scales[name].attrs["REFERENCE_LIST"] = np.array(users, self._user)
