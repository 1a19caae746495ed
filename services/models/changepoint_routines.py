"""The change-point model's compiled density and conditionals.

A chain's values are log lambda1, log lambda2, log alpha, theta and the time of the change.
"""

import math

import numpy as np

from services.compiled.elementary import exp
from services.compiled.frames import Floats, Frame, Routine
from services.compiled.jit import compiled
from services.compiled.rng import Rng, categorical, gamma, log_gamma
from services.compiled.vectors import total
from services.models.builtin import Evaluation, weighted
from services.models.stirling import half_deviance, stirling

ALPHA, THETA, TIME = 2, 3, 4
LARGEST_LOG_RATE = 650.0  # its exponential times any exposure is finite


class Counts(Frame):
    length: int
    last_theta: int
    sums: Floats  # of the first 0, 1, ... counts
    rate_shape: float
    alpha_shape: float
    alpha_rate: float


@compiled
def segment(counts: Counts, theta: float, side: int) -> tuple[float, float]:
    """The total count and the length before the change (side 0) or after it."""
    before = counts.sums[int(theta)]
    return (counts.sums[counts.length] - before, counts.length - theta) if side else (before, theta)


class Density(Routine):
    counts: Counts
    at: Evaluation

    def run(self) -> float:
        counts, at = self.counts, self.at
        log_alpha = at.values[ALPHA]
        power = at.prior * (2 * counts.rate_shape + counts.alpha_shape - 1) + at.jacobian
        penalty = weighted(at.prior * counts.alpha_rate, math.exp(log_alpha))
        result, alpha_slope = power * log_alpha - penalty, power - penalty
        for side in range(2):
            log_rate = at.values[side]
            events, exposure = segment(counts, at.values[THETA], side)
            power = at.likelihood * events + at.prior * (counts.rate_shape - 1) + at.jacobian
            shared = weighted(at.prior, math.exp(log_alpha + log_rate))
            penalty = shared + weighted(at.likelihood * exposure, math.exp(log_rate))
            result += power * log_rate - penalty
            alpha_slope -= shared
            if at.with_gradient:
                at.gradient[side] = power - penalty
        if at.with_gradient:
            at.gradient[ALPHA] = alpha_slope
        return result


class Pointwise(Routine):
    length: int
    counts: Floats
    values: Floats
    result: Floats

    def run(self) -> float:
        for j in range(self.length):
            count, log_rate = self.counts[j], self.values[0 if j < self.values[THETA] else 1]
            rate = math.exp(log_rate)
            if count > 0 and 0 < rate < math.inf:
                self.result[j] = stirling(count) - math.log(count) - half_deviance(count, rate)
            else:
                self.result[j] = count * log_rate - rate - math.lgamma(count + 1)
        return 0.0


class Rates(Routine):
    """lambda ~ Gamma(a + count, alpha + length), on each side of the change."""

    rng: Rng
    counts: Counts
    temperature: float
    values: Floats

    def run(self) -> float:
        alpha = math.exp(self.values[ALPHA])
        for side in range(2):
            events, exposure = segment(self.counts, self.values[THETA], side)
            shape, exposure = self.counts.rate_shape + self.temperature * events, self.temperature * exposure
            if shape >= 1 and exposure > 0:
                self.values[side] = math.log(gamma(self.rng, shape) / (alpha + exposure))
            else:
                log_rate = math.log(alpha + exposure) if exposure > 0 else self.values[ALPHA]
                self.values[side] = log_gamma(self.rng, shape) - log_rate
        return 0.0


class Alpha(Routine):
    """alpha ~ Gamma(2a + b, c + lambda1 + lambda2); or its prior, without `given_rates`."""

    rng: Rng
    counts: Counts
    given_rates: int
    values: Floats

    def run(self) -> float:
        shape, log_rate = self.counts.alpha_shape, math.log(self.counts.alpha_rate)
        if self.given_rates:
            shape += 2 * self.counts.rate_shape
            log_rate = np.logaddexp(log_rate, np.logaddexp(self.values[0], self.values[1]))
        self.values[ALPHA] = log_gamma(self.rng, shape) - log_rate
        return 0.0


class Theta(Routine):
    """log P(theta = k) = S_k log(lambda1 / lambda2) - k lambda1 - (n - k) lambda2 + constant."""

    rng: Rng
    counts: Counts
    temperature: float
    values: Floats
    weights: Floats

    def run(self) -> float:
        counts, weights = self.counts, self.weights
        log_ratio = self.values[0] - self.values[1]
        first = math.exp(min(self.values[0], LARGEST_LOG_RATE))
        second = math.exp(min(self.values[1], LARGEST_LOG_RATE))
        highest = -math.inf
        for k in range(1, counts.last_theta + 1):
            weights[k - 1] = counts.sums[k] * log_ratio - k * first - (counts.length - k) * second
            highest = max(highest, weights[k - 1])
        for i in range(counts.last_theta):
            weights[i] = exp(self.temperature * (weights[i] - highest))
        self.values[THETA] = 1 + categorical(
            self.rng, weights, counts.last_theta, total(weights, counts.last_theta)
        )
        return 0.0


class ChangeTime(Routine):
    times: Floats
    values: Floats

    def run(self) -> float:
        self.values[TIME] = self.times[int(self.values[THETA]) - 1]
        return 0.0
