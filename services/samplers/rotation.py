"""Hamiltonian moves for coordinates that are nearly standard normal (Shahbaba and others, 2014).

The normal part of the flow is an exact rotation, so only the density's departure from it limits the step.
A little over a quarter turn gives a new draw, and needs no gradient at all if there is no departure.
"""

import math

from services.compiled.frames import Floats, Routine
from services.compiled.jit import compiled
from services.compiled.lowering import call, shifted
from services.compiled.rng import Rng, exponential, fill_normal, uniform
from services.compiled.vectors import copy, dot
from services.samplers.adaptation import Tuner
from services.samplers.ellipse import Ellipse, recall_density

SHORTEST_TURN, LONGEST_TURN = 0.5 * math.pi, 0.66 * math.pi
MOST_KICKS = 24


@compiled
def rotate(position: Floats, momentum: Floats, count: int, angle: float) -> None:
    cosine, sine = math.cos(angle), math.sin(angle)
    for i in range(count):
        here, speed = position[i], momentum[i]
        position[i], momentum[i] = cosine * here + sine * speed, cosine * speed - sine * here


class Rotation(Routine):
    """Moves the coordinates after the `ellipse`'s, and shares its record of the density at the position.

    Returns the probability of acceptance.
    """

    rng: Rng
    tuner: Tuner
    size: int
    position: Floats
    gradient: Floats
    density: Routine
    density_and_gradient: Routine
    ellipse: Ellipse
    start: Floats
    momentum: Floats

    def run(self) -> float:
        size, position, momentum = self.size, self.position, self.momentum
        recall_density(self.ellipse)
        copy(position, self.start, size)
        fill_normal(self.rng, momentum, size)
        before = self.ellipse.last_density - dot(momentum, momentum, size) / 2
        turn = SHORTEST_TURN + (LONGEST_TURN - SHORTEST_TURN) * uniform(self.rng)
        turn = min(turn, MOST_KICKS * self.tuner.scale)
        kicks = int(turn / self.tuner.scale + uniform(self.rng))
        step = turn / max(kicks, 1)
        rotate(position, momentum, size, step / 2 if kicks else step)
        for kick in range(kicks):
            call(self.density_and_gradient)
            for i in range(size):
                momentum[i] += step * (self.gradient[i] + position[i])
            rotate(position, momentum, size, step if kick + 1 < kicks else step / 2)
        height = call(self.density)
        gain = height - dot(momentum, momentum, size) / 2 - before
        if -exponential(self.rng) < gain and height < math.inf:
            self.ellipse.last_density = height
            copy(position, shifted(self.ellipse.last_position, self.ellipse.size), size)
        else:
            copy(self.start, position, size)
        return math.exp(min(gain, 0.0)) if gain > -math.inf and height < math.inf else 0.0
