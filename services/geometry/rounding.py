"""Normal effects whose sd is too small for double precision to tell them from their mean.

A prior such as dgamma(0.1, 0.1) puts real mass on an sd below 10^-16. The stored effect then says nothing of
its z, and its rounding error times the precision would swamp the density. So such an effect is put exactly at
its mean, where the tape leaves out -z^2 / 2. That term is added here, and z is drawn afresh at each visit:
the data cannot feel it, so its conditional is standard normal.
"""

from dataclasses import replace

from services.compiled.frames import Floats, Routine, in_turn
from services.compiled.jit import inlined
from services.compiled.rng import Rng, normal
from services.geometry.change import Change
from services.geometry.transform import Transform

RESOLUTION = 1e-12  # of the mean; at this sd, rounding moves z by 10^-4
UNFELT = 1e-6  # the data's share of the conditional precision


@inlined
def _is_lost(change: Change, means: Floats, j: int) -> bool:
    scale = change.scales[j]
    return (scale < RESOLUTION * abs(means[j])) & (change.curvatures[j] * scale * scale < UNFELT)


class Redraw(Routine):
    rng: Rng
    change: Change
    means: Floats

    def run(self) -> float:
        for j in range(self.change.count):
            if _is_lost(self.change, self.means, j):
                self.change.position[self.change.effects[j]] = normal(self.rng)
        return 0.0


class AtMeans(Routine):
    change: Change
    means: Floats

    def run(self) -> float:
        change, lost, log_density = self.change, 0, 0.0
        for j in range(change.count):  # this loop vectorises, and the next seldom runs
            lost += _is_lost(change, self.means, j)
        for j in range(change.count if lost else 0):
            if _is_lost(change, self.means, j):
                change.inner_position[change.effects[j]] = self.means[j]
                log_density -= change.position[change.effects[j]] ** 2 / 2
        return log_density


class Slopes(Routine):
    change: Change
    means: Floats

    def run(self) -> float:
        change, lost = self.change, 0
        for j in range(change.count):
            lost += _is_lost(change, self.means, j)
        for j in range(change.count if lost else 0):
            if _is_lost(change, self.means, j):
                change.gradient[change.effects[j]] = -change.position[change.effects[j]]
        return 0.0


def safe_from_rounding(plain: Transform, change: Change, means: Floats, rng: Rng) -> Transform:
    return replace(
        plain,
        inverse=in_turn(plain.inverse, Redraw(rng=rng, change=change, means=means)),
        forward=in_turn(plain.forward, AtMeans(change=change, means=means)),
        pull_back=in_turn(plain.pull_back, Slopes(change=change, means=means)),
    )
