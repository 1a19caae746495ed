"""Named arrays, as read from a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Columns = dict[str, NDArray[Any]]
Coding = dict[int, str]
"""The label that each code stands for."""

MATRIX = "matrix"
"""The one name in a matrix file."""
RIGHT_HAND_SIDE = "rhs"
"""What a Harwell-Boeing file may hold beside its matrix."""
ROW_NAMES = "row_names"
"""A table's unnamed first column."""


@dataclass(frozen=True)
class Dataset:
    """Arrays of any shape: float64 with NaN where a number is missing, or strings, empty where missing."""

    columns: Columns
    notes: list[str] = field(default_factory=list)
    codings: dict[str, Coding] = field(default_factory=dict)
    """Where the file declares them: a factor's levels for text, or value labels for numbers."""


def default_name(index: int) -> str:
    return f"V{index + 1}"


def is_text(column: NDArray[Any]) -> bool:
    return column.dtype.kind in "TU"


def text_column(cells: Sequence[Any] | NDArray[Any]) -> NDArray[Any]:
    # Variable width, so that one long cell does not set the size of every other.
    return np.array(cells, dtype=np.dtypes.StringDType())


def missing_in(column: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(column == "" if is_text(column) else np.isnan(column))


def plain_values(column: NDArray[Any]) -> Any:
    """Nested lists, with None for a missing value, and integers if every number is whole."""
    missing = missing_in(column)
    if not is_text(column):
        present = np.where(missing, 0, column)
        if np.all((np.abs(present) <= 2**53) & (present == np.floor(present))):
            column = present.astype(np.int64)
    if missing.any():
        column = np.where(missing, np.array(None), column.astype(object))
    return column.tolist()
