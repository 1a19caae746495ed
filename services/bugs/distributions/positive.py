"""Continuous distributions with a lower bound and no upper one."""

import math
from typing import Any

import numpy as np

from services.bugs.distributions.base import Product, Univariate, positive, power_of_x
from services.bugs.distributions.bounded import Beta
from services.bugs.distributions.symmetric import Normal
from services.bugs.graph.algebra import (
    exp,
    if_negative,
    log1p,
    log_beta,
    log_gamma,
    log_saturate,
    power,
    square,
)
from services.bugs.graph.logarithms import log
from services.bugs.graph.values import Operand, Value, apply
from services.bugs.operations.draws import DRAW_LOG_GAMMA
from services.bugs.operations.special import (
    INVERSE_GAMMA_ABOVE,
    INVERSE_GAMMA_BELOW,
    LOG_GAMMA_ABOVE,
    LOG_GAMMA_BELOW,
)


class Positive(Univariate):
    def support(self, *parameters: Value) -> tuple[Operand, Operand]:
        return 0.0, math.inf


class Gamma(Positive):
    name = "dgamma"
    parameters = positive("shape", "rate")

    def shape_and_rate(self, *parameters: Value) -> tuple[Value, Value]:
        return parameters[0], parameters[1]

    def log_density(self, x: Value, *parameters: Value) -> list[Product]:
        shape, rate = self.shape_and_rate(*parameters)
        return [(shape, log(rate)), (-1, log_gamma(shape)), *power_of_x(shape, log(x)), (-1, rate, x)]

    def log_below(self, x: Value, *parameters: Value) -> Value:
        shape, rate = self.shape_and_rate(*parameters)
        return apply(LOG_GAMMA_BELOW, x * rate, shape)

    def log_above(self, x: Value, *parameters: Value) -> Value:
        shape, rate = self.shape_and_rate(*parameters)
        return apply(LOG_GAMMA_ABOVE, x * rate, shape)

    def quantile(self, below: Value, above: Value, *parameters: Value) -> Value:
        shape, rate = self.shape_and_rate(*parameters)
        lower, upper = (
            apply(INVERSE_GAMMA_BELOW, exp(below), shape),
            apply(INVERSE_GAMMA_ABOVE, exp(above), shape),
        )
        return if_negative(below - above, lower, upper) / rate

    def draw_unconstrained(self, *parameters: Value) -> Value:
        shape, rate = self.shape_and_rate(*parameters)
        return apply(DRAW_LOG_GAMMA, shape) - log(rate)

    def typical(self, *parameters: Value) -> Value:
        shape, rate = self.shape_and_rate(*parameters)
        return shape / rate


class ChiSquared(Gamma):
    name = "dchisqr"
    aliases = ("dchisq",)
    parameters = positive("degrees of freedom")

    def shape_and_rate(self, *parameters: Value) -> tuple[Value, Value]:
        return parameters[0] / 2, parameters[0].like(0.5)


class GeneralizedGamma(Positive):
    """(rate x)^power is Gamma(shape, 1)."""

    name = "dgen.gamma"
    aliases = ("dggamma",)
    parameters = positive("shape", "rate", "power")

    def log_density(self, x: Value, shape: Value, rate: Value, exponent: Value) -> list[Product]:
        both = shape * exponent
        normaliser: list[Product] = [(log(exponent),), (both, log(rate)), (-1, log_gamma(shape))]
        return [*normaliser, *power_of_x(both, log(x)), (-1, power(rate * x, exponent))]

    def log_below(self, x: Value, shape: Value, rate: Value, exponent: Value) -> Value:
        return Gamma().log_below(power(rate * x, exponent), shape, x.like(1))

    def log_above(self, x: Value, shape: Value, rate: Value, exponent: Value) -> Value:
        return Gamma().log_above(power(rate * x, exponent), shape, x.like(1))

    def quantile(self, below: Value, above: Value, shape: Value, rate: Value, exponent: Value) -> Value:
        return power(Gamma().quantile(below, above, shape, shape.like(1)), 1 / exponent) / rate

    def draw_unconstrained(self, shape: Value, rate: Value, exponent: Value) -> Value:
        return apply(DRAW_LOG_GAMMA, shape) / exponent - log(rate)

    def typical(self, shape: Value, rate: Value, exponent: Value) -> Value:
        return power(shape, 1 / exponent) / rate


class ByHazard(Positive):
    """Declared through its cumulative hazard, -log P(X > x)."""

    hazard: Any

    def log_below(self, x: Value, *parameters: Value) -> Value:
        return log_saturate(self.hazard(x, *parameters))

    def log_above(self, x: Value, *parameters: Value) -> Value:
        return -self.hazard(x, *parameters)


class Exponential(ByHazard):
    name = "dexp"
    parameters = positive("rate")

    def log_density(self, x: Value, rate: Value) -> list[Product]:
        return [(log(rate),), (-1, rate, x)]

    def hazard(self, x: Value, rate: Value) -> Value:
        return rate * x

    def quantile(self, below: Value, above: Value, rate: Value) -> Value:
        return -above / rate


