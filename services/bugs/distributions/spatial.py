"""GeoBUGS's names for a normal whose correlation falls with distance, and for a Poisson moving average."""

import math
from typing import Any

import numpy as np

from services.bugs.distributions.base import (
    NOT_NEGATIVE,
    POSITIVE,
    REAL,
    Distribution,
    Domain,
    Misuse,
    Parameter,
    Shorthand,
)
from services.bugs.distributions.discrete import Poisson
from services.bugs.distributions.multivariate import MultivariateNormalByCovariance
from services.bugs.graph.algebra import exp, if_negative, sqrt, square, total
from services.bugs.graph.logarithms import log
from services.bugs.graph.values import Value, apply, concatenate
from services.bugs.operations.transcendental import TRIGONOMETRY

SITES = (*(Parameter(name, REAL, 1) for name in ("mean", "x", "y")), Parameter("precision", POSITIVE))


class Kriging(Shorthand):
    rank = 1
    correlation: Any
    """(distance, *its own parameters) -> Value"""

    def expand(self, zero: Value, *arguments: Value) -> tuple[Distribution, list[Value]]:
        mean, x, y, precision, *own = arguments
        size = mean.shape[1]
        if not size == x.shape[1] == y.shape[1]:
            raise Misuse(f"has {size} means, but {x.shape[1]} x and {y.shape[1]} y coordinates")
        mean.graph.check_room(operands=4.0 * size * size)
        i, j = np.triu_indices(size, 1)
        distances = sqrt(square(x[:, i] - x[:, j]) + square(y[:, i] - y[:, j]))
        for pair in np.flatnonzero((distances.high == 0).any(axis=0))[:1]:
            raise Misuse(f"has its sites {i[pair] + 1} and {j[pair] + 1} at the same place")
        entries = concatenate([1.0, self.correlation(distances, *(each[:, None] for each in own))])
        places = np.zeros((size, size), np.int64)
        places[i, j] = places[j, i] = 1 + np.arange(len(i))
        return MultivariateNormalByCovariance(), [mean, (entries / precision[:, None])[:, places]]


class PoweredExponential(Kriging):
    name = "spatial.exp"
    parameters = (*SITES, Parameter("decay", POSITIVE), Parameter("power", Domain("from 0 to 2", 0, 2)))

    def correlation(self, distance: Value, decay: Value, power: Value) -> Value:
        return exp(-exp(power * (log(decay) + log(distance))))


class Disc(Kriging):
    """The overlap of two discs, which is none from the given distance on."""

    name = "spatial.disc"
    parameters = (*SITES, Parameter("range", POSITIVE))

    def correlation(self, distance: Value, reach: Value) -> Value:
        share = distance / reach
        overlap = apply(TRIGONOMETRY["acos"], share) - share * sqrt(1 - square(share))
        return if_negative(share - 1, 2 / math.pi * overlap, 0.0)


class PoissonConvolution(Shorthand):
    name = "dpois.conv"
    parameters = (Parameter("means", NOT_NEGATIVE, 1),)

    def expand(self, zero: Value, means: Value) -> tuple[Distribution, list[Value]]:
        return Poisson(), [total(means)]
