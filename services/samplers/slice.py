"""Slice sampling by stepping out and shrinking (Neal 2003), for many coordinates at once.

Coordinates are laid out as rounds by lanes. Rounds follow one another. The lanes of a round are
conditionally independent, so one evaluation of the density serves them all.
"""

import math

import numpy as np

from services.compiled.frames import Floats, Ints, Routine, Saved, in_turn, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.rng import Rng, exponential, uniform
from services.samplers.step import Clock, Step, tuning
from services.samplers.target import Target

LEFT, RIGHT, SHRINK, DONE = range(4)
MAX_STEPS_OUT = 64
MAX_EVALUATIONS = 2200  # enough halvings to cross the whole range of a double


class Slice(Routine):
    rng: Rng
    clock: Clock
    density: Routine
    scores: Floats  # each lane's log density, where there are several lanes
    values: Floats
    rounds: int
    lanes: int
    places: Ints
    partners: Ints  # a place that moves the other way, keeping the sum; or -1
    discrete: int
    widths: Saved[Floats]
    phases: Ints
    steps_left: Ints
    steps_right: Ints
    origins: Floats
    partner_origins: Floats
    heights: Floats
    offsets: Floats  # the offset from the origin that is being tried
    lefts: Floats
    rights: Floats
    fractions: Floats  # an integer k stands for the interval from k to k + 1

    def run(self) -> float:
        result = call(self.density)
        for turn in range(self.rounds):
            first = self.lanes * (self.rounds - 1 - turn if self.clock.backward[0] else turn)
            for lane in range(self.lanes):
                _begin(self, first + lane, lane, result if self.lanes == 1 else self.scores[lane])
            for _ in range(MAX_EVALUATIONS):
                result = call(self.density)
                pending = 0
                for lane in range(self.lanes):
                    if self.phases[lane] != DONE:
                        _advance(self, first + lane, lane, result if self.lanes == 1 else self.scores[lane])
                        pending += self.phases[lane] != DONE
                if pending == 0:
                    break
            else:
                for lane in range(self.lanes):
                    if self.phases[lane] != DONE:
                        _place(self, first + lane, lane, 0.0)
                result = call(self.density)
        return 0.0


@compiled
def _place(self: Slice, item: int, lane: int, offset: float) -> None:
    self.offsets[lane] = offset
    move = np.floor(self.fractions[lane] + offset) if self.discrete else offset
    self.values[self.places[item]] = self.origins[lane] + move
    if self.partners[item] >= 0:
        self.values[self.partners[item]] = self.partner_origins[lane] - move


@compiled
def _try_next(self: Slice, item: int, lane: int, phase: int) -> None:
    if phase == LEFT and self.steps_left[lane] == 0:
        phase = RIGHT
    if phase == RIGHT and self.steps_right[lane] == 0:
        phase = SHRINK
    self.phases[lane] = phase
    left, right = self.lefts[lane], self.rights[lane]
    inner = left + uniform(self.rng) * (right - left)
    _place(self, item, lane, left if phase == LEFT else right if phase == RIGHT else inner)


@compiled
def _begin(self: Slice, item: int, lane: int, score: float) -> None:
    self.origins[lane] = self.values[self.places[item]]
    if self.partners[item] >= 0:
        self.partner_origins[lane] = self.values[self.partners[item]]
    self.fractions[lane] = uniform(self.rng)
    self.heights[lane] = score - exponential(self.rng) if score < math.inf else -math.inf
    self.lefts[lane] = -uniform(self.rng) * self.widths[item]
    self.rights[lane] = self.lefts[lane] + self.widths[item]
    self.steps_left[lane] = int(uniform(self.rng) * MAX_STEPS_OUT)
    self.steps_right[lane] = MAX_STEPS_OUT - 1 - self.steps_left[lane]
    _try_next(self, item, lane, LEFT)


@compiled
def _advance(self: Slice, item: int, lane: int, score: float) -> None:
    inside = self.heights[lane] <= score and abs(score) < math.inf
    phase, offset = self.phases[lane], self.offsets[lane]
    if phase == SHRINK and inside:
        self.phases[lane] = DONE
        if tuning(self.clock):
            # Five mean moves is about the slice's width; early on, the width may change quickly.
            width = self.widths[item]
            width += (5 * abs(offset) - width) * max(0.02, 4 / (8 + self.clock.iteration))
            self.widths[item] = min(max(width, 1.0 if self.discrete else 1e-300), 1e300)
        return
    if phase == SHRINK:
        (self.lefts if offset < 0 else self.rights)[lane] = offset
    elif not inside:
        phase += 1
    elif phase == LEFT:
        self.lefts[lane] -= self.widths[item]
        self.steps_left[lane] -= 1
    else:
        self.rights[lane] += self.widths[item]
        self.steps_right[lane] -= 1
    _try_next(self, item, lane, phase)


def slice_routine(
    rng: Rng,
    clock: Clock,
    density: Routine,
    values: Floats,
    places: Ints,
    *,
    scores: Floats | None = None,
    partners: Ints | None = None,
    discrete: bool = False,
) -> Slice:
    """Update `values[places]`, where `places` has a row for each round and a column for each lane."""
    rounds, lanes = places.shape
    phases, steps_left, steps_right = unshared((3, lanes), np.int64)
    origins, partner_origins, heights, offsets, lefts, rights, fractions = unshared((7, lanes))
    return Slice(
        rng=rng,
        clock=clock,
        density=density,
        scores=np.empty(0) if scores is None else scores,
        values=values,
        rounds=rounds,
        lanes=lanes,
        places=places,
        partners=np.full(places.shape, -1) if partners is None else partners,
        discrete=discrete,
        widths=np.full(places.size, 2.0),
        phases=phases,
        steps_left=steps_left,
        steps_right=steps_right,
        origins=origins,
        partner_origins=partner_origins,
        heights=heights,
        offsets=offsets,
        lefts=lefts,
        rights=rights,
        fractions=fractions,
    )


def slice_step(target: Target, rng: Rng, clock: Clock) -> Step:
    """Each coordinate of a target in turn."""
    places = np.arange(target.dimension).reshape(-1, 1)
    routine = slice_routine(rng, clock, target.density, target.position, places)
    return Step(
        in_turn(target.pull, routine, target.push),
        "slice",
        target.names,
        lambda: {"median_width": float(np.median(routine.widths))},
        tuned=True,
    )
