"""Jumps for many small groups of coordinates, each between the modes that it has given the rest."""

from collections.abc import Sequence

from services.compiled.frames import Floats, Routine, Saved
from services.compiled.lowering import call
from services.compiled.rng import categorical, uniform
from services.samplers.jumps import Jump, propose
from services.samplers.mixture import weigh
from services.samplers.step import Clock, tuning


class Hop(Routine):
    """It costs an evaluation only when another part of the mixture is drawn. The counts are by part."""

    clock: Clock
    jump: Jump
    height: Floats
    last: Saved[int] = -1
    visits: Saved[Floats]
    entries: Saved[Floats]  # by any means
    landings: Saved[Floats]  # by a jump

    def run(self) -> float:
        jump, q, counts = self.jump, self.jump.q, not tuning(self.clock)
        jump.current[0], nearest = self.height[0] - weigh(q), 0
        for k in range(q.count):
            nearest = k if q.shares[k] > q.shares[nearest] else nearest
        self.visits[nearest] += counts
        self.entries[nearest] += counts and nearest != self.last
        self.last = nearest
        label = categorical(jump.rng, q.shares, q.count, 1.0)
        chosen = categorical(jump.rng, q.weights, q.count, 1.0)
        if chosen != label and propose(jump, label, chosen, uniform(jump.rng) < 0.5):
            self.height[0] = jump.current[0] + weigh(q)
            self.landings[chosen] += counts
        return 0.0


class Hops(Routine):
    count: int
    groups: Sequence[Hop]
    share: float  # of the groups, that have a turn in one sweep

    def run(self) -> float:
        first = self.groups[0]
        first.height[0] = call(first.jump.density)
        for group in range(self.count):
            if uniform(first.jump.rng) < self.share:
                call(self.groups[group])
        return 0.0
