"""What tuning in burn-in is built from: a scale that seeks an acceptance rate, and running moments."""

import math

from services.compiled.frames import Floats, Frame, Saved, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import shifted
from services.compiled.vectors import add_scaled, fill

DENSE_UP_TO = 100  # dimensions; past it a full covariance costs more than it saves


class Tuner(Frame):
    """Robbins-Monro on the log of a scale.

    The gain falls only when the error changes sign (Kesten's rule), so a scale that is wrong by
    many orders of magnitude is still put right quickly.
    """

    target: Saved[float]
    scale: Saved[float]
    mean_log_scale: Saved[float] = 0.0
    updates: Saved[int] = 0
    reversals: Saved[int] = 0
    last_error: Saved[float] = 0.0


@compiled
def tune(tuner: Tuner, acceptance: float, last: bool) -> None:
    """After the `last` update the scale is an average that favours the later values."""
    error = acceptance - tuner.target
    tuner.reversals += error * tuner.last_error < 0
    tuner.last_error = error
    log_scale = math.log(tuner.scale) + 2 * error / (1 + tuner.reversals) ** 0.75
    log_scale = min(max(log_scale, -600.0), 600.0)
    tuner.updates += 1
    tuner.mean_log_scale += (log_scale - tuner.mean_log_scale) * 3 / (tuner.updates + 2)
    tuner.scale = math.exp(tuner.mean_log_scale if last else log_scale)


@compiled
def restart(tuner: Tuner) -> None:
    """The shape of the step has changed, so its scale may have to move far again."""
    tuner.updates = 0
    tuner.reversals = min(tuner.reversals, 3)


class Moments(Frame):
    """Welford's running mean and sums of products of deviations: all of them, or the diagonal."""

    size: int
    dense: int
    count: Saved[int] = 0
    mean: Saved[Floats]
    products: Saved[Floats]
    deviation: Floats


def moments(size: int, dense: bool) -> Moments:
    products = unshared(size * size if dense else size)
    return Moments(size=size, dense=dense, mean=unshared(size), products=products, deviation=unshared(size))


@compiled
def observe(self: Moments, values: Floats) -> None:
    self.count += 1
    share = 1 / self.count
    for i in range(self.size):
        self.deviation[i] = values[i] - self.mean[i]
        self.mean[i] += share * self.deviation[i]
    if self.dense:
        for i in range(self.size):
            add_scaled(
                self.deviation,
                (1 - share) * self.deviation[i],
                shifted(self.products, i * self.size),
                self.size,
            )
    else:
        for i in range(self.size):
            self.products[i] += (1 - share) * self.deviation[i] * self.deviation[i]


@compiled
def forget(self: Moments) -> None:
    self.count = 0
    fill(self.mean, 0.0, self.size)
    fill(self.products, 0.0, self.size * self.size if self.dense else self.size)
