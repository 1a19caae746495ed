"""The metric of NUTS, learnt in burn-in from draws and their gradients.

For a normal density cov(gradients) is the inverse of cov(draws), and the geometric mean of the two
estimates is exact after a handful of draws, wherever they lie. So the metric is that mean: first
coordinate by coordinate in short overlapping windows, then, if it is dense, in growing ones.
"""

import math
from collections.abc import Sequence

import numpy as np

from services.compiled.frames import Floats, Frame, Routine, Saved
from services.compiled.jit import compiled
from services.compiled.lowering import shifted
from services.compiled.vectors import copy
from services.samplers.adaptation import Moments, Tuner, forget, moments, observe, restart
from services.samplers.matrices import (
    Eigen,
    cholesky,
    decompose,
    eigen_workspace,
    multiply,
    solve_lower,
    times_transposed,
    transpose,
)
from services.samplers.step import Clock

EARLY_WINDOW, LATE_WINDOW = 10, 80
DIAGONAL_DRAWS = 30  # before a dense metric's first window
LEARNING_SHARE = 0.85  # of burn-in; the rest settles the step size
RIDGE = 0.05


class Metric(Frame):
    """A factor F of the covariance: `scales` on a diagonal, until `dense` says that it is `factor`.

    Only the first `block` coordinates are ever dense.
    """

    size: int
    block: int
    dense: Saved[int] = 0
    scales: Saved[Floats]
    factor: Saved[Floats]  # lower triangular
    transposed: Saved[Floats]


@compiled
def apply(metric: Metric, factor: Floats, vector: Floats, result: Floats) -> None:
    """F vector or F' vector, as `factor` is the metric's `factor` or its `transposed`."""
    block = metric.block if metric.dense else 0
    multiply(factor, vector, result, block)
    scales, rest, out = shifted(metric.scales, block), shifted(vector, block), shifted(result, block)
    for i in range(metric.size - block):
        out[i] = scales[i] * rest[i]


class LearnDiagonal(Routine):
    """Two windows overlap: the older sets the scales, and is emptied once the newer can take over."""

    clock: Clock
    until: int
    early_until: int
    metric: Metric
    position: Floats
    gradient: Floats
    draws: Sequence[Moments]
    gradients: Sequence[Moments]
    older: Saved[int] = 0

    def run(self) -> float:
        if self.clock.iteration >= self.until:
            return 0.0
        for window in range(2):
            observe(self.draws[window], self.position)
            observe(self.gradients[window], self.gradient)
        draws, gradients = self.draws[self.older], self.gradients[self.older]
        if draws.count >= 3:
            for i in range(draws.size):
                scale = math.sqrt(math.sqrt(draws.products[i]) / math.sqrt(gradients.products[i]))
                if 0 < scale < math.inf:
                    self.metric.scales[i] = scale
        length = EARLY_WINDOW if self.clock.iteration < self.early_until else LATE_WINDOW
        if self.draws[1 - self.older].count >= length and self.clock.iteration + length <= self.until:
            forget(draws)
            forget(gradients)
            self.older = 1 - self.older
        return 0.0


class LearnDense(Routine):
    """Moments are taken where the present metric is the identity, so each window refines the last."""

    clock: Clock
    start: int
    until: int
    window: Saved[int]
    metric: Metric
    tuner: Tuner
    position: Floats
    gradient: Floats
    anchor: Saved[Floats]
    draws: Moments
    gradients: Moments
    eigen: Eigen
    first: Floats
    second: Floats

    def run(self) -> float:
        metric, size, iteration = self.metric, self.metric.block, self.clock.iteration
        if not self.start <= iteration < self.until:
            return 0.0
        if not metric.dense:
            for i in range(size):
                metric.factor[i * size + i] = metric.transposed[i * size + i] = metric.scales[i]
            metric.dense = 1
        if self.draws.count == 0:
            copy(self.position, self.anchor, size)
        for i in range(size):
            self.first[i] = self.position[i] - self.anchor[i]
        solve_lower(metric.factor, self.first, size)
        observe(self.draws, self.first)
        multiply(metric.transposed, self.gradient, self.first, size)
        observe(self.gradients, self.first)
        left = self.until - iteration - 1
        if left == 0 or (self.draws.count >= self.window and left >= 2 * self.window):
            if _geometric_mean(self) and cholesky(self.first, size):
                transpose(self.first, self.second, size)
                times_transposed(self.second, metric.factor, metric.transposed, size)
                transpose(metric.transposed, metric.factor, size)
                restart(self.tuner)
            forget(self.draws)
            forget(self.gradients)
            self.window += self.window // 2
        return 0.0


@compiled
def _geometric_mean(self: LearnDense) -> bool:
    """Solve S G S = C into `first`: with C = P P', S = P (P' G P)^(-1/2) P'."""
    size, first, second = self.metric.block, self.first, self.second
    draws, gradients = self.draws.products, self.gradients.products
    ridge = RIDGE * (size / self.draws.count) ** 2
    for i in range(size):
        draws[i * size + i] *= 1 + ridge
        gradients[i * size + i] *= 1 + ridge
        if not 0 < gradients[i * size + i] < math.inf:
            return False
    if not cholesky(draws, size):
        return False
    transpose(draws, first, size)
    times_transposed(first, gradients, second, size)
    times_transposed(first, second, gradients, size)
    if not (decompose(gradients, self.eigen) and self.eigen.values[0] > 0):
        return False
    for k in range(size):
        vector, weight = shifted(gradients, k * size), self.eigen.values[k] ** -0.25
        for i in range(size):
            vector[i] *= weight
    times_transposed(draws, gradients, second, size)
    times_transposed(second, second, first, size)
    return True


def adaptive_metric(
    scales: Floats, block: int, learnt: int, clock: Clock, tuner: Tuner, position: Floats, gradient: Floats
) -> tuple[Metric, list[Routine]]:
    """A metric that starts at `scales`, and the routines to run after each burn-in transition.

    Only the first `learnt` coordinates change theirs.
    """
    size, until = len(scales), int(LEARNING_SHARE * clock.burn_in)
    window = max(20, block // 2)
    dense = block > 1 and until >= DIAGONAL_DRAWS + window
    factor, transposed = np.zeros((2, block * block * dense))
    metric = Metric(size=size, block=block, scales=scales, factor=factor, transposed=transposed)
    learners: list[Routine] = [
        LearnDiagonal(
            clock=clock,
            until=DIAGONAL_DRAWS if dense and block == learnt else until,
            early_until=max(DIAGONAL_DRAWS, clock.burn_in // 5),
            metric=metric,
            position=position,
            gradient=gradient,
            draws=[moments(learnt, False) for _ in range(2)],
            gradients=[moments(learnt, False) for _ in range(2)],
        )
    ]
    if dense:
        first, second = np.zeros((2, block * block))
        learners.append(
            LearnDense(
                clock=clock,
                start=DIAGONAL_DRAWS,
                until=until,
                window=window,
                metric=metric,
                tuner=tuner,
                position=position,
                gradient=gradient,
                anchor=np.zeros(block),
                draws=moments(block, True),
                gradients=moments(block, True),
                eigen=eigen_workspace(block),
                first=first,
                second=second,
            )
        )
    return metric, learners
