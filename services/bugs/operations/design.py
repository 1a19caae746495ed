"""A matrix of known numbers times one vector of slots. The batch holds the matrix, so no cell has a slot.

`first` is the matrix, column after column. `index` has the distance between its columns, and then where
the `width` elements of the vector are. Zero times anything is zero, as in any other product.
"""

import math

import numpy as np

from services.bugs.operations.arithmetic import product_of
from services.bugs.operations.base import Instruction, Operation, adjoint
from services.compiled.frames import Floats
from services.compiled.jit import compiled, inlined
from services.compiled.lowering import shifted
from services.compiled.vectors import add_scaled, dot, fill

BLOCK = 1024  # rows, whose results stay in the nearest cache while the columns stream past


@inlined
def _column(self: Instruction, column: int, start: int) -> Floats:
    return shifted(self.first, column * self.index[0] + start)


def _times_vector(self: Instruction) -> float:
    for start in range(0, self.count, BLOCK):
        out, count = shifted(self.out, start), min(BLOCK, self.count - start)
        fill(out, 0.0, count)
        for column in range(self.width):
            cells, factor = _column(self, column, start), self.values[self.index[1 + column]]
            if math.isfinite(factor):
                add_scaled(cells, factor, out, count)
            else:
                for i in range(count):
                    out[i] += cells[i] * factor if cells[i] != 0 else 0.0
    return 0.0


@compiled
def _dot_without_zeros(cells: Floats, changes: Floats, count: int) -> float:
    result = 0.0
    for i in range(count):
        result += cells[i] * changes[i] if cells[i] != 0 else 0.0
    return result


def _times_vector_reverse(self: Instruction) -> float:
    for start in range(0, self.count, BLOCK):
        changes, count = shifted(adjoint(self, self.out), start), min(BLOCK, self.count - start)
        for column in range(self.width):
            cells = _column(self, column, start)
            change = dot(cells, changes, count)
            if math.isnan(change):
                change = _dot_without_zeros(cells, changes, count)
            adjoint(self, self.values)[self.index[1 + column]] += change
    return 0.0


def design_bounds(columns: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Of each row's result, given those of the vector."""
    least, most = np.zeros((2, columns.shape[1]))
    unbounded = np.isinf(low) & np.isinf(high)
    if unbounded.all():  # as with most regressions, and not worth a pass over the matrix
        return least - np.inf, most + np.inf
    for cells, *ends in zip(columns, low, high, strict=True):
        one, other = (product_of(cells, end) for end in ends)
        least += np.minimum(one, other)
        most += np.maximum(one, other)
    return least, most


DESIGN = Operation("design", _times_vector, [_times_vector_reverse])
