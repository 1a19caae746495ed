"""NumPy's .npy and .npz, never unpickled."""

import io
import math
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.dataset import MATRIX, Columns, text_column
from services.datasets.sizes import check_cells, check_columns


def read_npy(content: bytes, limits: Limits, notes: list[str]) -> Columns:
    notes.append("Format: NumPy .npy.")
    return _columns(MATRIX, _view(content, "the .npy file", limits), notes)


def read_npz(members: dict[str, bytes], limits: Limits, notes: list[str]) -> Columns:
    notes.append("Format: NumPy .npz.")
    check_columns(len(members))
    arrays = {
        name.removesuffix(".npy"): _view(content, repr(name), limits) for name, content in members.items()
    }
    check_cells(sum(array.size for array in arrays.values()), limits)
    if {"format", "shape", "data"} <= arrays.keys() and arrays["format"].dtype.kind in "SU":
        raise InvalidInput(
            "this .npz holds the parts of a SciPy sparse matrix; save it with scipy.io.mmwrite"
        )
    columns: Columns = {}
    for name, array in arrays.items():
        prefix = f"{name}." if array.dtype.names and len(arrays) > 1 else ""
        columns |= {prefix + each: column for each, column in _columns(name, array, notes).items()}
    return columns


def _view(content: bytes, what: str, limits: Limits) -> NDArray[Any]:
    stream = io.BytesIO(content)
    try:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        )
        shape, is_fortran, dtype = read_header(stream)
        if dtype.hasobject:
            raise InvalidInput(
                f"{what} holds pickled Python objects, which are never loaded; save plain numbers"
            )
        if min(shape, default=0) < 0:
            raise ValueError(f"its shape is {shape}")
        check_cells(math.prod(max(length, 1) for length in shape) * len(dtype.names or "1"), limits)
        if len(content) - stream.tell() != math.prod(shape) * dtype.itemsize:
            raise ValueError(f"{len(content) - stream.tell():,} bytes do not make an array of shape {shape}")
        flat = np.frombuffer(content, dtype, math.prod(shape), stream.tell())
        return flat.reshape(shape, order="F" if is_fortran else "C")
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise InvalidInput(f"{what} is damaged or cut short: {error!s:.200}") from None


def _columns(name: str, array: NDArray[Any], notes: list[str]) -> Columns:
    if array.dtype.names:
        return {field: _converted(field, array[field], notes) for field in array.dtype.names}
    return {name: _converted(name, array, notes)}


def _converted(name: str, array: NDArray[Any], notes: list[str]) -> NDArray[Any]:
    kind = array.dtype.kind
    if kind in "iu" and array.size and max(int(array.max()), -int(array.min())) > 2**53:
        notes.append(f"{name!r} has integers beyond 2^53, which are rounded.")
    try:
        if kind in "biuf":
            with np.errstate(over="ignore", invalid="ignore"):
                return array.astype(np.float64, copy=False)
        if kind == "M":
            return text_column(np.where(np.isnat(array), "", np.datetime_as_string(array, "auto")))
        if kind in "US":
            return text_column((np.strings.decode(array) if kind == "S" else array).tolist())
    except (ValueError, SystemError) as error:
        raise InvalidInput(f"{name!r} holds unreadable text or dates: {error}") from None
    what = "complex numbers" if kind == "c" else f"values of type {array.dtype}"
    raise InvalidInput(f"{name!r} holds {what}, and only real numbers, text and dates are supported")
