"""A fit's data with some replaced: outcomes that are left out become unknown, and sizes follow the arrays."""

from collections.abc import Collection, Mapping

import numpy as np

from schemas.errors import InvalidInput
from services.bugs.graph.graph import NONE
from services.bugs.network.network import Network
from services.bugs.network.ordering import mentions
from services.bugs.prediction.structure import Structure
from services.bugs.subscripts import Axis
from services.compiled.frames import Floats

Data = Mapping[str, Floats]


def overlap(*shapes: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(slice(min(sizes)) for sizes in zip(*shapes, strict=True))


def merged(
    structure: Structure, fitted: Network, old: Data, given: Data, sources: Collection[str]
) -> dict[str, Floats]:
    """`sources` are data from which outcomes are computed."""
    given = {name: _shaped_as(old.get(name), values) for name, values in given.items()}
    data = {**old, **given, **_sizes(structure, old, given)}
    lengths = _new_lengths(structure, old, data)
    measured = {each.name for relation in structure.relations for each, only in mentions(relation) if only}
    for name in old.keys() - given.keys():
        shape = tuple(lengths.get((name, axis), ("", size))[1] for axis, size in enumerate(old[name].shape))
        if name in sources:
            data[name] = np.full(shape, np.nan)
        elif name in structure.outcomes | structure.constraints:
            # A series' first values have no distribution, and stay.
            starts = (fitted.variables[name].relation == NONE).reshape(old[name].shape)
            data[name], shared = np.full(shape, np.nan), overlap(shape, old[name].shape)
            data[name][shared] = np.where(starts, old[name], np.nan)[shared]
            if name not in measured and np.isnan(data[name]).all():
                del data[name]
        elif shape != old[name].shape:
            cause = next(lengths[name, axis][0] for axis in range(len(shape)) if (name, axis) in lengths)
            detail = f"{cause}, so give new values of {name} too: the job's are for its own rows"
            raise InvalidInput(detail, f"/data/{name}")
    return data


def conditioned_on(
    structure: Structure, old: Data, given: Data, monitor: Collection[str]
) -> dict[str, Floats]:
    """Outcomes that are left out but stay as they were seen, as y does for `next ~ dnorm(y[T], 1)`.

    They are those that something monitored reads, and whose own rows have not changed.
    """
    changed = {name for name in given.keys() & old.keys() if not np.array_equal(given[name], old[name], True)}
    moved = {axis for name in changed for axis in structure.sizes.get(name, ())}
    return {
        name: old[name]
        for name in structure.outcomes & structure.above(monitor) & old.keys() - given.keys() - set(monitor)
        for axes in [structure.alike({(name, axis) for axis in range(old[name].ndim)}, old)]
        if changed.isdisjoint(each for each, _ in axes) and moved.isdisjoint(axes)
    }


def _shaped_as(old: Floats | None, values: Floats) -> Floats:
    """R writes one row as a bare number."""
    return values.reshape(1) if old is not None and old.ndim == 1 and not values.ndim else values


def _length(data: Data, axis: Axis) -> int | None:
    name, place = axis
    return data[name].shape[place] if name in data and place < data[name].ndim else None


def _sizes(structure: Structure, old: Data, given: Data) -> dict[str, Floats]:
    """Those that are left out, and counted the rows of an array or the groups of an index that is given."""
    sizes = {}
    for name, axes in structure.sizes.items():
        if name in given or name not in old or old[name].size != 1:
            continue
        size = old[name].item()
        rows = {_length(given, axis) for axis in axes if _length(old, axis) == size} - {None}
        codes = [
            np.nanmax(given[index], initial=size)
            for index, picked in structure.indexed.items()
            if index in given and picked & structure.alike(axes, old)
        ]
        if len(rows) > 1:
            arrays = sorted({each for each, _ in axes if each in given})
            raise InvalidInput(f"{', '.join(arrays)} differ in length, so give {name}", f"/data/{name}")
        if rows or codes:
            sizes[name] = np.full(old[name].shape, rows.pop() if rows else max(codes), np.float64)
    return sizes


def _new_lengths(structure: Structure, old: Data, data: Data) -> dict[Axis, tuple[str, int]]:
    """For the data's axes that go in step with something whose length changed: why, and the new length."""
    changes: list[tuple[set[Axis], float, int, str]] = []
    for name in sorted(old.keys() & data.keys()):
        if name in structure.sizes and old[name].size == data[name].size == 1:
            if (size := data[name].item()) != old[name].item() and 0 <= size < 2**31:
                changes.append(
                    (structure.sizes[name], old[name].item(), int(size), f"{name} is now {size:g}")
                )
        elif old[name].ndim == data[name].ndim:
            for axis, (before, now) in enumerate(zip(old[name].shape, data[name].shape, strict=True)):
                if before != now:
                    cause = f"{name} now has length {now:,}" + f" on axis {axis + 1}" * (old[name].ndim > 1)
                    changes.append((structure.alike({(name, axis)}, old), before, now, cause))
    return {
        axis: (cause, now)
        for axes, before, now, cause in changes
        for axis in axes
        if _length(old, axis) == before
    }
