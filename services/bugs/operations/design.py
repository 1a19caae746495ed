"""A matrix of known numbers times one vector of slots. The batch holds the matrix, so no cell has a slot.

`first` is the matrix, column after column. `index` has the distance between its columns, and then where
the `width` elements of the vector are. Zero times anything is zero, as in any other product.
"""

import math

import numpy as np

from services.bugs.operations.arithmetic import product_of
from services.bugs.operations.base import Instruction, Operation, adjoint
from services.compiled.frames import Floats
from services.compiled.jit import compiled, inlined, reordered
from services.compiled.lowering import shifted
from services.compiled.vectors import add_scaled, dot, fill


@inlined
def _column(self: Instruction, column: int) -> Floats:
    return shifted(self.first, column * self.index[0])


@inlined
def _factor(self: Instruction, column: int) -> float:
    return self.values[self.index[1 + column]]


@compiled
def _add_column(cells: Floats, factor: float, out: Floats, count: int) -> None:
    if math.isfinite(factor):
        add_scaled(cells, factor, out, count)
    else:
        for i in range(count):
            out[i] += cells[i] * factor if cells[i] != 0 else 0.0


def _times_vector(self: Instruction) -> float:
    """Four columns at a time, which keeps more of memory's bandwidth busy than blocks of rows did."""
    out, count, done = self.out, self.count, 0
    fill(out, 0.0, count)
    for k in range(0, self.width - 3, 4):
        p, q, r, s = _factor(self, k), _factor(self, k + 1), _factor(self, k + 2), _factor(self, k + 3)
        if not math.isfinite(p + q + r + s):
            break
        a, b, c, d = _column(self, k), _column(self, k + 1), _column(self, k + 2), _column(self, k + 3)
        for i in range(count):
            out[i] = out[i] + p * a[i] + q * b[i] + r * c[i] + s * d[i]
        done = k + 4
    for k in range(done, self.width):
        _add_column(_column(self, k), _factor(self, k), out, count)
    return 0.0


@reordered
def _four_dots(self: Instruction, k: int, changes: Floats) -> tuple[float, float, float, float]:
    a, b, c, d = _column(self, k), _column(self, k + 1), _column(self, k + 2), _column(self, k + 3)
    p = q = r = s = 0.0
    for i in range(self.count):
        p += a[i] * changes[i]
        q += b[i] * changes[i]
        r += c[i] * changes[i]
        s += d[i] * changes[i]
    return p, q, r, s


@compiled
def _pass_back(self: Instruction, column: int, change: float) -> None:
    if math.isnan(change):  # perhaps only because an infinite slope met a zero
        cells, changes, change = _column(self, column), adjoint(self, self.out), 0.0
        for i in range(self.count):
            change += cells[i] * changes[i] if cells[i] != 0 else 0.0
    adjoint(self, self.values)[self.index[1 + column]] += change


def _times_vector_reverse(self: Instruction) -> float:
    changes = adjoint(self, self.out)
    for k in range(0, self.width - 3, 4):
        dots = _four_dots(self, k, changes)
        for each in range(4):
            _pass_back(self, k + each, dots[each])
    for k in range(self.width // 4 * 4, self.width):
        _pass_back(self, k, dot(_column(self, k), changes, self.count))
    return 0.0


def design_bounds(columns: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Of each row's result, given those of the vector."""
    least, most = np.zeros((2, columns.shape[1]))
    if (
        np.isinf(low) & np.isinf(high)
    ).all():  # as with most regressions, and not worth a pass over the matrix
        return least - np.inf, most + np.inf
    for cells, *ends in zip(columns, low, high, strict=True):
        one, other = (product_of(cells, end) for end in ends)
        least += np.minimum(one, other)
        most += np.maximum(one, other)
    return least, most


DESIGN = Operation("design", _times_vector, [_times_vector_reverse])
