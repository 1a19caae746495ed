"""Distributions of vectors and matrices, each with its own unconstrained coordinates."""

import math
from typing import Any

import numpy as np

from services.bugs.distributions.base import (
    COUNT,
    DEFINITE,
    NOT_NEGATIVE,
    POSITIVE,
    REAL,
    Distribution,
    Parameter,
    Product,
    noise,
    power_of_x,
)
from services.bugs.distributions.coordinates import Coordinates, free_slots
from services.bugs.distributions.discrete import Binomial
from services.bugs.graph.algebra import (
    cholesky,
    clamp,
    dot,
    exp,
    ifelse,
    inverse,
    log1p,
    log_determinant,
    log_gamma,
    log_sum_exp,
    magnitude,
    matrix_product,
    sqrt,
    square,
    supported,
    total,
)
from services.bugs.graph.graph import Mask
from services.bugs.graph.logarithms import log
from services.bugs.graph.values import Operand, Value, apply, concatenate, stack
from services.bugs.operations.draws import DRAW_LOG_GAMMA, DRAW_NORMAL
from services.bugs.operations.matrices import LOG_DETERMINANT
from services.bugs.operations.reductions import SUM
from services.bugs.operations.rising import LOG_RISING
from services.compiled.elementary import LOG_2_PI
from services.compiled.frames import Floats

SUM_TOLERANCE = 1e-6


class Multivariate(Distribution):
    rank = 1
    may_be_partly_observed = False

    def shape(self, *parameters: Value) -> tuple[int, ...]:
        return parameters[0].shape[1:]

    def coordinates(self, missing: Mask, *parameters: Any) -> Coordinates:
        """For nodes that all lack the same elements."""
        draw = self.draw(*parameters)[:, missing]
        free = free_slots(draw, None if self.discrete else parameters[0][:, missing])
        return Coordinates(free, free)

    def unconstrained(self, values: Floats) -> Floats:
        """The coordinates of nodes with these values; not finite where the values are impossible."""
        return values


class MultivariateNormal(Multivariate):
    name = "dmnorm"
    parameters: tuple[Parameter, ...] = (Parameter("mean", REAL, 1), Parameter("precision", DEFINITE, 2))
    gaussian = True
    may_be_partly_observed = True

    def log_density(self, x: Value, mean: Value, precision: Value) -> list[Product]:
        return [(0.5, log_determinant(precision)), *self._exponent(x - mean, precision)]

    def _exponent(self, residual: Value, precision: Value) -> list[Product]:
        size = residual.shape[-1]
        rows, columns = np.triu_indices(size)
        needed = ((precision.low != 0) | (precision.high != 0))[:, rows, columns].any(axis=0)
        rows, columns = rows[needed], columns[needed]
        products = residual[:, rows] * residual[:, columns]
        weights = np.where(rows == columns, -0.5, -1.0)[None]
        return [(weights, precision[:, rows, columns], products), (-0.5 * size * LOG_2_PI,)]

    def _centred_draw(self, like: Value, covariance: Value) -> Value:
        return dot(cholesky(covariance), noise(DRAW_NORMAL, like)[:, None, :])

    def draw(self, mean: Value, precision: Value) -> Value:
        return mean + self._centred_draw(mean, inverse(precision))


class MultivariateNormalByCovariance(MultivariateNormal):
    name = "dmnorm.vcov"
    parameters = (Parameter("mean", REAL, 1), Parameter("covariance", DEFINITE, 2))

    def log_density(self, x: Value, mean: Value, covariance: Value) -> list[Product]:
        return [(-0.5, log_determinant(covariance)), *self._exponent(x - mean, inverse(covariance))]

    def draw(self, mean: Value, covariance: Value) -> Value:
        return mean + self._centred_draw(mean, covariance)


class MultivariateT(Multivariate):
    name = "dmt"
    parameters = (*MultivariateNormal.parameters, Parameter("degrees of freedom", POSITIVE))
    may_be_partly_observed = True

    def log_density(self, x: Value, mean: Value, precision: Value, df: Value) -> list[Product]:
        residual, size = x - mean, x.shape[-1]
        distance = dot(dot(precision, residual[:, None, :]), residual)
        return [
            (apply(LOG_RISING, df / 2, size / 2),),
            (-size / 2, log(math.pi * df)),
            (0.5, log_determinant(precision)),
            (-0.5, df + size, log1p(distance / df)),
        ]

    def draw(self, mean: Value, precision: Value, df: Value) -> Value:
        scale = sqrt(df / 2) * exp(-0.5 * apply(DRAW_LOG_GAMMA, df / 2))
        return mean + scale[:, None] * MultivariateNormal().draw(0 * mean, precision)


