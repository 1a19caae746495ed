"""Columns whose type the file declares, gathered within the limits."""

from collections.abc import Mapping, Sequence
from datetime import date, time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.cells import as_cell
from services.datasets.dataset import Dataset, text_column
from services.datasets.groups import plain_label
from services.datasets.sizes import check_bytes, check_cells, check_columns

EXACT_INTEGERS = 2**53


class TypedColumns:
    def __init__(self, limits: Limits) -> None:
        self.dataset = Dataset({})
        self._limits = limits
        self._cells = self._characters = 0

    def note(self, text: str) -> None:
        self.dataset.notes.append(text)

    def leave_out(self, name: str, what: str) -> None:
        self.note(f"{name[:80]!r} is left out: it is {what}.")

    def add_numbers(self, name: str, values: NDArray[Any], labels: Mapping[Any, str] | None = None) -> None:
        """`values` may be masked. `labels` says what some of the numbers stand for."""
        if values.dtype.kind in "iu":
            present = np.ma.compressed(values)
            if present.size and max(int(present.max()), -int(present.min())) > EXACT_INTEGERS:
                self.note(f"Column {name!r} is text: as numbers, its integers beyond 2^53 would be rounded.")
                return self.add_cells(name, np.ma.asarray(values).ravel().tolist(), values.shape)
        self._add(name, np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan))
        whole = {
            int(code): plain_label(label)
            for code, label in (labels or {}).items()
            if isinstance(code, int | float) and code % 1 == 0
        }
        if whole:
            self.dataset.codings[name] = whole
            self.note(f"Column {name!r} keeps its numbers, and their labels name its groups.")

    def add_cells(self, name: str, cells: Sequence[Any], shape: tuple[int, ...] = (-1,)) -> None:
        """Text, dates or times, with None or NaN where missing."""
        texts = ["" if cell != cell else _written(cell) for cell in cells]
        self._spend_characters(sum(map(len, texts)))
        self._add(name, text_column(texts).reshape(shape))

    def add_levels(self, name: str, codes: NDArray[Any], levels: Sequence[Any], is_factor: bool) -> None:
        """Text held as positions in `levels` from 1, with 0 where missing. A factor keeps their order."""
        texts = ["", *map(_written, levels)]
        if codes.size and not 0 <= codes.min() <= codes.max() < len(texts):
            raise InvalidInput(f"the factor {name[:80]!r} has a code without a level")
        self._spend_characters(int(np.array([len(text) for text in texts])[codes].sum()))
        self._add(name, text_column([texts[code] for code in codes.ravel().tolist()]).reshape(codes.shape))
        if is_factor:
            self.dataset.codings[name] = {code: text for code, text in enumerate(texts) if text}

    def _spend_characters(self, count: int) -> None:
        self._characters += count
        check_bytes(self._characters, self._limits)

    def _add(self, name: str, column: NDArray[Any]) -> None:
        if name in self.dataset.columns:
            raise InvalidInput(f"two columns are named {name[:80]!r}; rename one")
        self._cells += column.size
        check_cells(self._cells, self._limits)
        check_columns(len(self.dataset.columns) + 1)
        self.dataset.columns[name] = column


def _written(cell: Any) -> str:
    if isinstance(cell, date | time):
        return as_cell(cell)
    return "" if cell is None else plain_label(str(cell))
