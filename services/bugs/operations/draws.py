"""Random variates, from which every distribution's draws are composed."""

import math

import numpy as np

from services.bugs.operations.base import Instruction, Operation, elementwise, row_of
from services.compiled.jit import compiled
from services.compiled.rng import Rng, categorical, exponential, gamma, log_gamma, normal, uniform

FEW = 16  # up to this many events are simulated one at a time


@compiled
def _binomial(rng: Rng, probability: float, size: float) -> float:
    """The median of `size` uniforms is a beta variate, and settles half of them."""
    if not (0 <= probability <= 1 and 0 <= size < math.inf):
        return math.nan
    count = 0.0
    while size > FEW:
        rank = np.floor(size / 2) + 1
        below = gamma(rng, rank)
        median = below / (below + gamma(rng, size + 1 - rank))
        if median >= probability:
            size, probability = rank - 1, probability / median
        else:
            count, size, probability = count + rank, size - rank, (probability - median) / (1 - median)
    for _ in range(int(size)):
        count += uniform(rng) < probability
    return count


@compiled
def _poisson(rng: Rng, rate: float) -> float:
    """The time of the k-th arrival is a gamma variate, and settles k events."""
    if not 0 <= rate < math.inf:
        return math.nan
    count = 0.0
    while rate > FEW:
        events = np.floor(0.875 * rate)
        arrival = gamma(rng, events)
        if arrival > rate:
            return count + _binomial(rng, rate / arrival, events - 1)
        count, rate = count + events, rate - arrival
    rate -= exponential(rng)
    while rate > 0:
        count, rate = count + 1, rate - exponential(rng)
    return count


def _categorical(self: Instruction) -> float:
    for row in range(self.count):
        weight_sum = 0.0
        for column in range(self.width):
            weight = self.first[column] = self.values[row_of(self, row)[column]]
            weight_sum += weight if weight >= 0 else math.nan
        chosen = categorical(self.rng, self.first, self.width, weight_sum)
        self.out[row] = chosen + 1 if weight_sum > 0 else math.nan
    return 0.0


def _settle(rng: Rng, draw: float, centre: float, spread: float) -> float:
    """The draw itself, unless it lies further than `spread` from the centre.

    The spread is infinite except when a chain starts, where a vague prior would put it anywhere.
    """
    if spread == math.inf or abs(draw - centre) <= spread:
        return draw
    return (centre if math.isfinite(centre) else 0.0) + spread * (2 * uniform(rng) - 1)


DRAW_UNIFORM = elementwise("draw_uniform", lambda rng, unused: uniform(rng), random=True)
DRAW_NORMAL = elementwise("draw_normal", lambda rng, unused: normal(rng), random=True)
DRAW_LOG_GAMMA = elementwise("draw_log_gamma", lambda rng, shape: log_gamma(rng, shape), random=True)
DRAW_POISSON = elementwise("draw_poisson", lambda rng, rate: _poisson(rng, rate), random=True)
DRAW_BINOMIAL = elementwise("draw_binomial", lambda rng, p, size: _binomial(rng, p, size), random=True)
DRAW_CATEGORICAL = Operation("draw_categorical", _categorical, random=True)
# The results of these two are the chain's own coordinates.
SETTLE = elementwise("settle", _settle, random=True)
KEEP = elementwise("keep", lambda rng, draw: draw, random=True)
