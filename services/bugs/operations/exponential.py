"""The exponential of a square matrix, given row by row: a Taylor series, with scaling and squaring.

The least diagonal entry is first taken out. A matrix of transition rates is then nowhere negative, so
nothing cancels, and a tiny probability keeps its digits.
"""

import math

from services.bugs.operations.base import Instruction, Operation, adjoint, row_of
from services.compiled.frames import Floats, Ints
from services.compiled.jit import compiled
from services.compiled.lowering import shifted
from services.compiled.vectors import add_scaled, copy, fill

TERMS = 15  # enough for a norm of 1/2; one more for each state, so that the longest path is seen
MOST_SQUARINGS = 1100


@compiled
def _scaling(values: Floats, entries: Ints, order: int) -> tuple[float, int]:
    """The shift of the diagonal, and how many halvings then bring the norm to 1/2."""
    shift, norm, squarings = math.inf, 0.0, 0
    for i in range(order):
        shift = min(shift, values[entries[i * order + i]])
    for i in range(order):
        row_sum = 0.0
        for j in range(order):
            row_sum += abs(values[entries[i * order + j]] - (shift if i == j else 0.0))
        norm = max(norm, row_sum)
    norm = max(norm, abs(shift))
    while norm > 0.5 and squarings < MOST_SQUARINGS:
        norm, squarings = norm / 2, squarings + 1
    return shift, squarings


@compiled
def _add_product(left: Floats, right: Floats, factor: float, result: Floats, order: int) -> None:
    for i in range(order):
        for k in range(order):
            if left[i * order + k] != 0:
                row = shifted(result, i * order)
                add_scaled(shifted(right, k * order), factor * left[i * order + k], row, order)


@compiled
def _set_diagonal(matrix: Floats, value: float, order: int) -> None:
    fill(matrix, 0.0, order * order)
    for i in range(order):
        matrix[i * order + i] = value


@compiled
def _exponentiate(self: Instruction, row: int, result: Floats, direction: Floats, slope: bool) -> None:
    """With `slope`, also the derivative along `direction`, which is left in the adjoint of the scratch."""
    width, order = self.width, int(math.sqrt(self.width) + 0.5)
    entries, matrix, spare = row_of(self, row), self.first, shifted(self.first, self.width)
    derivative = adjoint(self, self.first)
    shift, squarings = _scaling(self.values, entries, order)
    scale = 0.5**squarings
    for i in range(order):
        for j in range(order):  # the reverse pass is the derivative at the transpose
            entry = self.values[entries[j * order + i if slope else i * order + j]]
            matrix[i * order + j] = (entry - (shift if i == j else 0.0)) * scale
    level = math.exp(shift * scale)
    _set_diagonal(result, level, order)
    if slope:
        fill(derivative, 0.0, width)
    for k in range(TERMS + order, 0, -1):
        if slope:
            fill(spare, 0.0, width)
            _add_product(matrix, derivative, 1 / k, spare, order)
            _add_product(direction, result, scale / k, spare, order)
            copy(spare, derivative, width)
        _set_diagonal(spare, level, order)
        _add_product(matrix, result, 1 / k, spare, order)
        copy(spare, result, width)
    for _ in range(squarings):
        if slope:
            fill(spare, 0.0, width)
            _add_product(result, derivative, 1.0, spare, order)
            _add_product(derivative, result, 1.0, spare, order)
            copy(spare, derivative, width)
        fill(spare, 0.0, width)
        _add_product(result, result, 1.0, spare, order)
        copy(spare, result, width)


def _exponential(self: Instruction) -> float:
    for row in range(self.count):
        _exponentiate(self, row, shifted(self.out, row * self.width), self.first, False)
    return 0.0


def _exponential_reverse(self: Instruction) -> float:
    # Nothing flows back into scratch space, so its adjoint is more scratch space.
    derivative = adjoint(self, self.first)
    for row in range(self.count):
        direction = adjoint(self, shifted(self.out, row * self.width))
        _exponentiate(self, row, shifted(derivative, self.width), direction, True)
        for entry in range(self.width):
            adjoint(self, self.values)[row_of(self, row)[entry]] += derivative[entry]
    return 0.0


EXPONENTIAL = Operation("matrix_exponential", _exponential, [_exponential_reverse], square_result=True)
