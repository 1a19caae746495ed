"""Operations on a row of any width."""

import math

import numpy as np

from services.bugs.operations.arithmetic import product_bounds
from services.bugs.operations.base import EVERY, Instruction, Operation, adjoint, row_of
from services.compiled.frames import Floats
from services.compiled.jit import inlined


@inlined
def _operand(self: Instruction, row: int, column: int) -> float:
    return self.values[row_of(self, row)[column]]


@inlined
def _pass_back(self: Instruction, row: int, column: int, slope: float) -> None:
    change = adjoint(self, self.out)[row]
    if change != 0 and slope != 0:
        adjoint(self, self.values)[row_of(self, row)[column]] += change * slope


def _sum(self: Instruction) -> float:
    for row in range(self.count):
        result = 0.0
        for column in range(self.width):
            result += _operand(self, row, column)
        self.out[row] = result
    return 0.0


def _sum_reverse(self: Instruction) -> float:
    for row in range(self.count):
        for column in range(self.width):
            _pass_back(self, row, column, 1.0)
    return 0.0


def _product(self: Instruction) -> float:
    for row in range(self.count):
        result = 1.0
        for column in range(self.width):
            result *= _operand(self, row, column)
        self.out[row] = result
    return 0.0


def _product_reverse(self: Instruction) -> float:
    for row in range(self.count):
        before, after = 1.0, 1.0
        for column in range(self.width):
            self.first[column] = before
            before *= _operand(self, row, column)
        for column in range(self.width - 1, -1, -1):
            _pass_back(self, row, column, self.first[column] * after)
            after *= _operand(self, row, column)
    return 0.0


def _dot(self: Instruction) -> float:
    half = self.width // 2
    for row in range(self.count):
        result = 0.0
        for column in range(half):
            result += _operand(self, row, column) * _operand(self, row, half + column)
        self.out[row] = result
    return 0.0


def _dot_reverse(self: Instruction) -> float:
    half = self.width // 2
    for row in range(self.count):
        for column in range(half):
            _pass_back(self, row, column, _operand(self, row, half + column))
            _pass_back(self, row, half + column, _operand(self, row, column))
    return 0.0


@inlined
def _largest(self: Instruction, row: int) -> int:
    best = 0
    for column in range(1, self.width):
        value = _operand(self, row, column)
        if value > _operand(self, row, best) or math.isnan(value):
            best = column
    return best


def _maximum(self: Instruction) -> float:
    for row in range(self.count):
        self.out[row] = _operand(self, row, _largest(self, row))
    return 0.0


def _maximum_reverse(self: Instruction) -> float:
    for row in range(self.count):
        _pass_back(self, row, _largest(self, row), 1.0)
    return 0.0


def _log_sum_exp(self: Instruction) -> float:
    for row in range(self.count):
        best = _largest(self, row)
        peak, rest = _operand(self, row, best), 0.0
        for column in range(self.width):
            if column != best and peak > -math.inf:
                rest += math.exp(_operand(self, row, column) - peak)
        self.out[row] = peak + math.log1p(rest)
    return 0.0


def _log_sum_exp_reverse(self: Instruction) -> float:
    for row in range(self.count):
        for column in range(self.width):
            _pass_back(self, row, column, math.exp(_operand(self, row, column) - self.out[row]))
    return 0.0


@inlined
def _chosen(self: Instruction, row: int) -> int:
    """The column that the row's first operand names, or 0 if it names none."""
    choice = _operand(self, row, 0)
    return int(choice) if 1 <= choice < self.width and choice == np.floor(choice) else 0


def _select(self: Instruction) -> float:
    for row in range(self.count):
        column = _chosen(self, row)
        self.out[row] = _operand(self, row, column) if column else math.nan
    return 0.0


def _select_reverse(self: Instruction) -> float:
    for row in range(self.count):
        column = _chosen(self, row)
        if column:
            _pass_back(self, row, column, 1.0)
    return 0.0


def _order(self: Instruction) -> float:
    """A stable merge sort of the column numbers, which end up counted from 1."""
    width = self.width
    for row in range(self.count):
        for column in range(width):
            self.out[row * width + column] = column + 1
        run = 1
        while run < width:
            for column in range(width):
                self.first[column] = self.out[row * width + column] - 1
            for start in range(0, width, 2 * run):
                middle, end = min(start + run, width), min(start + 2 * run, width)
                left, right = start, middle
                for column in range(start, end):
                    from_right = left == middle or (
                        right < end
                        and _operand(self, row, int(self.first[right]))
                        < _operand(self, row, int(self.first[left]))
                    )
                    self.out[row * width + column] = self.first[right if from_right else left] + 1
                    left, right = left + 1 - from_right, right + from_right
            run *= 2
    return 0.0


def _dot_bounds(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    half = low.shape[1] // 2
    if np.isinf(low[:1]).any():  # as with any regression, and not worth a pass over its matrix
        return np.array(-np.inf), np.array(np.inf)
    least, most = product_bounds(low[:, :half], high[:, :half], low[:, half:], high[:, half:])
    return least.sum(axis=1), most.sum(axis=1)


def _product_bounds(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    positive = (low >= 0).all(axis=1)
    return np.where(positive, low.prod(axis=1), -np.inf), np.where(positive, high.prod(axis=1), np.inf)


SUM = Operation(
    "sum",
    _sum,
    [_sum_reverse],
    bounds=lambda low, high: (low.sum(axis=1), high.sum(axis=1)),
    whole="if operands are",
    with_numpy=lambda rows: rows.sum(axis=1),
)
PRODUCT = Operation("product", _product, [_product_reverse], bounds=_product_bounds, whole="if operands are")
# A row is one vector and then the other.
DOT = Operation("dot", _dot, [_dot_reverse], bounds=_dot_bounds, whole="if operands are")
MAXIMUM = Operation(
    "maximum",
    _maximum,
    [_maximum_reverse],
    bounds=lambda low, high: (low.max(axis=1), high.max(axis=1)),
    whole="if operands are",
    with_numpy=lambda rows: rows.max(axis=1),
)
LOG_SUM_EXP = Operation("log_sum_exp", _log_sum_exp, [_log_sum_exp_reverse])
# A row is an index, counted from 1, and then the table.
SELECT = Operation(
    "select",
    _select,
    [_select_reverse],
    jumps=1,
    bounds=lambda low, high: (low[:, 1:].min(axis=1), high[:, 1:].max(axis=1)),
    whole="if operands are",
)
ORDER = Operation(
    "order",
    _order,
    square_result=True,
    jumps=EVERY,
    bounds=lambda low, high: (1, low.shape[1]),
    whole="always",
)
