"""The change point and alpha with both rates integrated out, and an envelope to draw them from.

With A = a + count and E = length on each side of the change, and u = log alpha,

    log p(theta, u) = (2a + b) u - c exp(u) + sum over sides of lgamma(A) - A log(exp(u) + E).

That is concave in u, so for each theta it falls steadily from its mode, and lies under any tangent.
"""

import math

import numpy as np

from services.compiled.frames import Floats, Ints, Routine
from services.compiled.jit import compiled
from services.compiled.lowering import shifted
from services.models.changepoint_routines import Counts, segment
from services.models.stirling import half_deviance, stirling
from services.samplers.envelope import COLUMNS, HEIGHT, LABEL, NEGLIGIBLE, ORIGIN, SURE, TAIL, WIDTH, Envelope

MAX_ITERATIONS = 200
MOST_CELLS = 128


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


class Modes(Routine):
    """For each theta: the best u, the curvature there, and the log density."""

    counts: Counts
    temperature: float
    modes: Floats
    curvatures: Floats
    weights: Floats
    peaks: Floats

    def run(self) -> float:
        counts, t = self.counts, self.temperature
        mode = highest = math.log(2 * counts.rate_shape + counts.alpha_shape) - math.log(counts.alpha_rate)
        for k in range(counts.last_theta):
            theta, low, high = k + 1.0, -800.0, highest
            for _ in range(MAX_ITERATIONS):  # Newton's method, kept inside a bracket
                slope, self.curvatures[k] = _slopes(counts, t, theta, mode)
                step = slope / self.curvatures[k]
                if slope * step < 1e-16:
                    break
                low, high = (mode, high) if slope > 0 else (low, mode)
                mode = mode + step if low < mode + step < high and abs(step) < 0.5 else (low + high) / 2
            self.modes[k] = mode
            self.peaks[k], self.weights[k] = _height(counts, t, theta, mode), _weight(counts, t, theta)
        return 0.0


class Pieces(Routine):
    """On each side of each theta's mode: so many flat `cells`, then a tail along the tangent."""

    found: Modes
    cells: Ints
    pieces: Floats

    def run(self) -> float:
        counts, t, piece = self.found.counts, self.found.temperature, self.pieces
        for k in range(counts.last_theta):
            theta, cells, mode, peak = k + 1.0, self.cells[k], self.found.modes[k], self.found.peaks[k]
            for side in range(2 if cells else 0):
                wanted, sign = 0.5 + math.log(cells), 2.0 * side - 1
                near, far, reach = 0.0, math.inf, math.sqrt(2 * wanted / self.found.curvatures[k])
                for _ in range(MAX_ITERATIONS):  # out to where the density has dropped by about `wanted`
                    drop = peak - _height(counts, t, theta, mode + sign * reach)
                    if 0.6 * wanted < drop < 1.6 * wanted:
                        break
                    near, far = (reach, far) if drop < wanted else (near, reach)
                    reach = min(2 * reach, (near + far) / 2)
                width, height = sign * reach / cells, peak
                for cell in range(cells + 1):
                    piece[ORIGIN], piece[HEIGHT], piece[LABEL] = mode + cell * width, height, theta
                    if cell < cells:
                        height = _height(counts, t, theta, piece[ORIGIN] + width)
                        piece[WIDTH], piece[SURE] = width, math.exp(height - piece[HEIGHT])
                    else:
                        piece[WIDTH], piece[TAIL] = -1 / _slopes(counts, t, theta, piece[ORIGIN])[0], 1.0
                    piece = shifted(piece, COLUMNS)
        return 0.0


def marginal_envelope(counts: Counts, temperature: float) -> Envelope:
    """The likelier a change point, the more cells it gets; one that cannot matter gets none."""
    modes, curvatures, weights, peaks = np.empty((4, counts.last_theta))
    found = Modes(
        counts=counts,
        temperature=temperature,
        modes=modes,
        curvatures=curvatures,
        weights=weights,
        peaks=peaks,
    )
    found()
    with np.errstate(all="ignore"):
        rough = weights + peaks - np.log(curvatures) / 2
        masses = np.exp(rough - rough.max())
        cells = np.where(
            masses > math.exp(-2 * NEGLIGIBLE), np.ceil(MOST_CELLS * np.sqrt(masses / masses.sum())), 0
        ).astype(np.int64)
        sizes = 2 * (cells + (cells > 0))
        pieces = np.zeros((sizes.sum(), COLUMNS))
        Pieces(found=found, cells=cells, pieces=pieces)()
        return Envelope(pieces, np.repeat(weights, sizes) + pieces[:, HEIGHT] + np.log(abs(pieces[:, WIDTH])))
