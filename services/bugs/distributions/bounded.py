"""Continuous distributions on an interval."""

from services.bugs.distributions.base import REAL, Parameter, Product, Univariate, positive, power_of_x
from services.bugs.graph.algebra import exp, if_negative, log_beta
from services.bugs.graph.logarithms import log, log_complement
from services.bugs.graph.values import Operand, Value, apply
from services.bugs.operations.draws import DRAW_LOG_GAMMA
from services.bugs.operations.special import INVERSE_BETA_BELOW, LOG_BETA_BELOW


class Beta(Univariate):
    name = "dbeta"
    parameters = positive("first shape", "second shape")

    def support(self, a: Value, b: Value) -> tuple[Operand, Operand]:
        return 0.0, 1.0

    def log_density(self, x: Value, a: Value, b: Value) -> list[Product]:
        return [*power_of_x(a, log(x)), *power_of_x(b, log_complement(x)), (-1, log_beta(a, b))]

    def log_below(self, x: Value, a: Value, b: Value) -> Value:
        return apply(LOG_BETA_BELOW, x, a, b)

    def log_above(self, x: Value, a: Value, b: Value) -> Value:
        return apply(LOG_BETA_BELOW, 1 - x, b, a)

    def quantile(self, below: Value, above: Value, a: Value, b: Value) -> Value:
        lower, upper = (
            apply(INVERSE_BETA_BELOW, exp(below), a, b),
            apply(INVERSE_BETA_BELOW, exp(above), b, a),
        )
        # A value near zero is exact only from below, even where most of the mass is beneath it.
        return if_negative(lower - 0.5, lower, 1 - upper)

    def draw_unconstrained(self, a: Value, b: Value) -> Value:
        return apply(DRAW_LOG_GAMMA, a) - apply(DRAW_LOG_GAMMA, b)

    def typical(self, a: Value, b: Value) -> Value:
        return a / (a + b)


class Uniform(Univariate):
    name = "dunif"
    parameters = (Parameter("lower bound", REAL), Parameter("upper bound", REAL))

    def support(self, low: Value, high: Value) -> tuple[Operand, Operand]:
        return low, high

    def log_density(self, x: Value, low: Value, high: Value) -> list[Product]:
        return [(-1, log(high - low))]

    def log_below(self, x: Value, low: Value, high: Value) -> Value:
        return log((x - low) / (high - low))

    def log_above(self, x: Value, low: Value, high: Value) -> Value:
        return log((high - x) / (high - low))

    def quantile(self, below: Value, above: Value, low: Value, high: Value) -> Value:
        return low + (high - low) * exp(below)
