"""Group labels, and the codes from 1 that stand for them."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from services.datasets.dataset import Coding, text_column
from services.datasets.numbers import is_number


def plain_label(text: str) -> str:
    """Labels that look alike are alike: a no-break space is a space, and an accent has one spelling."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split())


def coding_of(labels: Iterable[str], declared: Sequence[Coding] = ()) -> Coding:
    """The declared levels in their order, then the others alphabetically, as R's `factor` has them."""
    levels = [plain_label(coding[code]) for coding in declared for code in sorted(coding)]
    levels += sorted({plain_label(label) for label in set(labels)} - {""}, key=_alphabetical)
    return dict(enumerate(dict.fromkeys(levels), 1))


def as_codes(column: NDArray[Any], coding: Coding) -> NDArray[np.float64]:
    """NaN where the label is missing."""
    cells, by_label = column.ravel().tolist(), {label: code for code, label in coding.items()}
    codes = {cell: by_label.get(plain_label(cell), np.nan) for cell in set(cells)}
    return np.array([codes[cell] for cell in cells], np.float64).reshape(column.shape)


def as_text(value: Any) -> NDArray[Any] | None:
    """A list, or rows, of nothing but text and nulls."""
    first = value
    while isinstance(first, list):
        first = next((each for each in first if each is not None), None)
    if not isinstance(value, list) or not isinstance(first, str):
        return None
    cells = np.array(value, object)
    if not all(cell is None or isinstance(cell, str) for cell in cells.ravel()):
        return None
    return text_column([cell or "" for cell in cells.ravel()]).reshape(cells.shape)


def is_spoilt(column: NDArray[Any]) -> bool:
    """Codes with a stray `?` among them are a fault to report, and not labels to code afresh."""
    cells = [cell for cell in column.ravel().tolist() if cell]
    numbers = {cell for cell in set(cells) if is_number(cell)}
    has_stray = any(not any(map(str.isdigit, cell)) for cell in set(cells) - numbers)
    return has_stray and 4 * sum(cell in numbers for cell in cells) >= 3 * len(cells)


def _alphabetical(label: str) -> tuple[str, str]:
    letters = unicodedata.normalize("NFKD", label.casefold())
    return "".join(each for each in letters if not unicodedata.combining(each)), label.swapcase()
