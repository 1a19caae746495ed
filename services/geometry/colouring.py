"""Groups the columns of a sparse Jacobian, so that one difference measures a whole group."""

import numpy as np
from scipy.sparse import coo_array

from services.compiled.frames import Ints
from services.compiled.jit import kernel


@kernel
def _greedy(order: Ints, by_column: tuple[Ints, Ints], by_row: tuple[Ints, Ints], colours: Ints) -> None:
    (column_starts, rows), (row_starts, columns) = by_column, by_row
    taken = np.full(len(colours) + 1, -1)
    for column in order:
        for row in rows[column_starts[column] : column_starts[column + 1]]:
            for other in columns[row_starts[row] : row_starts[row + 1]]:
                if colours[other] >= 0:
                    taken[colours[other]] = column
        colours[column] = 0
        while taken[colours[column]] == column:
            colours[column] += 1


def colours_of(rows: Ints, columns: Ints, height: int, width: int) -> Ints:
    """A number for each column, such that no row has entries in two columns of one number."""
    if np.bincount(rows).max(initial=0) <= 1:
        return np.zeros(width, np.int64)
    pattern, colours = (
        coo_array((np.ones(len(rows)), (rows, columns)), shape=(height, width)),
        np.full(width, -1),
    )
    by_column, by_row = (
        (each.indptr.astype(np.int64), each.indices.astype(np.int64))
        for each in (pattern.tocsc(), pattern.tocsr())
    )
    _greedy(np.argsort(-np.diff(by_column[0]), kind="stable"), by_column, by_row, colours)
    return colours
