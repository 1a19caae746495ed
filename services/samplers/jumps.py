"""Exact moves between the modes of a posterior, and samplers that are tuned for each mode.

A mixture q = sum of w_k q_k, with a t distribution for each mode, extends the posterior p(x) by a label k,
of probability r_k(x) = w_k q_k(x) / q(x) (Pompe, Holmes and Łatuszyński 2020). Every step here leaves
p(x) r_k(x) invariant, so a poor q costs speed and never correctness.
"""

import math
from collections.abc import Sequence

from services.compiled.frames import Floats, Ints, Routine, Saved, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call, shifted
from services.compiled.rng import Rng, categorical, exponential, gamma, normal, uniform
from services.compiled.vectors import copy
from services.samplers.matrices import multiply
from services.samplers.mixture import Mixture, standardize, weigh
from services.samplers.step import Clock, tuning
from services.samplers.target import Target

PROPOSALS = 4  # in each sweep: a shift and a fresh draw, twice


class Jump(Routine):
    """Proposes the point that lies in another mode as this one does in its own, or a fresh draw from q.

    Either is accepted on the ratio of p / q, since a shift's Jacobian cancels with the labels' probabilities.
    It returns 1 if it ends in another mode.
    """

    rng: Rng
    q: Mixture
    density: Routine
    previous: Floats
    offsets: Floats
    current: Floats  # log(p / q)

    def run(self) -> float:
        rng, q = self.rng, self.q
        self.current[0] = call(self.density) - weigh(q)
        first = label = categorical(rng, q.shares, q.count, 1.0)
        for turn in range(PROPOSALS):
            chosen = categorical(rng, q.weights, q.count, 1.0)
            if (turn % 2 or chosen != label) and propose(self, label, chosen, turn % 2 == 1):
                label = chosen
        return 1.0 if label != first else 0.0


@compiled
def propose(self: Jump, label: int, chosen: int, is_fresh: bool) -> bool:
    rng, q, size = self.rng, self.q, self.q.size
    if is_fresh:
        spread = math.sqrt(q.degrees / 2 / gamma(rng, q.degrees / 2))
        for i in range(size):
            q.standard[i] = spread * normal(rng)
    else:
        standardize(q, label)
    multiply(shifted(q.factors, chosen * size * size), q.standard, self.offsets, size)
    for i in range(size):
        self.previous[i] = q.position[q.places[i]]
        q.position[q.places[i]] = q.centres[chosen * size + i] + self.offsets[i]
    proposed = call(self.density) - weigh(q)
    if self.current[0] - exponential(rng) < proposed < math.inf:
        self.current[0] = proposed
        return True
    for i in range(size):
        q.position[q.places[i]] = self.previous[i]
    return False


def jump_routine(target: Target, q: Mixture, rng: Rng) -> Jump:
    previous, offsets = unshared((2, q.size))
    return Jump(rng=rng, q=q, density=target.density, previous=previous, offsets=offsets, current=unshared(1))


class Tally(Routine):
    """Counts the sweeps after burn-in that end nearest to each mode, and the changes of mode."""

    clock: Clock
    q: Mixture
    pull: Routine
    visits: Saved[Floats]
    last: Saved[int] = -1
    switches: Saved[int] = 0

    def run(self) -> float:
        if not tuning(self.clock):
            call(self.pull)
            weigh(self.q)
            nearest = 0
            for k in range(self.q.count):
                nearest = k if self.q.shares[k] > self.q.shares[nearest] else nearest
            self.visits[nearest] += 1
            self.switches += self.last >= 0 and nearest != self.last
            self.last = nearest
        return 0.0


class Copy(Routine):
    count: int
    source: Saved[Floats]
    destination: Saved[Floats]

    def run(self) -> float:
        copy(self.source, self.destination, self.count)
        return 0.0


class ByPhase(Routine):
    clock: Clock
    in_burn_in: Routine
    afterwards: Routine

    def run(self) -> float:
        return call(self.in_burn_in if tuning(self.clock) else self.afterwards)


class Local(Routine):
    """Draws the label, and runs the version of a reversible step that was tuned in that mode.

    The move is kept with probability r_k(new) / r_k(old), which is nearly always 1.
    """

    rng: Rng
    clock: Clock
    q: Mixture
    pull: Routine
    versions: Sequence[Routine]
    save: Routine
    restore: Routine

    def run(self) -> float:
        q = self.q
        call(self.pull)
        weigh(q)
        label = categorical(self.rng, q.shares, q.count, 1.0)
        share = q.shares[label]
        call(self.save)
        self.clock.backward[0] = uniform(self.rng) < 0.5
        call(self.versions[label])
        self.clock.backward[0] = 0
        call(self.pull)
        weigh(q)
        if not uniform(self.rng) * share < q.shares[label]:
            call(self.restore)
        return 0.0


class Relabel(Routine):
    """Applies one of a group of linear maps, chosen evenly. They are stacked as one sparse matrix."""

    rng: Rng
    count: int
    size: int
    starts: Ints
    columns: Ints
    entries: Floats
    position: Floats
    before: Floats

    def run(self) -> float:
        first = int(uniform(self.rng) * self.count) * self.size
        copy(self.position, self.before, self.size)
        for i in range(self.size):
            value = 0.0
            for entry in range(self.starts[first + i], self.starts[first + i + 1]):
                value += self.entries[entry] * self.before[self.columns[entry]]
            self.position[i] = value
        return 0.0
