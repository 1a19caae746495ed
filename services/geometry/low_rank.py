"""Coordinates for a posterior too large for a dense metric, with its most unusual directions evened out.

With D the coordinates' scales, x = c + D (I + U (S - I) U') D^-1 (z - c). The axes U and their sds S come
from the geometric mean of the draws' covariance and the gradients' inverse covariance, as the dense
metric does, taken within the span of a short window. Any such map gives the same posterior.
"""

from collections.abc import Callable

import numpy as np

from services.compiled.callback import callback
from services.compiled.frames import Floats, Frame, Ints, Routine, Saved, in_turn, unshared
from services.compiled.lowering import call, shifted
from services.compiled.vectors import add_scaled, copy, dot
from services.geometry.transform import Transform
from services.samplers.step import Clock
from services.samplers.target import Target

MOST_AXES = 24  # each adds about 1% to the cost of a gradient that does a little for each coordinate
UNUSUAL = 1.5  # a ratio of variances; sampling noise alone seldom reaches it
RIDGE = 0.3
# The window is part of every checkpoint, so it has at most so many cells.
LONGEST_WINDOW, SHORTEST_WINDOW, WINDOW_CELLS = 100, 40, 100_000


class Axes(Frame):
    size: int
    order: Ints  # of x's coordinates in z
    rank: Saved[int] = 0
    centre: Saved[Floats]
    scales: Saved[Floats]
    directions: Saved[Floats]
    sds: Saved[Floats]
    scratch: Floats


class Stretch(Routine):
    """From z to x, or with a `power` of -1 from x to z. A `gradient` goes from x to z, by the transpose."""

    axes: Axes
    power: int
    is_gradient: int
    source: Floats
    result: Floats

    def run(self) -> float:
        axes, size, vector = self.axes, self.axes.size, self.axes.scratch
        is_from_z = self.power > 0 and not self.is_gradient
        for i in range(size):
            vector[i] = self.source[i if is_from_z else axes.order[i]]
        if axes.rank:
            for i in range(size):
                scale = axes.scales[i]
                vector[i] = vector[i] * scale if self.is_gradient else (vector[i] - axes.centre[i]) / scale
            for k in range(axes.rank):
                direction, sd = shifted(axes.directions, k * size), axes.sds[k]
                gain = (sd if self.power > 0 else 1 / sd) - 1
                add_scaled(direction, gain * dot(direction, vector, size), vector, size)
            for i in range(size):
                scale = axes.scales[i]
                vector[i] = vector[i] / scale if self.is_gradient else axes.centre[i] + vector[i] * scale
        for i in range(size):
            self.result[axes.order[i] if is_from_z else i] = vector[i]
        return 0.0


class LearnAxes(Routine):
    """Keeps the draws and gradients before a quarter and a half of burn-in, and calls `fit` at those."""

    clock: Clock
    fit: Routine
    size: int
    length: int
    evaluate: Routine
    position: Floats
    gradient: Floats
    draws: Saved[Floats]
    gradients: Saved[Floats]

    def run(self) -> float:
        quarter, size = self.clock.burn_in // 4, self.size
        left = quarter - 1 - self.clock.iteration % quarter
        if self.clock.iteration < 2 * quarter and left < self.length:
            call(self.evaluate)
            copy(self.position, shifted(self.draws, left * size), size)
            copy(self.gradient, shifted(self.gradients, left * size), size)
            if left == 0:
                call(self.fit)
        return 0.0


def _fit(axes: Axes, draws: Floats, gradients: Floats) -> None:
    """Leaves the axes as they were if a coordinate has not moved."""
    draws, gradients = draws[:, axes.order], gradients[:, axes.order]
    scales, centre = np.sqrt(draws.std(axis=0) / gradients.std(axis=0)), draws.mean(axis=0)
    samples = (draws - centre) / scales, (gradients - gradients.mean(axis=0)) * scales
    if not np.isfinite(samples).all():
        return
    span = np.linalg.qr(np.vstack(samples).T)[0]
    spread, stiffness = (
        (each @ span).T @ (each @ span) / len(each) + RIDGE * np.eye(span.shape[1]) for each in samples
    )
    root = np.linalg.cholesky(spread)
    values, vectors = np.linalg.eigh(root.T @ stiffness @ root)
    half = root @ vectors * values**-0.25
    variances, vectors = np.linalg.eigh(half @ half.T)
    oddity = abs(np.log(variances))
    kept = np.argsort(-oddity)[: min(MOST_AXES, (oddity > np.log(UNUSUAL)).sum())]
    axes.rank, axes.centre[:], axes.scales[:] = len(kept), centre, scales
    axes.directions[: len(kept)], axes.sds[: len(kept)] = (
        (span @ vectors[:, kept]).T,
        np.sqrt(variances[kept]),
    )


def _learner(axes: Axes, target: Target, length: int, clock: Clock) -> Routine:
    draws, gradients = np.zeros((2, length, axes.size))
    return LearnAxes(
        clock=clock,
        fit=callback(lambda: _fit(axes, draws, gradients)),
        size=axes.size,
        length=length,
        evaluate=in_turn(target.pull, target.density_and_gradient),
        position=target.position,
        gradient=target.gradient,
        draws=draws,
        gradients=gradients,
    )


def evened(target: Target, order: Ints, clock: Clock) -> tuple[Transform, Callable[[], int]]:
    """It also puts the coordinates in this order. The function gives the rank in use."""
    size = target.dimension
    length = min(LONGEST_WINDOW, clock.burn_in // 8, WINDOW_CELLS // size)
    most = MOST_AXES * (length >= SHORTEST_WINDOW)
    centre, scales, scratch, position, gradient = unshared((5, size))
    axes = Axes(
        size=size,
        order=order,
        centre=centre,
        scales=scales,
        directions=np.zeros((most, size)),
        sds=np.zeros(most),
        scratch=scratch,
    )
    inward = Stretch(axes=axes, power=1, is_gradient=0, source=position, result=target.position)
    outward = Stretch(axes=axes, power=-1, is_gradient=0, source=target.position, result=position)
    carry = Stretch(axes=axes, power=1, is_gradient=1, source=target.gradient, result=gradient)
    learn = [_learner(axes, target, length, clock)] if most else []
    return Transform(position, gradient, inward, outward, carry, learn), lambda: axes.rank
