"""Operations on a symmetric positive definite matrix, given row by row. Any other gives NaN."""

import math

from services.bugs.operations.base import Instruction, Operation, adjoint, row_of
from services.compiled.frames import Floats
from services.compiled.jit import compiled
from services.compiled.lowering import shifted
from services.compiled.vectors import add_scaled, copy, dot, fill

ASYMMETRY = 1e-7


@compiled
def factor_in_place(matrix: Floats, order: int) -> float:
    """Leave the lower Cholesky factor, and return the log determinant."""
    log_determinant = 0.0
    for i in range(order):
        row = shifted(matrix, i * order)
        first = 0  # the factor has the zeros that the row begins with, which makes a band cheap
        while first < i and row[first] == 0 and matrix[first * order + i] == 0:
            first += 1
        filled = shifted(row, first)
        for j in range(first, i):
            other = shifted(matrix, j * order)
            gap = abs(row[j] - other[i])
            if gap != 0 and not gap <= ASYMMETRY * (abs(row[j]) + other[j] * math.sqrt(row[i])):
                row[j] = math.nan
            row[j] = (row[j] - dot(filled, shifted(other, first), j - first)) / other[j]
            other[i] = 0.0
        pivot = row[i] - dot(filled, filled, i - first)
        if not pivot > 0:
            fill(matrix, math.nan, order * order)
            return math.nan
        row[i] = math.sqrt(pivot)
        log_determinant += math.log(pivot)
    return log_determinant


@compiled
def invert_factored(factor: Floats, inverse: Floats, order: int) -> None:
    """From L, inv(L L') = U U' with U = inv(L'), which is built in the upper triangle."""
    for i in range(order):
        row = shifted(inverse, i * order)
        for j in range(i, order):
            known = dot(shifted(factor, j * order + i), shifted(row, i), j - i)
            row[j] = ((1.0 if i == j else 0.0) - known) / factor[j * order + j]
    for i in range(order):
        for j in range(i, order):
            entry = dot(shifted(inverse, i * order + j), shifted(inverse, j * order + j), order - j)
            inverse[i * order + j] = inverse[j * order + i] = entry


@compiled
def _order_of(self: Instruction) -> int:
    return int(math.sqrt(self.width) + 0.5)


@compiled
def _factor_into_scratch(self: Instruction, row: int) -> float:
    for entry in range(self.width):
        self.first[entry] = self.values[row_of(self, row)[entry]]
    return factor_in_place(self.first, _order_of(self))


@compiled
def _pass_back(self: Instruction, row: int, slopes: Floats, factor: float) -> None:
    for entry in range(self.width):
        adjoint(self, self.values)[row_of(self, row)[entry]] += factor * slopes[entry]


@compiled
def _multiply(left: Floats, right: Floats, product: Floats, order: int) -> None:
    fill(product, 0.0, order * order)
    for i in range(order):
        for k in range(order):
            if left[i * order + k] != 0:
                add_scaled(shifted(right, k * order), left[i * order + k], shifted(product, i * order), order)


def _cholesky(self: Instruction) -> float:
    for row in range(self.count):
        _factor_into_scratch(self, row)
        copy(self.first, shifted(self.out, row * self.width), self.width)
    return 0.0


def _log_determinant(self: Instruction) -> float:
    for row in range(self.count):
        self.out[row] = _factor_into_scratch(self, row)
    return 0.0


def _log_determinant_reverse(self: Instruction) -> float:
    inverse = shifted(self.first, self.width)
    for row in range(self.count):
        if adjoint(self, self.out)[row] != 0:
            _factor_into_scratch(self, row)
            invert_factored(self.first, inverse, _order_of(self))
            _pass_back(self, row, inverse, adjoint(self, self.out)[row])
    return 0.0


def _inverse(self: Instruction) -> float:
    for row in range(self.count):
        _factor_into_scratch(self, row)
        invert_factored(self.first, shifted(self.out, row * self.width), _order_of(self))
    return 0.0


def _inverse_reverse(self: Instruction) -> float:
    # d inv(A) = -inv(A) dA inv(A)
    slopes = shifted(self.first, self.width)
    for row in range(self.count):
        inverse = shifted(self.out, row * self.width)
        _multiply(adjoint(self, inverse), inverse, self.first, _order_of(self))
        _multiply(inverse, self.first, slopes, _order_of(self))
        _pass_back(self, row, slopes, -1.0)
    return 0.0


CHOLESKY = Operation("cholesky", _cholesky, square_result=True)  # for draws only, so no derivative
LOG_DETERMINANT = Operation("log_determinant", _log_determinant, [_log_determinant_reverse])
INVERSE = Operation("inverse", _inverse, [_inverse_reverse], square_result=True)