class Weibull(ByHazard):
    name = "dweib"
    aliases = ("dweibull",)
    parameters = positive("shape", "rate")

    def log_density(self, x: Value, shape: Value, rate: Value) -> list[Product]:
        return [(log(shape),), (log(rate),), *power_of_x(shape, log(x)), (-1, rate, exp(shape * log(x)))]

    def hazard(self, x: Value, shape: Value, rate: Value) -> Value:
        return rate * power(x, shape)

    def quantile(self, below: Value, above: Value, shape: Value, rate: Value) -> Value:
        return power(-above / rate, 1 / shape)


class Pareto(ByHazard):
    name = "dpar"
    parameters = positive("shape", "minimum")

    def support(self, *parameters: Value) -> tuple[Operand, Operand]:
        return parameters[1], math.inf

    def log_density(self, x: Value, shape: Value, minimum: Value) -> list[Product]:
        return [(log(shape),), (-1, self.hazard(x, shape, minimum)), (-1, log(x))]

    def hazard(self, x: Value, shape: Value, minimum: Value) -> Value:
        return shape * (log(x) - log(minimum))

    def quantile(self, below: Value, above: Value, shape: Value, minimum: Value) -> Value:
        return minimum * exp(-above / shape)


class LogNormal(Positive):
    name = "dlnorm"
    parameters = Normal.parameters
    gaussian = True
    excludes_low = True

    def log_density(self, x: Value, mean: Value, precision: Value) -> list[Product]:
        return [*Normal().log_density(log(x), mean, precision), (-1, log(x))]

    def log_below(self, x: Value, mean: Value, precision: Value) -> Value:
        return Normal().log_below(log(x), mean, precision)

    def log_above(self, x: Value, mean: Value, precision: Value) -> Value:
        return Normal().log_above(log(x), mean, precision)

    def quantile(self, below: Value, above: Value, mean: Value, precision: Value) -> Value:
        return exp(Normal().quantile(below, above, mean, precision))

    def location_and_precision(self, mean: Value, precision: Value) -> tuple[Value, Value]:
        return mean, precision

    def draw_unconstrained(self, mean: Value, precision: Value) -> Value:
        return Normal().draw(mean, precision)

    def typical(self, mean: Value, precision: Value) -> Value:
        return exp(mean)


class FisherF(Positive):
    """n x / (n x + m) is Beta(n / 2, m / 2)."""

    name = "df"
    parameters = positive("numerator degrees of freedom", "denominator degrees of freedom")

    def log_density(self, x: Value, n: Value, m: Value) -> list[Product]:
        normaliser: list[Product] = [(n / 2, log(n / m)), (-1, log_beta(n / 2, m / 2))]
        return [*normaliser, *power_of_x(n / 2, log(x)), (-0.5, n + m, log1p(n / m * x))]

    def log_below(self, x: Value, n: Value, m: Value) -> Value:
        return Beta().log_below(1 / (1 + m / (n * x)), n / 2, m / 2)

    def log_above(self, x: Value, n: Value, m: Value) -> Value:
        return Beta().log_below(m / (n * x + m), m / 2, n / 2)

    def quantile(self, below: Value, above: Value, n: Value, m: Value) -> Value:
        return (
            m / n * Beta().quantile(below, above, n / 2, m / 2) / Beta().quantile(above, below, m / 2, n / 2)
        )

    def draw_unconstrained(self, n: Value, m: Value) -> Value:
        return Beta().draw_unconstrained(n / 2, m / 2) + log(m / n)


class ScaledGamma(Positive):
    """The precision whose standard deviation is a half t with this scale: scale^2 x is F(df, 1)."""

    name = "dscaled.gamma"
    parameters = positive("scale", "degrees of freedom")

    def log_density(self, x: Value, scale: Value, df: Value) -> list[Product]:
        ratio = df * square(scale)
        normaliser: list[Product] = [(df / 2, log(ratio)), (-1, log_beta(df / 2, 0.5))]
        return [*normaliser, *power_of_x(df / 2, log(x)), (-0.5, df + 1, log1p(ratio * x))]

    def log_below(self, x: Value, scale: Value, df: Value) -> Value:
        return FisherF().log_below(x * square(scale), df, x.like(1))

    def log_above(self, x: Value, scale: Value, df: Value) -> Value:
        return FisherF().log_above(x * square(scale), df, x.like(1))

    def quantile(self, below: Value, above: Value, scale: Value, df: Value) -> Value:
        return FisherF().quantile(below, above, df, df.like(1)) / square(scale)

    def draw_unconstrained(self, scale: Value, df: Value) -> Value:
        return FisherF().draw_unconstrained(df, df.like(np.ones(df.shape))) - 2 * log(scale)