class Dirichlet(Multivariate):
    """A shape that is the constant zero fixes its element at zero."""

    name = "ddirch"
    aliases = ("ddirich",)
    parameters = (Parameter("shapes", NOT_NEGATIVE, 1),)

    def support(self, shapes: Value) -> tuple[Operand, Operand]:
        return 0.0, np.where(shapes.high == 0, 0.0, 1.0)

    def why_impossible(self, x: Floats, shapes: Floats | None) -> str | None:
        if abs(x.sum() - 1) > SUM_TOLERANCE:
            return f"they sum to {x.sum():.10g}, not 1; divide them by their sum"
        return "a share is exactly 0, where the density is zero or infinite" if (x == 0).any() else None

    def log_density(self, x: Value, shapes: Value) -> list[Product]:
        used = (shapes.high > 0).any(axis=0)
        sums_to_one = supported(SUM_TOLERANCE - magnitude(total(x) - 1))
        x, shapes = x[:, used], shapes[:, used]
        return [
            *power_of_x(shapes, log(x)),
            (log_gamma(total(shapes)),),
            (-1, log_gamma(shapes)),
            (sums_to_one,),
        ]

    def coordinates(self, missing: Mask, shapes: Value) -> Coordinates:
        """The log of each element's ratio to the last."""
        graph, used = shapes.graph, shapes.high[0] > 0
        draws, centres = apply(DRAW_LOG_GAMMA, shapes[:, used]), log(shapes[:, used])
        free = free_slots(draws[:, :-1] - draws[:, -1:], centres[:, :-1] - centres[:, -1:])
        ratios = concatenate([free, 0.0])
        logs = ratios - log_sum_exp(ratios)[:, None]
        slots = np.full(shapes.shape, graph.zero)
        slots[:, used] = exp(logs).slots
        graph.high[slots[:, used]] = 1
        graph.declare(SUM, slots, np.full((len(slots), 1), graph.one))
        return Coordinates(Value(graph, slots), free, [(logs,)], logs)

    def unconstrained(self, values: Floats) -> Floats:
        logs = np.log(values[:, (values != 0).any(axis=0)])
        return np.where(
            abs(values.sum(axis=1, keepdims=True) - 1) < SUM_TOLERANCE, logs[:, :-1] - logs[:, -1:], np.nan
        )


class Multinomial(Multivariate):
    name = "dmulti"
    parameters = (Parameter("weights", NOT_NEGATIVE, 1), Parameter("size", COUNT))
    discrete = True

    def support(self, weights: Value, size: Value) -> tuple[Operand, Operand]:
        return 0.0, size[:, None]

    def certain_range(self, weights: Value, size: Value) -> tuple[Any, Any]:
        possible = weights.high != 0
        alone = possible & (possible.sum(axis=1, keepdims=True) == 1)
        return np.where(alone, size.low[:, None], 0), np.where(possible, np.inf, 0)

    def why_impossible(self, x: Floats, weights: Floats | None, size: Floats | None) -> str | None:
        return (
            f"they sum to {x.sum():.10g}, not {size:.10g}" if size is not None and x.sum() != size else None
        )

    def log_density(self, x: Value, weights: Value, size: Value) -> list[Product]:
        arrangements: list[Product] = [(log_gamma(size + 1),), (-1, log_gamma(x + 1))]
        adds_up = supported(-magnitude(total(x) - size))
        return [*arrangements, (x, log(weights)), (-1, size, log(total(weights))), (adds_up,)]

    def draw(self, weights: Value, size: Value) -> Value:
        remaining = [weights[:, -1]]
        for column in range(weights.shape[1] - 2, -1, -1):
            remaining.append(remaining[-1] + weights[:, column])
        drawn = []
        for column, weight_left in enumerate(remaining[:0:-1]):
            share = ifelse(weight_left, clamp(weights[:, column] / weight_left, 0.0, 1.0), 0.0)
            drawn.append(Binomial().draw(share, size))
            size = size - drawn[-1]
        return stack([*drawn, size])


