"""Functions that can be observed. Where one is not, it is a deterministic node."""

import math
from typing import Any

from services.bugs.distributions.base import REAL, Distribution, Domain, Parameter, Product
from services.bugs.graph.algebra import less, magnitude, select, supported, total
from services.bugs.graph.values import Operand, Value, concatenate


class ObservedFunction(Distribution):
    function: Any


class Interval(ObservedFunction):
    """How many of the cut points lie below the value."""

    name = "dinterval"
    parameters = (Parameter("value", REAL), Parameter("cut points", Domain("in increasing order"), rank=1))
    discrete = True

    def support(self, value: Value, cuts: Value) -> tuple[Operand, Operand]:
        return 0.0, float(cuts.shape[-1])

    def function(self, value: Value, cuts: Value) -> Value:
        return total(less(cuts, value[:, None]))

    def edges(self, x: Value, cuts: Value) -> tuple[Value, Value]:
        """The value lies above the first, and at most at the second."""
        return select(x + 1, concatenate([-math.inf, cuts])), select(x + 1, concatenate([cuts, math.inf]))

    def log_density(self, x: Value, value: Value, cuts: Value) -> list[Product]:
        above, up_to = self.edges(x, cuts)
        return [(supported(value - above - 1e-300),), (supported(up_to - value),)]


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
