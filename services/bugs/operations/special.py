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
from services.compiled.jit import compiled
from services.compiled.special import from_scipy, psi

log_ndtr, ndtr, ndtri_exp = (from_scipy(name, 1) for name in ("log_ndtr", "ndtr", "ndtri_exp"))
gammainc, gammaincc = from_scipy("gammainc", 2), from_scipy("gammaincc", 2)
gammaincinv, gammainccinv = from_scipy("gammaincinv", 2), from_scipy("gammainccinv", 2)
betainc, betaincinv, betaln = from_scipy("betainc", 3), from_scipy("betaincinv", 3), from_scipy("betaln", 2)
stdtr, stdtrit = from_scipy("stdtr", 2), from_scipy("stdtrit", 2)

STEP = 1e-6
UP, DOWN = 1 + STEP, 1 - STEP
PROBABILITY = between(0, 1)


@compiled
def _gamma_density(x: float, shape: float) -> float:
    return math.exp((shape - 1) * math.log(x) - x - math.lgamma(shape)) if 0 < x < math.inf else 0.0


@compiled
def _beta_density(x: float, a: float, b: float) -> float:
    return math.exp((a - 1) * math.log(x) + (b - 1) * math.log1p(-x) - betaln(a, b, 0)) if 0 < x < 1 else 0.0


@compiled
def _t_density(x: float, df: float) -> float:
    return math.exp(-(df + 1) / 2 * math.log1p(x * x / df) - betaln(0.5, df / 2, 0)) / math.sqrt(df)


def _with_one_shape(name: str, function: Any, slope: Callable[..., float], **traits: Any) -> Operation:
    return elementwise(
        name,
        lambda x, shape: function(shape, x, 0),
        slope,
        lambda y, x, shape: (function(shape * UP, x, 0) - function(shape * DOWN, x, 0)) / (2 * STEP * shape),
        **traits,
    )


def _with_two_shapes(name: str, function: Any, slope: Callable[..., float]) -> Operation:
    return elementwise(
        name,
        lambda x, a, b: function(a, b, x, 0),
        slope,
        lambda y, x, a, b: (function(a * UP, b, x, 0) - function(a * DOWN, b, x, 0)) / (2 * STEP * a),
        lambda y, x, a, b: (function(a, b * UP, x, 0) - function(a, b * DOWN, x, 0)) / (2 * STEP * b),
        bounds=PROBABILITY,
    )


LOG_GAMMA = elementwise(
    "log_gamma",
    lambda a: math.lgamma(a) if a >= 0 else math.nan,
    lambda y, a: psi(a, 0),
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
PHI = elementwise(
    "phi", lambda a: ndtr(a, 0), lambda y, a: math.exp(-(a * a + LOG_2_PI) / 2), bounds=PROBABILITY
)
LOG_PHI = elementwise("log_phi", lambda a: log_ndtr(a, 0), lambda y, a: math.exp(-(a * a + LOG_2_PI) / 2 - y))
INVERSE_LOG_PHI = elementwise(
    "inverse_log_phi", lambda a: ndtri_exp(a, 0), lambda y, a: math.exp((y * y + LOG_2_PI) / 2 + a)
)
GAMMA_BELOW = _with_one_shape(
    "gamma_below", gammainc, lambda y, x, a: _gamma_density(x, a), bounds=PROBABILITY
)
GAMMA_ABOVE = _with_one_shape(
    "gamma_above", gammaincc, lambda y, x, a: -_gamma_density(x, a), bounds=PROBABILITY
)
INVERSE_GAMMA_BELOW = _with_one_shape(
    "inverse_gamma_below", gammaincinv, lambda y, p, a: 1 / _gamma_density(y, a)
)
INVERSE_GAMMA_ABOVE = _with_one_shape(
    "inverse_gamma_above", gammainccinv, lambda y, p, a: -1 / _gamma_density(y, a)
)
T_BELOW = _with_one_shape("t_below", stdtr, lambda y, x, df: _t_density(x, df), bounds=PROBABILITY)
INVERSE_T_BELOW = _with_one_shape("inverse_t_below", stdtrit, lambda y, p, df: 1 / _t_density(y, df))
BETA_BELOW = _with_two_shapes("beta_below", betainc, lambda y, x, a, b: _beta_density(x, a, b))
INVERSE_BETA_BELOW = _with_two_shapes(
    "inverse_beta_below", betaincinv, lambda y, p, a, b: 1 / _beta_density(y, a, b)
)