class Wishart(Multivariate):
    """Its mean is df times the inverse of R."""

    name = "dwish"
    parameters: tuple[Parameter, ...] = (
        Parameter("R", DEFINITE, 2),
        Parameter("degrees of freedom", POSITIVE),
    )
    rank = 2

    def log_density(self, x: Value, inverse_scale: Value, df: Value) -> list[Product]:
        size = x.shape[-1]
        return [
            (0.5, df - size - 1, log_determinant(x)),
            (-0.5, inverse_scale, x),
            (0.5, df, log_determinant(inverse_scale) - size * math.log(2)),
            (-1, log_gamma((df[:, None] - np.arange(size, dtype=float)) / 2)),
            (-size * (size - 1) / 4 * math.log(math.pi),),
        ]

    def _roots(self, inverse_scale: Value, df: Value) -> tuple[Value, Value, Value]:
        """The Cholesky factor of the scale for a draw, the same for a typical value, and the df."""
        root = cholesky(inverse(inverse_scale))
        return root, root, df

    def coordinates(self, missing: Mask, *parameters: Value) -> Coordinates:
        """The Cholesky factor: the logs of its diagonal, and then what lies below."""
        root, typical_root, df = self._roots(*parameters)
        graph, (count, size, _) = df.graph, root.shape
        diagonal, (rows, columns) = np.arange(size), np.tril_indices(size, -1)

        def triangle(logs: Value, below: Value) -> Value:
            slots = np.full((count, size, size), graph.zero)
            slots[:, diagonal, diagonal], slots[:, rows, columns] = exp(logs).slots, below.slots
            return Value(graph, slots)

        def packed(factor: Value) -> Value:
            return concatenate([log(factor[:, diagonal, diagonal]), factor[:, rows, columns]])

        # Bartlett's decomposition
        log_chi = (apply(DRAW_LOG_GAMMA, (df[:, None] - diagonal * 1.0) / 2) + math.log(2)) / 2
        draw = matrix_product(root, triangle(log_chi, noise(DRAW_NORMAL, root[:, rows, columns])))
        free = free_slots(packed(draw), packed(typical_root * sqrt(df)[:, None, None]))

        factor, (left, right) = triangle(free[:, :size], free[:, size:]), np.tril_indices(size)
        entries, log_size = dot(factor[:, left], factor[:, right]), 2 * total(free[:, :size])
        slots = np.empty((count, size, size), np.int64)
        slots[:, left, right] = slots[:, right, left] = entries.slots
        graph.low[slots[:, diagonal, diagonal]] = 0
        graph.declare(LOG_DETERMINANT, slots.reshape(count, -1), log_size.slots[:, None])
        jacobian: list[Product] = [((size + 1.0 - diagonal)[None], free[:, :size]), (size * math.log(2),)]
        return Coordinates(
            Value(graph, slots).flattened(2), free, jacobian, concatenate([entries, log_size[:, None]])
        )

    def unconstrained(self, values: Floats) -> Floats:
        size = math.isqrt(values.shape[1])
        matrices, (rows, columns) = values.reshape(-1, size, size), np.tril_indices(size, -1)
        if (
            not np.allclose(matrices, matrices.swapaxes(1, 2), atol=0)
            or np.linalg.eigvalsh(matrices).min() <= 0
        ):
            return np.full((len(values), size + len(rows)), np.nan)
        factors = np.linalg.cholesky(matrices)
        return np.hstack([np.log(np.diagonal(factors, axis1=1, axis2=2)), factors[:, rows, columns]])


class ScaledWishart(Wishart):
    """A precision matrix whose standard deviations are half t with these scales (Huang and Wand, 2013).

    It is a Wishart on df + size - 1 degrees of freedom, whose diagonal R is df scale^2 chi-squared(1).
    """

    name = "dscaled.wishart"
    parameters = (Parameter("scales", POSITIVE, 1), Parameter("degrees of freedom", POSITIVE))

    def shape(self, *parameters: Value) -> tuple[int, ...]:
        return parameters[0].shape[1:] * 2

    def log_density(self, x: Value, scales: Value, df: Value) -> list[Product]:
        size = x.shape[-1]
        diagonal, ratios = np.arange(size), df[:, None] * square(scales)
        return [
            (0.5, df - 2, log_determinant(x)),
            (-0.5, (df + size)[:, None], log1p(ratios * x[:, diagonal, diagonal])),
            (0.5, (df + size - 1)[:, None], log(ratios)),
            (size, log_gamma((df + size) / 2)),
            (-1, log_gamma((df[:, None] + diagonal * 1.0) / 2)),
            (-size * (size + 1) / 4 * math.log(math.pi),),
        ]

    def _roots(self, scales: Value, df: Value) -> tuple[Value, Value, Value]:
        identity, typical = np.eye(scales.shape[-1]), 1 / (sqrt(df)[:, None] * scales)
        drawn = (
            typical * exp(-0.5 * apply(DRAW_LOG_GAMMA, df.like(np.full(scales.shape, 0.5)))) / math.sqrt(2)
        )
        return drawn[:, None] * identity, typical[:, None] * identity, df + scales.shape[-1] - 1
