"""ArviZ's NetCDF-4: the posterior, a column for each element, with the log density and the divergences."""

import io
from collections.abc import Iterator
from itertools import product
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from schemas.datasets import ReadOptions
from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.chains import ARVIZ_STATISTICS
from services.datasets.dataset import Columns, Dataset
from services.datasets.json_data import unique_keys
from services.datasets.sizes import check_cells, check_columns

AXES = ["chain", "draw"]
NO_COORDINATES = "This is a netCDF dimension but not"
WIDEST_VALUE = 1024
NO_CHAINS = "the file is HDF5 or NetCDF data without chains as ArviZ saves them; save it as CSV or .npz"


def read_netcdf(content: bytes, limits: Limits, options: ReadOptions) -> Dataset:
    notes: list[str] = []
    with h5py.File(io.BytesIO(content), "r") as root:
        return Dataset(_read(root, limits, notes), notes)


def _read(root: Any, limits: Limits, notes: list[str]) -> Columns:
    groups = _members(root, h5py.Group)
    chains = groups.pop("posterior", root)
    posterior = _members(chains, h5py.Dataset)
    variables = {name: each for name, each in posterior.items() if _holds_draws(each)}
    if not variables:
        raise InvalidInput(NO_CHAINS)
    statistics = _members(groups.pop("sample_stats"), h5py.Dataset) if "sample_stats" in groups else {}
    if str(chains.attrs.get("inference_library")) == "chainyard":
        statistics.pop("lp", None)  # so that every format of our own export gives the same parameters
    wanted = {ARVIZ_STATISTICS[name]: each for name, each in statistics.items() if name in ARVIZ_STATISTICS}
    variables = {name: each for name, each in (wanted | variables).items() if _holds_draws(each)}
    check_cells(sum(each.size for each in variables.values()), limits)
    if groups:
        notes.append(f"Groups left out: {', '.join(name[:40] for name in list(groups)[:12])}.")
    elements: list[tuple[str, NDArray[Any]]] = []
    for name, variable in variables.items():
        for element in _elements(name, variable, posterior, limits):
            elements.append(element)
            check_columns(len(elements))
    return unique_keys(elements)


def _members(group: Any, kind: type) -> dict[str, Any]:
    """Any other link than a hard one could lead to a file of the server's."""
    check_columns(len(group))
    inside = {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}
    return {name: each for name, each in inside.items() if isinstance(each, kind)}


def _dimensions(variable: Any) -> list[str]:
    return [axis[0].name.rpartition("/")[2] if len(axis) else "" for axis in variable.dims]


def _holds_draws(variable: Any) -> bool:
    return variable.dtype.kind in "biuf" and variable.ndim > 1 and set(AXES) <= set(_dimensions(variable))


def _values(variable: Any, limits: Limits) -> NDArray[Any]:
    if variable.is_virtual or variable.external:
        raise InvalidInput(f"{variable.name[:80]!r} is stored in another file; save everything in one")
    if variable.dtype.itemsize > WIDEST_VALUE:
        raise InvalidInput(f"the values of {variable.name[:80]!r} are too long to be numbers or labels")
    cells = max(variable.size, np.prod(variable.chunks or 1, dtype=float))
    check_cells(int(cells) * -(-variable.dtype.itemsize // 8), limits)
    return variable[()]


def _subscripts(dimension: str, size: int, group: dict[str, Any], limits: Limits) -> list[str]:
    """The file's own coordinates, so that names agree with ArviZ's. We write numbers beside any labels."""
    check_columns(size)
    scale = group.get(f"{dimension}_number", group.get(dimension))
    if scale is None or scale.shape != (size,) or NO_COORDINATES in str(scale.attrs.get("NAME")):
        return list(map(str, range(size)))
    labels = _values(scale, limits).tolist()
    return [each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in labels]


def _elements(
    name: str, variable: Any, group: dict[str, Any], limits: Limits
) -> Iterator[tuple[str, NDArray[Any]]]:
    dimensions, stored = _dimensions(variable), _values(variable, limits)
    numbers = np.where(stored == variable.attrs.get("_FillValue", np.nan), np.nan, stored.astype(np.float64))
    numbers = numbers * variable.attrs.get("scale_factor", 1) + variable.attrs.get("add_offset", 0)
    numbers = np.moveaxis(numbers, [dimensions.index(axis) for axis in AXES], (-2, -1))
    others = [each for each in zip(dimensions, variable.shape, strict=True) if each[0] not in AXES]
    subscripts = product(*(_subscripts(dimension, size, group, limits) for dimension, size in others))
    for labels, chains in zip(subscripts, numbers.reshape(-1, *numbers.shape[-2:]), strict=True):
        if not labels:
            yield name, chains
        elif not np.isnan(chains).all():  # otherwise a cell that was not monitored
            yield f"{name}[{','.join(labels)}]", chains
