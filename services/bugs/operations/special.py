"""Gamma, beta, normal and t integrals, and their inverses.

Slopes in a shape parameter have no closed form, and are central differences.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from services.bugs.operations.base import Operation, between, elementwise
from services.bugs.operations.rising import digamma_gain
from services.compiled.elementary import LOG_2_PI
from services.compiled.integrals import digamma, log_gamma, log_normal_cdf, normal_cdf, normal_density
from services.compiled.jit import compiled
from services.compiled.special import from_scipy

ndtri_exp = from_scipy("ndtri_exp", 1)
gammainc, gammaincc = from_scipy("gammainc", 2), from_scipy("gammaincc", 2)
gammaincinv, gammainccinv = from_scipy("gammaincinv", 2), from_scipy("gammainccinv", 2)
betainc, betaincinv, betaln = from_scipy("betainc", 3), from_scipy("betaincinv", 3), from_scipy("betaln", 2)
stdtr, stdtrit = from_scipy("stdtr", 2), from_scipy("stdtrit", 2)

STEP = 1e-6
UP, DOWN = 1 + STEP, 1 - STEP
UNDERFLOW, DEPTH = 1e-280, 12
PROBABILITY = between(0, 1)


@compiled
def _log_gamma_density(x: float, shape: float) -> float:
    return (shape - 1) * math.log(x) - x - math.lgamma(shape) if 0 < x < math.inf else -math.inf


@compiled
def _log_beta_density(x: float, a: float, b: float) -> float:
    return (a - 1) * math.log(x) + (b - 1) * math.log1p(-x) - betaln(a, b, 0) if 0 < x < 1 else -math.inf


@compiled
def _log_t_density(x: float, df: float) -> float:
    return -(df + 1) / 2 * math.log1p(x * x / df) - betaln(0.5, df / 2, 0) - math.log(df) / 2


# Where a tail underflows, it is the density times a continued fraction,
# which out there needs few terms. A truncated density would otherwise be divided by zero.


@compiled
def _log_gamma_below(shape: float, x: float, unused: int) -> float:
    tail = gammainc(shape, x, 0)
    if not tail < UNDERFLOW or x == 0:
        return math.log(tail)
    fraction = shape + 2 * DEPTH
    for k in range(DEPTH, 0, -1):
        fraction = shape + 2 * k - 2 - (shape + k - 1) * x / (shape + 2 * k - 1 + k * x / fraction)
    return _log_gamma_density(x, shape) + math.log(x / fraction)


@compiled
def _log_gamma_above(shape: float, x: float, unused: int) -> float:
    tail = gammaincc(shape, x, 0)
    if not tail < UNDERFLOW or x == math.inf:
        return math.log(tail)
    fraction = x
    for k in range(DEPTH, 0, -1):
        fraction = x + (k - shape) / (1 + k / fraction)
    return _log_gamma_density(x, shape) + math.log(x / fraction)


@compiled
def _log_beta_below(a: float, b: float, x: float, unused: int) -> float:
    tail = betainc(a, b, x, 0)
    if not tail < UNDERFLOW or not 0 < x < 1:
        return math.log(tail)
    fraction = 1.0
    for k in range(DEPTH, -1, -1):
        fraction = 1 - (a + k) / (a + 2 * k) * (a + b + k) / (a + 2 * k + 1) * x / fraction
        if k:
            fraction = 1 + k / (a + 2 * k - 1) * (b - k) / (a + 2 * k) * x / fraction
    return _log_beta_density(x, a, b) + math.log(x) + math.log((1 - x) / (a * fraction))


@compiled
def _log_t_below(df: float, x: float, unused: int) -> float:
    tail = stdtr(df, x, 0)
    if not tail < UNDERFLOW:
        return math.log(tail)
    if df > 1e9 * x * x:
        return log_normal_cdf(x)
    return _log_beta_below(df / 2, 0.5, df / (df + x * x), 0) - math.log(2)


@compiled
def _ratio(log_density: float, log_tail: float) -> float:
    return math.exp(log_density - log_tail) if log_density > -math.inf else 0.0


def _with_one_shape(name: str, function: Any, slope: Callable[..., float], **traits: Any) -> Operation:
    return elementwise(
        name,
        lambda x, shape: function(shape, x, 0),
        slope,
        lambda y, x, shape: (function(shape * UP, x, 0) - function(shape * DOWN, x, 0)) / (2 * STEP * shape),
        **traits,
    )


def _with_two_shapes(name: str, function: Any, slope: Callable[..., float], **traits: Any) -> Operation:
    return elementwise(
        name,
        lambda x, a, b: function(a, b, x, 0),
        slope,
        lambda y, x, a, b: (function(a * UP, b, x, 0) - function(a * DOWN, b, x, 0)) / (2 * STEP * a),
        lambda y, x, a, b: (function(a, b * UP, x, 0) - function(a, b * DOWN, x, 0)) / (2 * STEP * b),
        **traits,
    )


LOG_GAMMA = elementwise(
    "log_gamma",
    lambda a: log_gamma(a) if a >= 0 else math.nan,
    lambda y, a: digamma(a),
    with_numpy=lambda a: np.where(a >= 0, special.gammaln(a), np.nan),
)
# Exact where a difference of log gammas would cancel, as it does at a huge shape.
LOG_BETA = elementwise(
    "log_beta",
    lambda a, b: betaln(a, b, 0) if (a >= 0) & (b >= 0) else math.nan,
    lambda y, a, b: -digamma_gain(a, b),
    lambda y, a, b: -digamma_gain(b, a),
    with_numpy=lambda a, b: np.where((a >= 0) & (b >= 0), special.betaln(a, b), np.nan),
)
PHI = elementwise("phi", lambda a: normal_cdf(a), lambda y, a: normal_density(a, 0.0), bounds=PROBABILITY)
LOG_PHI = elementwise("log_phi", lambda a: log_normal_cdf(a), lambda y, a: normal_density(a, y))
INVERSE_LOG_PHI = elementwise(
    "inverse_log_phi", lambda a: ndtri_exp(a, 0), lambda y, a: math.exp((y * y + LOG_2_PI) / 2 + a)
)
LOG_GAMMA_BELOW = _with_one_shape(
    "log_gamma_below", _log_gamma_below, lambda y, x, a: _ratio(_log_gamma_density(x, a), y)
)
LOG_GAMMA_ABOVE = _with_one_shape(
    "log_gamma_above", _log_gamma_above, lambda y, x, a: -_ratio(_log_gamma_density(x, a), y)
)
INVERSE_GAMMA_BELOW = _with_one_shape(
    "inverse_gamma_below", gammaincinv, lambda y, p, a: math.exp(-_log_gamma_density(y, a))
)
INVERSE_GAMMA_ABOVE = _with_one_shape(
    "inverse_gamma_above", gammainccinv, lambda y, p, a: -math.exp(-_log_gamma_density(y, a))
)
LOG_T_BELOW = _with_one_shape("log_t_below", _log_t_below, lambda y, x, df: _ratio(_log_t_density(x, df), y))
INVERSE_T_BELOW = _with_one_shape(
    "inverse_t_below", stdtrit, lambda y, p, df: math.exp(-_log_t_density(y, df))
)
LOG_BETA_BELOW = _with_two_shapes(
    "log_beta_below", _log_beta_below, lambda y, x, a, b: _ratio(_log_beta_density(x, a, b), y)
)
INVERSE_BETA_BELOW = _with_two_shapes(
    "inverse_beta_below",
    betaincinv,
    lambda y, p, a, b: math.exp(-_log_beta_density(y, a, b)),
    bounds=PROBABILITY,
)
