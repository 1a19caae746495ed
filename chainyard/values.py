"""Arrays, masked arrays and columns as JSON: null where a value is missing, and "Inf" for infinity."""

import datetime
import math
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from chainyard.errors import ChainyardError


def columns_of(value: Any) -> dict[Any, Any] | None:
    """Those of a pandas, polars or Arrow table, or of a record array; None for anything else."""
    names = getattr(value, "column_names", None) or getattr(getattr(value, "dtype", None), "names", None)
    if names is None and (names := getattr(value, "columns", None)) is None:
        return None
    if len(set(names)) < len(names):
        raise ChainyardError("a data frame has two columns of one name")
    return {name: value[name] for name in names}


def levels_of(value: Any) -> list[str] | None:
    """A categorical column's, in its own order."""
    kind = getattr(value, "dtype", None)
    categories = getattr(kind, "categories", None)
    has_order = hasattr(categories, "to_list")  # polars' plain Categorical has none
    return [as_label(each) for each in categories.to_list()] if categories is not None and has_order else None


def as_label(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def plain(value: Any) -> Any:
    if value is None or isinstance(value, str | bool | int):
        return value
    if isinstance(value, Mapping):
        return {str(name): plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    if isinstance(value, Real | Decimal) and not isinstance(value, np.integer):
        number = float(value)
        return (
            number
            if math.isfinite(number)
            else None
            if math.isnan(number)
            else "Inf"
            if number > 0
            else "-Inf"
        )
    if type(value).__name__ in ("NAType", "NaTType") or value is np.ma.masked:
        return None
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, bytes):
        return value.decode()
    if type(value).__name__ in ("Interval", "Period"):
        return str(value)
    if hasattr(value, "toarray"):
        return _array(value.toarray())
    if hasattr(value, "__array__"):
        return _array(value)
    raise ChainyardError(f"a {type(value).__name__} cannot be sent; give numbers, text or arrays of them")


def _array(value: Any) -> Any:
    array = np.asarray(value)
    missing = np.ma.getmaskarray(value) if np.ma.isMaskedArray(value) else np.zeros(array.shape, bool)
    if array.dtype.kind in "cmV":
        raise ChainyardError(
            f"values of type {array.dtype} cannot be sent; turn them into real numbers first"
        )
    if array.dtype.kind == "M":
        missing, array = missing | np.isnat(array), np.asarray(np.datetime_as_string(array, "auto"))
    if not missing.any() and (
        array.dtype.kind in "biuU" or (array.dtype.kind == "f" and np.isfinite(array).all())
    ):
        return (array.astype(np.float64) if array.dtype.kind == "f" else array).tolist()
    cells = np.where(missing, np.array(None), array.astype(object))
    return plain(cells.tolist())
