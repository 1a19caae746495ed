"""Location-scale distributions that are symmetric about their location."""

import math
from typing import Any

from services.bugs.distributions.base import LOG_HALF, POSITIVE, REAL, Parameter, Product, Univariate, noise
from services.bugs.graph.algebra import exp, if_negative, log1p, log_beta, magnitude, softplus, sqrt, square
from services.bugs.graph.logarithms import log
from services.bugs.graph.values import Value, apply
from services.bugs.operations.draws import DRAW_NORMAL
from services.bugs.operations.special import INVERSE_LOG_PHI, INVERSE_T_BELOW, LOG_PHI, LOG_T_BELOW
from services.compiled.elementary import LOG_2_PI


class Symmetric(Univariate):
    """Declared through its standard form, z = (x - location) sqrt(precision)."""

    parameters: tuple[Parameter, ...] = (Parameter("location", REAL), Parameter("precision", POSITIVE))
    standard_log_below: Any
    standard_lower_quantile: Any
    """(log P(Z <= z), *shape parameters) -> z, used for the lower half only."""

    def inverse_scale(self, precision: Value) -> Value:
        return sqrt(precision)

    def location_and_precision(self, location: Value, precision: Value, *shape: Value) -> tuple[Value, Value]:
        return location, precision

    def log_below(self, x: Value, location: Value, precision: Value, *shape: Value) -> Value:
        return self.standard_log_below((x - location) * self.inverse_scale(precision), *shape)

    def log_above(self, x: Value, location: Value, precision: Value, *shape: Value) -> Value:
        return self.standard_log_below((location - x) * self.inverse_scale(precision), *shape)

    def quantile(self, below: Value, above: Value, location: Value, precision: Value, *shape: Value) -> Value:
        z = self.standard_lower_quantile(if_negative(below - above, below, above), *shape)
        return location + if_negative(below - above, z, -z) / self.inverse_scale(precision)

    def typical(self, location: Value, *others: Value) -> Value:
        return location


class Normal(Symmetric):
    name = "dnorm"
    parameters = (Parameter("mean", REAL), Parameter("precision", POSITIVE))
    gaussian = True

    def log_density(self, x: Value, mean: Value, precision: Value) -> list[Product]:
        return [(0.5, log(precision)), (-0.5, precision, square(x - mean)), (-0.5 * LOG_2_PI,)]

    def standard_log_below(self, z: Value) -> Value:
        return apply(LOG_PHI, z)

    def standard_lower_quantile(self, below: Value) -> Value:
        return apply(INVERSE_LOG_PHI, below)

    def draw(self, mean: Value, precision: Value) -> Value:
        return mean + noise(DRAW_NORMAL, mean) / sqrt(precision)


class StudentT(Symmetric):
    name = "dt"
    parameters = (*Symmetric.parameters, Parameter("degrees of freedom", POSITIVE))

    def log_density(self, x: Value, location: Value, precision: Value, df: Value) -> list[Product]:
        spread = log1p(precision / df * square(x - location))
        return [(0.5, log(precision)), (-0.5, log(df)), (-1, log_beta(df / 2, 0.5)), (-0.5, df + 1, spread)]

    def standard_log_below(self, z: Value, df: Value) -> Value:
        return apply(LOG_T_BELOW, z, df)

    def standard_lower_quantile(self, below: Value, df: Value) -> Value:
        return -magnitude(apply(INVERSE_T_BELOW, exp(below), df))  # SciPy's is +inf at a level of zero


class ByRate(Symmetric):
    """Its second parameter is the inverse of the scale, rather than of the squared scale."""

    parameters = (Parameter("location", REAL), Parameter("rate", POSITIVE))

    def inverse_scale(self, precision: Value) -> Value:
        return precision

    def location_and_precision(self, location: Value, precision: Value, *shape: Value) -> tuple[Value, Value]:
        return location, square(precision)


class Logistic(ByRate):
    name = "dlogis"

    def log_density(self, x: Value, location: Value, rate: Value) -> list[Product]:
        z = (x - location) * rate
        return [(log(rate),), (z,), (-2, softplus(z))]

    def standard_log_below(self, z: Value) -> Value:
        return -softplus(-z)

    def standard_lower_quantile(self, below: Value) -> Value:
        return below - log1p(-exp(below))


class DoubleExponential(ByRate):
    name = "ddexp"

    def log_density(self, x: Value, location: Value, rate: Value) -> list[Product]:
        return [(log(rate),), (-1, rate, magnitude(x - location)), (-math.log(2),)]

    def standard_log_below(self, z: Value) -> Value:
        return if_negative(z, z + LOG_HALF, log1p(-0.5 * exp(-z)))

    def standard_lower_quantile(self, below: Value) -> Value:
        return below - LOG_HALF
