"""Named arrays, as read from a file."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True)
class Dataset:
    """Numbers are float64 with NaN for a missing one; text is a string array. Any may have any shape."""

    columns: dict[str, NDArray[Any]]
    notes: list[str] = field(default_factory=list)
