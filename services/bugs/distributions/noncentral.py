"""The noncentral chi-squared and t distributions."""

import math

from services.bugs.distributions.base import NOT_NEGATIVE, Parameter, Product, Univariate, positive
from services.bugs.distributions.discrete import Poisson
from services.bugs.distributions.positive import ChiSquared, Positive
from services.bugs.distributions.symmetric import Normal, StudentT
from services.bugs.graph.algebra import exp, if_negative, sqrt, square
from services.bugs.graph.values import Value, apply
from services.bugs.operations import noncentral
from services.bugs.operations.base import Operation
from services.bugs.operations.draws import DRAW_LOG_GAMMA


def _from_nearer_tail(quantile: Operation, below: Value, above: Value, df: Value, centrality: Value) -> Value:
    return apply(
        quantile, if_negative(below - above, below, above), if_negative(below - above, df, -df), centrality
    )


class NoncentralChiSquared(Positive):
    name = "dnchisqr"
    aliases = ("dnchisq",)
    parameters = (*positive("degrees of freedom"), Parameter("noncentrality", NOT_NEGATIVE))

    def log_density(self, x: Value, df: Value, centrality: Value) -> list[Product]:
        factor = apply(noncentral.CHI_SQUARED_FACTOR, x, df, centrality)
        return [*ChiSquared().log_density(x, df), (-0.5, centrality), (factor,)]

    def log_below(self, x: Value, df: Value, centrality: Value) -> Value:
        return apply(noncentral.CHI_SQUARED_LOG_TAIL, x, df, centrality)

    def log_above(self, x: Value, df: Value, centrality: Value) -> Value:
        return self.log_below(x, -df, centrality)

    def quantile(self, below: Value, above: Value, df: Value, centrality: Value) -> Value:
        return _from_nearer_tail(noncentral.CHI_SQUARED_QUANTILE, below, above, df, centrality)

    def draw_unconstrained(self, df: Value, centrality: Value) -> Value:
        return apply(DRAW_LOG_GAMMA, df / 2 + Poisson().draw(centrality / 2)) + math.log(2)

    def draw(self, df: Value, centrality: Value) -> Value:
        return exp(self.draw_unconstrained(df, centrality))

    def typical(self, df: Value, centrality: Value) -> Value:
        return df + centrality


class NoncentralT(Univariate):
    """A normal with this mean and precision, over the root of a chi-squared divided by its df."""

    name = "dnt"
    parameters = (*Normal.parameters, *positive("degrees of freedom"))

    def log_density(self, x: Value, mean: Value, precision: Value, df: Value) -> list[Product]:
        factor = apply(noncentral.T_FACTOR, x * sqrt(precision), df, mean * sqrt(precision))
        central = StudentT().log_density(x, x.like(0.0), precision, df)
        return [*central, (-0.5, precision, square(mean)), (factor,)]

    def log_below(self, x: Value, mean: Value, precision: Value, df: Value) -> Value:
        return apply(noncentral.T_LOG_TAIL, x * sqrt(precision), df, mean * sqrt(precision))

    def log_above(self, x: Value, mean: Value, precision: Value, df: Value) -> Value:
        return self.log_below(x, mean, precision, -df)

    def quantile(self, below: Value, above: Value, mean: Value, precision: Value, df: Value) -> Value:
        root = sqrt(precision)
        return _from_nearer_tail(noncentral.T_QUANTILE, below, above, df, mean * root) / root

    def draw(self, mean: Value, precision: Value, df: Value) -> Value:
        return Normal().draw(mean, precision) * sqrt(df / 2) * exp(-0.5 * apply(DRAW_LOG_GAMMA, df / 2))

    def typical(self, mean: Value, precision: Value, df: Value) -> Value:
        return mean
