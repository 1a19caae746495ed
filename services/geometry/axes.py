"""A map from independent standard normals to a few coordinates, with the skew and tails of each axis.

A position is centre + factor h(scores). Each h is piecewise linear, through the quantiles of the density's
profile along its axis. So the map is nearly exact for independent coordinates of any shape.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from services.compiled.frames import Floats, Frame, Ints, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import shifted
from services.compiled.vectors import dot
from services.samplers.climb import tabulate
from services.samplers.target import Target

# Past this reach of the scores, the last pieces go on. No knot is at zero, where Laplace looks.
KNOTS, REACH = 66, 4.0
SCORES, SPACING = np.linspace(-REACH, REACH, KNOTS), 2 * REACH / (KNOTS - 1)
PROBED = np.sinh(np.linspace(-7, 7, 43))  # sds along an axis: a vague gamma's log has a very long tail
DEEPEST_FALL = 200.0
MOST_WORK = 2e9  # of all the profiles; past it the axes are taken to be normal


class Warp(Frame):
    count: int
    is_dense: int
    centre: Floats
    factor: Floats
    knots: Floats
    offsets: Floats


@compiled
def from_scores(self: Warp, scores: Floats, position: Floats) -> float:
    """Returns the log Jacobian of the knots."""
    log_jacobian = 0.0
    for i in range(self.count):
        knots, at = shifted(self.knots, i * KNOTS), (scores[i] + REACH) / SPACING
        piece = int(min(at, KNOTS - 2)) if at > 0 else 0
        rise = knots[piece + 1] - knots[piece]
        self.offsets[i] = knots[piece] + (at - piece) * rise
        log_jacobian += math.log(rise / SPACING)
        lean = dot(shifted(self.factor, i * self.count), self.offsets, i) if self.is_dense else 0.0
        position[i] = self.centre[i] + lean + self.offsets[i]
    return log_jacobian


@compiled
def to_scores(self: Warp, position: Floats, scores: Floats) -> float:
    """The inverse of `from_scores`, with the same result."""
    log_jacobian = 0.0
    for i in range(self.count):
        lean = dot(shifted(self.factor, i * self.count), self.offsets, i) if self.is_dense else 0.0
        self.offsets[i] = offset = position[i] - self.centre[i] - lean
        knots, piece = shifted(self.knots, i * KNOTS), 0
        for k in range(1, KNOTS - 1):
            piece += knots[k] <= offset
        rise = knots[piece + 1] - knots[piece]
        scores[i] = (piece + (offset - knots[piece]) / rise) * SPACING - REACH
        log_jacobian += math.log(rise / SPACING)
    return log_jacobian


def _quantiles(heights: Floats) -> Floats:
    """Of a profile. The root of its fall is interpolated, since for a normal that is a straight line."""
    if not np.isfinite(heights.max()):
        return SCORES
    steps = np.arange(len(PROBED))
    roots = np.sqrt(2 * np.minimum(heights.max() - heights, DEEPEST_FALL)) * np.sign(steps - heights.argmax())
    grid = np.interp(np.linspace(0, steps[-1], 16 * steps[-1] + 1), steps, PROBED)
    density = np.exp(-np.square(np.interp(grid, PROBED, roots)) / 2)
    masses = np.append(0, np.cumsum((density[1:] + density[:-1]) * np.diff(grid)))
    return np.asarray(np.interp(ndtr(SCORES) * masses[-1], masses, grid))


@dataclass(frozen=True)
class Axes:
    centre: Floats
    factor: Floats
    """Lower triangular with a unit diagonal; or empty, for the identity."""
    knots: Floats

    @staticmethod
    def along(target: Target, centres: Floats, moved: Ints, factor: Floats) -> "Axes":
        """For the `moved` coordinates of a target, given a factor of their covariance or only their sds.

        Each profile goes through the first centre's value on its axis, and is averaged over the rest.
        """
        is_dense, others = factor.ndim == 2, centres[len(centres) > 1 :]
        scales = np.diag(factor) if is_dense else factor
        knots, is_affordable = (
            scales[:, None] * SCORES,
            len(moved) * len(others) * len(PROBED) * target.work < MOST_WORK,
        )
        for axis, scale in enumerate(scales if is_affordable else ()):
            points = np.repeat(others, len(PROBED), axis=0)
            points[:, moved[axis]] = centres[0, moved[axis]]
            steps = np.tile(PROBED, len(others))[:, None]
            points[:, moved if is_dense else moved[[axis]]] += steps * (
                factor[:, axis] if is_dense else scale
            )
            heights = tabulate(target, points)[0].reshape(len(others), -1)
            knots[axis] = scale * _quantiles(heights.mean(axis=0))
        unit = np.ascontiguousarray(factor / scales) if is_dense else np.empty(0)
        return Axes(centres[0, moved], unit, knots)

    def warp(self) -> Warp:
        return Warp(
            count=len(self.centre),
            is_dense=self.factor.size > 0,
            centre=self.centre,
            factor=self.factor,
            knots=self.knots,
            offsets=unshared(len(self.centre)),
        )


NO_AXES = Axes(np.empty(0), np.empty(0), np.empty((0, KNOTS)))
