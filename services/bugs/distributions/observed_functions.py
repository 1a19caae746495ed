"""Functions that can be observed. Where one is not, it is a deterministic node."""

import math
from typing import Any

from services.bugs.distributions.base import (
    NEARLY_WHOLE,
    REAL,
    Distribution,
    Domain,
    Parameter,
    Product,
    Requirement,
)
from services.bugs.graph.algebra import (
    equal,
    floor,
    ifelse,
    is_continuous,
    less,
    magnitude,
    power,
    select,
    supported,
    total,
)
from services.bugs.graph.values import Operand, Value, concatenate
from services.compiled.frames import Floats

LIMIT = Domain("a number", finite=False)
TIE = 1e-9  # of a unit of rounding


class ObservedFunction(Distribution):
    function: Any


class Interval(ObservedFunction):
    """How many of the cut points lie below the value."""

    name = "dinterval"
    parameters = (Parameter("value", LIMIT), Parameter("cut points", LIMIT, rank=1))
    discrete = True

    def support(self, value: Value, cuts: Value) -> tuple[Operand, Operand]:
        return 0.0, float(cuts.shape[-1])

    def requirements(self, value: Value, cuts: Value) -> list[Requirement]:
        low, high = cuts[:, :-1], cuts[:, 1:]
        gaps = ifelse(cuts.like(low.high <= high.low), 0.0, high - low)  # Inf may follow Inf
        return [(gaps, "its cut points must be in increasing order")]

    def function(self, value: Value, cuts: Value) -> Value:
        return total(less(cuts, value[:, None]))

    def edges(self, x: Value, cuts: Value) -> tuple[Value, Value]:
        """The value lies above the first, and at most at the second."""
        return select(x + 1, concatenate([-math.inf, cuts])), select(x + 1, concatenate([cuts, math.inf]))

    def log_density(self, x: Value, value: Value, cuts: Value) -> list[Product]:
        above, up_to = self.edges(x, cuts)
        if value.numbers is not None or is_continuous(value):
            slacks = [value - above - 1e-300]
        elif value.graph.whole[value.slots].all():
            slacks = [value - (floor(above) + 1)]
        else:  # counts can land on a cut point, and rearranging a sum would lose the margin above
            slacks = [value - above, -equal(value, above)]
        return [(supported(each),) for each in (*slacks, up_to - value)]


def _is_odd(whole: Value) -> Value:
    return whole - 2 * floor(whole / 2)


class Rounded(Interval):
    """The value to some number of decimal places. A tie goes to the even digit, as in R."""

    name = "dround"
    parameters = (Parameter("value", REAL), Parameter("digits", Domain("a whole number", whole=True)))
    discrete = False

    def support(self, value: Value, digits: Value) -> tuple[Operand, Operand]:
        return -math.inf, math.inf

    def requirements(self, value: Value, digits: Value) -> list[Requirement]:
        return []

    def why_impossible(self, x: Floats, value: Floats | None, digits: Floats | None) -> str | None:
        return "the value has more digits than that" if value is None else None

    def function(self, value: Value, digits: Value) -> Value:
        scale = power(digits.like(10.0), digits)
        nearest = floor(value * scale + 0.5)
        return (nearest - equal(nearest, value * scale + 0.5) * _is_odd(nearest)) / scale

    def edges(self, x: Value, digits: Value) -> tuple[Value, Value]:
        scale = power(digits.like(10.0), digits)
        units = floor(x * scale + 0.5)
        reach = 0.5 + TIE * (1 - 2 * _is_odd(units))
        return (units - reach) / scale, (units + reach) / scale

    def log_density(self, x: Value, value: Value, digits: Value) -> list[Product]:
        is_round = supported(NEARLY_WHOLE * (1 + magnitude(x)) - magnitude(x - self.function(x, digits)))
        return [*super().log_density(x, value, digits), (is_round,)]


class Sum(ObservedFunction):
    """Takes any number of arguments, which the builder stacks into one vector.

    `dsum` adds them element by element, and `sum` adds all their elements.
    """

    name = "dsum"
    aliases = ("sum",)
    parameters = (Parameter("parts", REAL, rank=1),)

    def function(self, parts: Value) -> Value:
        return total(parts)

    def log_density(self, x: Value, parts: Value) -> list[Product]:
        # Moves keep the sum, up to rounding.
        return [(supported(1e-9 * total(magnitude(parts)) - magnitude(total(parts) - x)),)]
