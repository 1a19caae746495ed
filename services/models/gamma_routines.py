"""The gamma model's compiled density and conditionals. A chain's values are log alpha and log beta."""

import math

from services.compiled.frames import Floats, Frame, Routine, Saved
from services.compiled.rng import Rng, exponential, gamma
from services.models.builtin import Evaluation, weighted
from services.models.stirling import stirling, stirling_slope


class Density(Routine):
    """With v = log(beta mean(y) / alpha), each y adds stirling(alpha) - alpha (spread + exp(v) - 1 - v)."""

    length: int
    log_mean: float
    spread: float  # log(mean y) - mean(log y)
    prior_rate: float
    at: Evaluation

    def run(self) -> float:
        at, weight = self.at, self.at.likelihood * self.length
        log_alpha, log_beta = at.values[0], at.values[1]
        alpha, beta = math.exp(log_alpha), math.exp(log_beta)
        v = log_beta + self.log_mean - log_alpha
        excess, rate = math.expm1(v), at.prior * self.prior_rate
        if at.with_gradient:
            slope = weighted(weight, stirling_slope(alpha) - self.spread + v)
            at.gradient[0] = at.jacobian + alpha * (slope - rate)
            at.gradient[1] = at.jacobian - weighted(weight, alpha * excess) - weighted(rate, beta)
        likelihood = stirling(alpha) - alpha * (self.spread + (excess - v))
        return (
            weighted(weight, likelihood) - weighted(rate, alpha + beta) + at.jacobian * (log_alpha + log_beta)
        )


class Tempered(Frame):
    """With m = temperature x n: beta ~ Gamma(m alpha + 1, exp(log_rate)), which leaves alpha this `decay`."""

    weight: float
    log_rate: float
    decay: float


class Marginal(Routine):
    """Of log alpha, with beta integrated out."""

    data: Tempered
    values: Floats

    def run(self) -> float:
        log_alpha, weight = self.values[0], self.data.weight
        alpha = math.exp(log_alpha)
        result = log_alpha - self.data.decay * alpha
        if weight > 0:
            result += log_alpha + weight * stirling(alpha) - stirling(weight * alpha)
        return result


class Rate(Routine):
    """beta given alpha, drawn only if alpha has moved: a rejected pair stays as it was."""

    rng: Rng
    data: Tempered
    values: Floats
    drawn_at: Saved[float]

    def run(self) -> float:
        if self.values[0] != self.drawn_at:
            self.drawn_at = self.values[0]
            shape = self.data.weight * math.exp(self.values[0]) + 1
            self.values[1] = math.log(gamma(self.rng, shape)) - self.data.log_rate
        return 0.0


class Prior(Routine):
    rng: Rng
    rate: float
    values: Floats

    def run(self) -> float:
        for i in range(2):
            self.values[i] = math.log(exponential(self.rng)) - math.log(self.rate)
        return 0.0


class Pointwise(Routine):
    length: int
    log_y: Floats
    values: Floats
    result: Floats

    def run(self) -> float:
        alpha = math.exp(self.values[0])
        shared = stirling(alpha)
        for i in range(self.length):
            v = self.values[1] + self.log_y[i] - self.values[0]
            self.result[i] = shared - alpha * (math.expm1(v) - v) - self.log_y[i]
        return 0.0
