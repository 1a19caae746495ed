"""Hamiltonian moves for coordinates that are nearly standard normal (Shahbaba and others, 2014).

The normal part of the flow is an exact rotation, so only the density's departure from it limits the step.
A little over a quarter turn gives a new draw, and needs no gradient at all if there is no departure.
"""

import math

from services.compiled.frames import Floats, Routine, Saved
from services.compiled.jit import compiled
from services.compiled.lowering import call, shifted
from services.compiled.rng import Rng, exponential, fill_normal, uniform
from services.compiled.vectors import add_scaled, copy, dot, fill
from services.samplers.adaptation import Tuner
from services.samplers.matrices import multiply, solve_lower

SHORTEST_TURN, LONGEST_TURN = 0.5 * math.pi, 0.66 * math.pi
MOST_KICKS = 24


@compiled
def rotate(position: Floats, momentum: Floats, count: int, angle: float) -> None:
    cosine, sine = math.cos(angle), math.sin(angle)
    for i in range(count):
        here, speed = position[i], momentum[i]
        position[i], momentum[i] = cosine * here + sine * speed, cosine * speed - sine * here


class Rotation(Routine):
    """Keeps `height` as the log density at the position, and returns the probability of acceptance.

    The first `hypers` coordinates are not standard. They stand still; or, if it is `joint`, they move too,
    measured from a `centre` by a `factor` of their covariance.
    """

    rng: Rng
    tuner: Tuner
    joint: Saved[int] = 0
    hypers: int
    size: int
    centre: Floats
    factor: Floats
    position: Floats
    gradient: Floats
    density: Routine
    held_gradient: Routine  # need not fill the first `hypers`
    joint_gradient: Routine
    height: Floats
    start: Floats
    standard: Floats
    momentum: Floats

    def run(self) -> float:
        size, hypers, position, momentum = self.size, self.hypers, self.position, self.momentum
        moved = hypers if self.joint else 0
        copy(position, self.start, size)
        fill_normal(self.rng, shifted(momentum, hypers - moved), size - hypers + moved)
        fill(momentum, 0.0, hypers - moved)
        for i in range(moved):
            self.standard[i] = position[i] - self.centre[i]
        solve_lower(self.factor, self.standard, moved)
        before = self.height[0] - dot(momentum, momentum, size) / 2
        turn = SHORTEST_TURN + (LONGEST_TURN - SHORTEST_TURN) * uniform(self.rng)
        turn = min(turn, MOST_KICKS * self.tuner.scale)
        kicks = int(turn / self.tuner.scale + uniform(self.rng))
        step = turn / max(kicks, 1)
        _turn(self, moved, step / 2 if kicks else step)
        for kick in range(kicks):
            call(self.joint_gradient if moved else self.held_gradient)
            for i in range(moved):
                add_scaled(shifted(self.factor, i * moved), step * self.gradient[i], momentum, i + 1)
            add_scaled(self.standard, step, momentum, moved)
            for i in range(hypers, size):
                momentum[i] += step * (self.gradient[i] + position[i])
            _turn(self, moved, step if kick + 1 < kicks else step / 2)
        height = call(self.density)
        gain = height - dot(momentum, momentum, size) / 2 - before
        if -exponential(self.rng) < gain and height < math.inf:
            self.height[0] = height
        else:
            copy(self.start, position, size)
        return math.exp(min(gain, 0.0)) if gain > -math.inf and height < math.inf else 0.0


@compiled
def _turn(self: Rotation, moved: int, angle: float) -> None:
    hypers = self.hypers
    rotate(shifted(self.position, hypers), shifted(self.momentum, hypers), self.size - hypers, angle)
    if moved:
        rotate(self.standard, self.momentum, moved, angle)
        multiply(self.factor, self.standard, self.position, moved)
        add_scaled(self.centre, 1.0, self.position, moved)
