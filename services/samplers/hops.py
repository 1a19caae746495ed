"""Jumps for many small groups of coordinates, each between the modes that it has given the rest."""

from collections.abc import Sequence

from services.compiled.frames import Floats, Routine, Saved
from services.compiled.lowering import call
from services.compiled.rng import Rng, categorical, uniform
from services.samplers.jumps import Jump, propose
from services.samplers.mixture import weigh
from services.samplers.step import Clock, tuning


class Hops(Routine):
    """A group costs an evaluation only when another part of its mixture is drawn."""

    rng: Rng
    clock: Clock
    density: Routine
    count: int
    jumps: Sequence[Jump]
    share: float  # of the groups, that have a turn in one sweep
    switches: Saved[Floats]  # after burn-in

    def run(self) -> float:
        rng, height = self.rng, call(self.density)
        for group in range(self.count):
            if uniform(rng) >= self.share:
                continue
            jump, q = self.jumps[group], self.jumps[group].q
            jump.current[0] = height - weigh(q)
            label, chosen = (
                categorical(rng, q.shares, q.count, 1.0),
                categorical(rng, q.weights, q.count, 1.0),
            )
            if chosen != label and propose(jump, label, chosen, uniform(rng) < 0.5):
                height = jump.current[0] + weigh(q)
                self.switches[group] += not tuning(self.clock)
        return 0.0
