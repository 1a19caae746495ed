"""The service's NetCDF as xarray datasets in memory. ArviZ 1.x installs no reader, and we have h5py."""

from pathlib import Path
from typing import Any


def read_groups(path: Path) -> dict[str, Any]:
    import h5py

    with h5py.File(path, "r") as root:
        return {title: _dataset(group) for title, group in root.items()}


def _dataset(group: Any) -> Any:
    import xarray

    variables, coordinates = {}, set[str]()
    scales = {stored.id: name for name, stored in group.items() if stored.is_scale}
    for name, stored in group.items():
        values = stored.asstr()[...] if stored.dtype.kind == "O" else stored[...]
        links = stored.attrs.get("DIMENSION_LIST", ())
        dimensions = [name] if stored.is_scale else [scales[group.file[each[0]].id] for each in links]
        variables[name] = dimensions, values.astype(bool) if stored.attrs.get("dtype") == "bool" else values
        coordinates.update(stored.attrs.get("coordinates", "").split())
    return xarray.Dataset(variables, attrs=dict(group.attrs)).set_coords(coordinates & variables.keys())
