"""NetCDF in ArviZ's layout: `b[2,3]` becomes a cell of the variable `b`."""

import math
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from services.draws import Quantity
from services.exports.selection import Selection, Values, distinct, path_safe

ELEMENT = re.compile(r"([^\[]+)\[(\d{1,9}(?:,\d{1,9}){0,15})\]", re.ASCII)
# An array with a smaller share of its cells stored than this is written as separate scalars.
MIN_FILL = 0.25
CHUNK_BYTES = 2**18
# What a numeric group, or a column with no name, has for a label.
NO_NAME = re.compile(r"[-+.\deE]*\d|true|false|V\d+")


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


def write_netcdf(selection: Selection, add_groups: Callable[[str], None] | None = None) -> Iterator[bytes]:
    """HDF5 cannot be written forwards only, so it is made in a temporary file and sent from there.

    NetCDF-4 is HDF5 with a scale on each dimension. h5netcdf takes several times as long over each variable.
    `add_groups` is given the file's path once the draws are in it.
    """
    import h5py

    burn_in = selection.burn_in_positions
    with tempfile.NamedTemporaryFile(prefix="chainyard-") as file:
        with h5py.File(file.file, "w", track_order=True) as root:
            _write_draws(root, "posterior", selection, selection.positions[len(burn_in) :])
            if burn_in:
                _write_draws(root, "warmup_posterior", selection, burn_in)
        file.flush()
        if add_groups:
            add_groups(file.name)
        with Path(file.name).open("rb") as whole:
            while chunk := whole.read(CHUNK_BYTES):
                yield chunk


def _write_draws(root: Any, title: str, selection: Selection, positions: range) -> None:
    group = Group(
        root,
        title,
        selection.quantities,
        (selection.draws.chains, len(positions)),
        keeps_numbers=selection.keeps_numbers,
    )
    for place, variable in enumerate(group.variables):
        written = 0
        for part, block in selection.stretches([selection.indices[i] for i in variable.indices], positions):
            group.put(place, written, block)
            written += len(part)


def _variables(quantities: Sequence[Quantity]) -> Iterator[Variable]:
    grouped: dict[str, Variable] = {}
    for index, quantity in enumerate(quantities):
        element = ELEMENT.fullmatch(quantity.name)
        name = element[1] if element else quantity.name
        variable = grouped.setdefault(name, Variable(name, [], []))
        variable.indices.append(index)
        variable.subscripts.append(tuple(map(int, element[2].split(","))) if element else ())
    for variable in grouped.values():
        if variable.is_array:
            yield variable
        else:
            yield from (Variable(quantities[i].name, [i], [()]) for i in variable.indices)


def without_holes(quantities: Sequence[Quantity]) -> list[Quantity]:
    """An array that lacks some cells becomes a vector, labelled by the subscripts of those that it has."""
    result, places = list(quantities), dict[str, list[int]]()
    for place, each in enumerate(quantities):
        places.setdefault(each.name.partition("[")[0], []).append(place)
    for name, own in places.items():
        subscripts = [quantities[place].name[len(name) + 1 : -1] for place in own]
        if math.prod(
            len(set(axis)) for axis in zip(*(each.split(",") for each in subscripts), strict=True)
        ) > len(own):
            for number, (place, text) in enumerate(zip(own, subscripts, strict=True), 1):
                result[place] = replace(quantities[place], name=f"{name}[{number}]", labels=[text])
    return result


def _labels(quantities: Sequence[Quantity], variable: Variable, axis: int) -> list[str] | None:
    """Along one axis, if it has any. A subscript without one stands for itself."""
    found = {
        subscripts[axis]: quantities[index].labels[axis] if quantities[index].labels else None
        for index, subscripts in zip(variable.indices, variable.subscripts, strict=True)
    }
    if not any(found.values()):
        return None
    return distinct((found[number] or str(number)).replace("\0", " ") for number in sorted(found))


class Group:
    """One of ArviZ's groups, to be filled a stretch of draws at a time."""

    def __init__(
        self,
        root: Any,
        title: str,
        quantities: Sequence[Quantity],
        lead: tuple[int, ...],
        type_of: Callable[[Quantity], type] = lambda _: np.float64,
        keeps_numbers: bool = False,
    ) -> None:
        """`lead` is how many chains and draws there are, or nothing for data."""
        self._group = group = root.create_group(title, track_order=True)
        group.attrs["inference_library"] = "chainyard"
        self.variables = list(_variables(quantities))
        self._stored: list[tuple[Any, Any]] = []
        names = distinct((path_safe(variable.name) for variable in self.variables), ("chain", "draw"))
        scales, leading = _Scales(group), ["chain", "draw"][: len(lead)]
        for name, size in zip(leading, lead, strict=True):
            scales.add(name, range(size))
        for name, variable in zip(names, self.variables, strict=True):
            axes = variable.axes
            dimensions = distinct((f"{name}_dim_{place}" for place in range(len(axes))), names)
            beside = []
            for place, (dimension, axis) in enumerate(zip(dimensions, axes, strict=True)):
                labels = _labels(quantities, variable, place)
                if labels is None:
                    scales.add(dimension, axis)
                    continue
                if keeps_numbers and all(map(NO_NAME.fullmatch, labels)):
                    scales.add(dimension, axis)
                    suffix, others = "label", np.array(labels, scales.text)
                else:
                    scales.add_labels(dimension, labels)
                    suffix, others = "number", np.array(axis)
                beside += distinct([f"{dimension}_{suffix}"], names)
                scales.attach(group.create_dataset(beside[-1], data=others, track_order=True), [dimension])
            kind, shape = type_of(quantities[variable.indices[0]]), (*lead, *map(len, axes))
            stored = group.create_dataset(name, shape, np.int8 if kind is bool else kind, track_order=True)
            if kind is bool:
                stored.attrs["dtype"] = "bool"  # as xarray stores them
            if shape:
                scales.attach(stored, [*leading, *dimensions])
            if beside:
                stored.attrs["coordinates"] = " ".join(beside)
            self._stored.append(
                (stored, (..., *map(np.searchsorted, axes, zip(*variable.subscripts, strict=True))))
            )
        scales.finish()

    def put(self, place: int, first: int, block: Values) -> None:
        """The quantities of one of the `variables`, by chain by draw, from draw `first` on."""
        stored, cells = self._stored[place]
        lead = block.shape[1:]
        grid = np.full((*lead, *stored.shape[len(lead) :]), np.nan)
        grid[cells] = np.moveaxis(block, 0, -1) if len(cells) > 1 else block[0]
        stored[(slice(None), slice(first, first + lead[1])) if lead else ...] = grid

    def put_all(self, first: int, block: Values) -> None:
        for place, variable in enumerate(self.variables):
            self.put(place, first, block[variable.indices])


class _Scales:
    """HDF5's dimension scales. Its own `attach_scale` rewrites a scale's list of users for each new one."""

    def __init__(self, group: Any) -> None:
        import h5py

        self._group = group
        self._links = h5py.vlen_dtype(h5py.ref_dtype)
        self.text = h5py.string_dtype()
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
        scale = self._group.create_dataset(name, data=np.array(labels, self.text), track_order=True)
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
