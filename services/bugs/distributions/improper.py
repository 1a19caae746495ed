"""Densities that are no distributions: a flat prior, and a log likelihood written out."""

from services.bugs.distributions.base import REAL, Distribution, Parameter, Product, Shorthand
from services.bugs.distributions.symmetric import Normal
from services.bugs.graph.values import Value


class FlatDensity(Normal):
    """One wherever its bounds allow. Its parameters only say where chains start."""

    name = "dflat"
    parameters = (Parameter("", REAL), Parameter("", REAL))
    proper = False
    location_and_precision = None  # type: ignore[assignment]

    def log_density(self, x: Value, mean: Value, precision: Value) -> list[Product]:
        return []


class Flat(Shorthand):
    name = "dflat"
    parameters = ()
    start = (0.0, 1e-4)

    def expand(self, zero: Value) -> tuple[Distribution, list[Value]]:
        return FlatDensity(), [zero + each for each in self.start]


class LogLikelihood(Distribution):
    name = "dloglik"
    parameters = (Parameter("log likelihood", REAL),)
    must_be_observed = True

    def log_density(self, x: Value, log_likelihood: Value) -> list[Product]:
        return [(log_likelihood,)]
