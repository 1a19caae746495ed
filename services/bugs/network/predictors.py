"""Linear predictors that are written out, as `a + b * x[i] + c * w[i]`, become one matrix product."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from services.bugs.graph.algebra import dot
from services.bugs.graph.values import Value, stack
from services.bugs.language.syntax import Expression, Operators
from services.compiled.frames import Floats

Factors = list[tuple[str, Value]]
"""Each with the `*` or `/` before it."""


def is_product(expression: Expression) -> bool:
    return isinstance(expression, Operators) and expression.symbols[0] in ("*", "/")


def is_sum_of_products(expression: Operators) -> bool:
    return expression.symbols[0] in ("+", "-") and sum(map(is_product, expression.operands)) > 1


def is_design_and_vector(*values: Value) -> bool:
    """Whether one has a row of known numbers for each instance, and the other is one unknown vector."""
    vector, design = sorted(values, key=lambda value: value.shape[0])
    if vector.numbers is not None or design.numbers is None or len(design.shape) != 2:
        return False
    fits = vector.shape == (1, design.shape[1]) != design.shape
    return fits and bool(design.numbers.any() and np.isfinite(design.numbers).all())


def _multiplied(factors: Factors, one: Value) -> Value:
    return reduce(lambda left, right: left * right[1] if right[0] == "*" else left / right[1], factors, one)


@dataclass(frozen=True)
class Column:
    """A term that is a known number in each instance, times what is the same unknown in all."""

    sign: float
    numbers: Floats
    unknown: Factors

    @staticmethod
    def of(symbol: str, factors: Factors) -> "Column | None":
        known = [each for each in factors if each[1].numbers is not None and len(each[1].shape) == 1]
        unknown = [each for each in factors if each[1].numbers is None and each[1].shape == (1,)]
        if not unknown or len(known) + len(unknown) < len(factors):
            return None
        numbers = _multiplied(known, factors[0][1].like(np.ones(1))).low
        # A column of zeros must not make its coefficient look informed.
        usable = numbers.any() and np.isfinite(numbers).all()
        return Column(-1.0 if symbol == "-" else 1.0, numbers, unknown) if usable else None


def are_a_design(columns: Sequence[Column]) -> bool:
    return sum(len(each.numbers) > 1 for each in columns) > 1


def design_product(columns: Sequence[Column]) -> Value:
    one, count = columns[0].unknown[0][1].like(np.ones(1)), max(len(each.numbers) for each in columns)
    one.graph.check_room(operands=count * len(columns))
    matrix = np.empty((len(columns), count))
    for cells, column in zip(matrix, columns, strict=True):
        np.multiply(column.numbers, column.sign, out=cells)
    return dot(one.like(matrix.T), stack([_multiplied(each.unknown, one) for each in columns]))
