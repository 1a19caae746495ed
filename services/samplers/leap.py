"""A Metropolis proposal from a fitted mixture, which moves a few coordinates at one evaluation."""

import math

from services.compiled.frames import Floats, Routine, Saved
from services.compiled.lowering import call, shifted
from services.compiled.rng import Rng, categorical, exponential, gamma, normal
from services.compiled.vectors import add_scaled, copy, dot
from services.samplers.matrices import multiply
from services.samplers.mixture import Mixture, standardize, weigh


class Leap(Routine):
    """Keeps `height` as the log density at the position, and returns the probability of acceptance.

    The mixture is over the first coordinates. A proposal from the component that holds the position
    recoils from it, which keeps that component invariant and makes draws antithetic.
    """

    rng: Rng
    q: Mixture
    fit: Saved[Floats]  # all that is tuned of q
    recoil: Saved[float] = 0.0
    density: Routine
    height: Floats
    start: Floats

    def run(self) -> float:
        rng, q, size = self.rng, self.q, self.q.size
        before = self.height[0] - weigh(q)
        label, chosen = categorical(rng, q.shares, q.count, 1.0), categorical(rng, q.weights, q.count, 1.0)
        recoil = self.recoil if label == chosen else 0.0
        standardize(q, label)
        known, count = (dot(q.standard, q.standard, size), size) if recoil else (0.0, 0)
        spread = math.sqrt((1 - recoil**2) * (q.degrees + known) / (2 * gamma(rng, (q.degrees + count) / 2)))
        for i in range(size):
            q.standard[i] = spread * normal(rng) - recoil * q.standard[i]
        copy(q.position, self.start, size)
        multiply(shifted(q.factors, chosen * size * size), q.standard, q.position, size)
        add_scaled(shifted(q.centres, chosen * size), 1.0, q.position, size)
        height = call(self.density)
        gain = height - weigh(q) - before
        if -exponential(rng) < gain and height < math.inf:
            self.height[0] = height
        else:
            copy(self.start, q.position, size)
        return math.exp(min(gain, 0.0)) if gain > -math.inf and height < math.inf else 0.0
