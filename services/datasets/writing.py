"""Arrays written out as text, a piece at a time."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from services.datasets.dataset import Dataset, is_text, plain_values

CELLS_IN_A_PIECE = 50_000


def json_chunks(dataset: Dataset) -> Iterator[str]:
    yield "{"
    for index, (name, column) in enumerate(dataset.columns.items()):
        yield f"{',' * bool(index)}{json.dumps(name)}:"
        if column.size <= CELLS_IN_A_PIECE:
            yield _as_json(column)
            continue
        rows = max(1, CELLS_IN_A_PIECE // column[:1].size)
        for start in range(0, len(column), rows):
            yield ("," if start else "[") + _as_json(column[start : start + rows])[1:-1]
        yield "]"
    yield "}"


def matrix_market_chunks(array: NDArray[np.float64]) -> Iterator[str]:
    """A vector becomes one column. Each number has the digits that give it back exactly."""
    matrix = array.reshape(len(array), -1)
    yield f"%%MatrixMarket matrix array real general\n{matrix.shape[0]} {matrix.shape[1]}\n"
    for start in range(0, matrix.size, CELLS_IN_A_PIECE):
        yield "\n".join(map(repr, matrix.T.flat[start : start + CELLS_IN_A_PIECE].tolist())) + "\n"


def _as_json(column: NDArray[Any]) -> str:
    finite = column if is_text(column) else np.where(np.isinf(column), np.nan, column)
    return json.dumps(plain_values(finite), separators=(",", ":"))
