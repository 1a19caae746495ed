"""Exact moves between the modes of a posterior, and samplers that are tuned for each mode.

A mixture q = sum of w_k q_k, with a t distribution for each mode, extends the posterior p(x) by a label k,
of probability r_k(x) = w_k q_k(x) / q(x) (Pompe, Holmes and Łatuszyński 2020). Every step here leaves
p(x) r_k(x) invariant, so a poor q costs speed and never correctness.
"""

import math
from collections.abc import Sequence

import numpy as np

from services.compiled.frames import Floats, Frame, Ints, Routine, Saved, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call, shifted
from services.compiled.rng import Rng, categorical, exponential, gamma, normal, uniform
from services.compiled.vectors import copy, dot
from services.samplers.matrices import multiply, solve_lower
from services.samplers.step import Clock, tuning
from services.samplers.target import Target

PROPOSALS = 4  # in each sweep: a shift and a fresh draw, twice


def degrees_of_freedom(size: int) -> float:
    return 4.0 + size


class Mixture(Frame):
    """Over the coordinates `places` of `position`."""

    count: int
    size: int
    degrees: float
    places: Ints
    position: Floats
    weights: Floats
    centres: Floats
    factors: Floats  # lower triangular
    log_volumes: Floats
    shares: Floats  # r_k at the last position given to `_weigh`
    standard: Floats


def mixture(target: Target, places: Ints, weights: Floats, centres: Floats, factors: Floats) -> Mixture:
    return Mixture(
        count=len(weights),
        size=len(places),
        degrees=degrees_of_freedom(len(places)),
        places=places,
        position=target.position,
        weights=weights / weights.sum(),
        centres=np.ascontiguousarray(centres),
        factors=np.ascontiguousarray(factors),
        log_volumes=np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1),
        shares=unshared(len(weights)),
        standard=unshared(len(places)),
    )


@compiled
def _standardize(q: Mixture, k: int) -> None:
    for i in range(q.size):
        q.standard[i] = q.position[q.places[i]] - q.centres[k * q.size + i]
    solve_lower(shifted(q.factors, k * q.size * q.size), q.standard, q.size)


@compiled
def _weigh(q: Mixture) -> float:
    """Sets `shares`, and returns log q up to a constant."""
    highest, total = -math.inf, 0.0
    for k in range(q.count):
        _standardize(q, k)
        distance = math.log1p(dot(q.standard, q.standard, q.size) / q.degrees)
        q.shares[k] = -q.log_volumes[k] - (q.degrees + q.size) / 2 * distance
        highest = max(highest, q.shares[k])
    for k in range(q.count):
        q.shares[k] = q.weights[k] * math.exp(q.shares[k] - highest)
        total += q.shares[k]
    for k in range(q.count):
        q.shares[k] /= total
    return highest + math.log(total)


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

    def run(self) -> float:
        rng, q, size = self.rng, self.q, self.q.size
        current = call(self.density) - _weigh(q)
        first = label = categorical(rng, q.shares, q.count, 1.0)
        for turn in range(PROPOSALS):
            chosen = categorical(rng, q.weights, q.count, 1.0)
            if turn % 2:
                spread = math.sqrt(q.degrees / 2 / gamma(rng, q.degrees / 2))
                for i in range(size):
                    q.standard[i] = spread * normal(rng)
            elif chosen != label:
                _standardize(q, label)
            else:
                continue
            multiply(shifted(q.factors, chosen * size * size), q.standard, self.offsets, size)
            for i in range(size):
                self.previous[i] = q.position[q.places[i]]
                q.position[q.places[i]] = q.centres[chosen * size + i] + self.offsets[i]
            proposed = call(self.density) - _weigh(q)
            if current - exponential(rng) < proposed < math.inf:
                current, label = proposed, chosen
            else:
                for i in range(size):
                    q.position[q.places[i]] = self.previous[i]
        return 1.0 if label != first else 0.0


def jump_routine(target: Target, q: Mixture, rng: Rng) -> Jump:
    previous, offsets = unshared((2, q.size))
    return Jump(rng=rng, q=q, density=target.density, previous=previous, offsets=offsets)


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
            _weigh(self.q)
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
        _weigh(q)
        label = categorical(self.rng, q.shares, q.count, 1.0)
        share = q.shares[label]
        call(self.save)
        self.clock.backward[0] = uniform(self.rng) < 0.5
        call(self.versions[label])
        self.clock.backward[0] = 0
        call(self.pull)
        _weigh(q)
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
