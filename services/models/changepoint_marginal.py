"""The change point and alpha with both rates integrated out, and an envelope to draw them from.

With A = a + count and E = length on each side of the change, and u = log alpha,

    log p(theta, u) = (2a + b) u - c exp(u) + sum over sides of lgamma(A) - A log(exp(u) + E).

That is concave in u, so for each theta it lies under its peak and a tangent on either side.
"""

import math

import numpy as np

from services.compiled.frames import Floats, Routine
from services.compiled.jit import compiled
from services.compiled.lowering import shifted
from services.models.changepoint_routines import Counts, segment
from services.models.stirling import half_deviance, stirling
from services.samplers.envelope import COLUMNS, HEIGHT, LABEL, ORIGIN, TAIL, WIDTH, Envelope

MAX_ITERATIONS = 200


@compiled
def _side(counts: Counts, temperature: float, theta: float, side: int) -> tuple[float, float]:
    events, exposure = segment(counts, theta, side)
    return counts.rate_shape + temperature * events, temperature * exposure


@compiled
def _height(counts: Counts, temperature: float, theta: float, u: float) -> float:
    """The part of the log density that varies with u."""
    alpha = math.exp(u)
    result = counts.alpha_shape * u - counts.alpha_rate * alpha
    for side in range(2):
        shape, exposure = _side(counts, temperature, theta, side)
        if exposure > 0:
            result += counts.rate_shape * u - shape * math.log1p(alpha / exposure)
    return result


@compiled
def _slopes(counts: Counts, temperature: float, theta: float, u: float) -> tuple[float, float]:
    """The derivative of `_height`, and minus its second derivative."""
    alpha = math.exp(u)
    curvature = counts.alpha_rate * alpha
    slope = counts.alpha_shape - curvature
    for side in range(2):
        shape, exposure = _side(counts, temperature, theta, side)
        if exposure > 0:
            share = alpha / (alpha + exposure)
            slope += counts.rate_shape - shape * share
            curvature += shape * share * exposure / (alpha + exposure)
    return slope, curvature


@compiled
def _weight(counts: Counts, temperature: float, theta: float) -> float:
    """The rest of the log density, as deviances from a common rate so that large counts do not cancel."""
    common = (counts.sums[counts.length] + 1) / counts.length
    result = 0.0
    for side in range(2):
        shape, exposure = _side(counts, temperature, theta, side)
        if exposure > 0:
            result += half_deviance(shape, exposure * common) - stirling(shape)
        else:
            result += math.lgamma(shape) - shape * math.log(common)
    return result


class Marginal(Routine):
    counts: Counts
    temperature: float
    point: Floats  # log alpha, theta

    def run(self) -> float:
        return _height(self.counts, self.temperature, self.point[1], self.point[0])


class Tangents(Routine):
    """Writes three pieces for each theta: the left tail, the right tail and the flat top."""

    counts: Counts
    temperature: float
    pieces: Floats
    weights: Floats

    def run(self) -> float:
        counts, t = self.counts, self.temperature
        highest_mode = math.log(2 * counts.rate_shape + counts.alpha_shape) - math.log(counts.alpha_rate)
        mode = highest_mode
        for k in range(counts.last_theta):
            theta = k + 1.0
            low, high, curvature = -800.0, highest_mode, 1.0
            for _ in range(MAX_ITERATIONS):  # Newton's method, kept inside a bracket
                slope, curvature = _slopes(counts, t, theta, mode)
                if slope * slope < 1e-16 * curvature:
                    break
                low, high = (mode, high) if slope > 0 else (low, mode)
                step = slope / curvature
                mode = mode + step if low < mode + step < high and abs(step) < 0.5 else (low + high) / 2
            peak = _height(counts, t, theta, mode)
            rows = shifted(self.pieces, 3 * COLUMNS * k)
            for side in range(2):
                sign = 2.0 * side - 1
                near, far, distance, drop = 0.0, math.inf, math.sqrt(2 / curvature), 1.0
                for _ in range(MAX_ITERATIONS):  # the best tangent is where the density has dropped by 1
                    drop = peak - _height(counts, t, theta, mode + sign * distance)
                    if 0.6 < drop < 1.6:
                        break
                    near, far = (distance, far) if drop < 1 else (near, distance)
                    distance = min(2 * distance, (near + far) / 2)
                width = -1 / _slopes(counts, t, theta, mode + sign * distance)[0]
                rows[side * COLUMNS + ORIGIN] = mode + sign * distance - drop * width
                rows[side * COLUMNS + WIDTH] = width
                rows[side * COLUMNS + TAIL] = 1
            rows[2 * COLUMNS + ORIGIN] = rows[ORIGIN]
            rows[2 * COLUMNS + WIDTH] = rows[COLUMNS + ORIGIN] - rows[ORIGIN]
            for piece in range(3):
                rows[piece * COLUMNS + HEIGHT], rows[piece * COLUMNS + LABEL] = peak, theta
            self.weights[k] = peak + _weight(counts, t, theta)
        return 0.0


def marginal_envelope(counts: Counts, temperature: float) -> Envelope:
    pieces, weights = np.zeros((3 * counts.last_theta, COLUMNS)), np.empty(counts.last_theta)
    Tangents(counts=counts, temperature=temperature, pieces=pieces, weights=weights)()
    with np.errstate(divide="ignore"):
        return Envelope(pieces, np.repeat(weights, 3) + np.log(abs(pieces[:, WIDTH])))
