"""Metropolis moves that change a gate, and carry what it governs from one chart to another.

Under a normal likelihood that is a flip with the effects integrated out.
"""

import math
from collections.abc import Sequence

from services.bugs.sampling.discrete.charts import BoundChart, Standard, arrive, leave, position_at
from services.compiled.frames import Floats, Ints, Routine, Saved
from services.compiled.jit import compiled
from services.compiled.lowering import call, shifted
from services.compiled.rng import exponential, fill_normal, uniform
from services.compiled.vectors import copy, dot
from services.samplers.step import Clock, tuning

MOST_SHRINKS = 40
AMPLE_MOVES = 0.01  # in a sweep, at which a gate gets half as many flips
PLAIN_PERIOD = 7  # sweeps
TOLERATED_BIAS = 0.01  # of a gate's probability, where the draws from an idle node's prior overflow


class NowAndThen(Routine):
    clock: Clock
    routine: Routine

    def run(self) -> float:
        return call(self.routine) if tuning(self.clock) or self.clock.iteration % PLAIN_PERIOD == 0 else 0.0


class Flips(Routine):
    point: Standard
    gates: int
    firsts: Ints  # each gate's first chart, and the end of the last one's
    charts: Sequence[BoundChart]
    rates: Floats  # for each chart, the share of the sweeps that try to leave it
    is_thrifty: int
    left: Saved[Floats]  # each gate's value at the end of the last sweep
    unaided: Saved[Floats]  # how often other samplers moved it in burn-in
    pairs: int
    width: int
    places: Ints  # of the gates, and then of all else that a flip may change
    kept: Floats
    turns: int
    touring: Ints  # for each turn, the gate within whose present chart the unknowns move
    ellipses: int  # in each turn
    start: Floats
    direction: Floats
    visits: Saved[Floats]  # for each chart, how often its idle nodes were redrawn
    losses: Saved[Floats]  # and how often that overflowed
    tried: Saved[int] = 0
    accepted: Saved[int] = 0

    def run(self) -> float:
        rng = self.point.context.rng
        for gate in range(self.gates):
            here = _present(self, gate)
            if uniform(rng) < self.rates[here] * _need(self, gate):
                _keep(self)
                gain = _propose(self, gate)
                _decide(
                    self, gain + math.log(self.rates[_present(self, gate)] / self.rates[here]), gate, gate
                )
        for _ in range(self.pairs):
            one, other = _pair(self)
            if one != other:
                _keep(self)
                _decide(self, _propose(self, one) + _propose(self, other), one, other)
        for gate in range(self.gates):
            self.left[gate] = self.point.context.values[self.places[gate]]
        for turn in range(self.turns):
            here = _present(self, self.touring[turn])
            if self.charts[here].idle_count:
                _redraw_idle(self, here)
            for _ in range(self.ellipses):
                _slice_ellipse(self, self.charts[here])
        return 0.0


@compiled
def _present(self: Flips, gate: int) -> int:
    first = self.firsts[gate]
    return first + int(self.point.context.values[self.places[gate]] - self.charts[first].value)


@compiled
def _need(self: Flips, gate: int) -> float:
    """Among many gates, one that moves well without flips gets few. Burn-in settles that."""
    if not self.is_thrifty:
        return 1.0
    context = self.point.context
    if tuning(context.clock) and context.clock.iteration > 0:
        self.unaided[gate] += context.values[self.places[gate]] != self.left[gate]
    return 1 / (1 + self.unaided[gate] / (AMPLE_MOVES * max(context.clock.burn_in, 100)))


@compiled
def _is_on(self: Flips, gate: int) -> bool:
    return _present(self, gate) > self.firsts[gate]


@compiled
def _pair(self: Flips) -> tuple[int, int]:
    """Two gates, since rivals for the same data may be unable to pass one at a time.

    Half of the time it looks for two binary ones that differ. Flipping both keeps the number of those.
    """
    rng, one, other = self.point.context.rng, 0, 0
    is_any = uniform(rng) < 0.5
    for _ in range(4 * self.gates):
        one, other = int(uniform(rng) * self.gates), int(uniform(rng) * self.gates)
        sizes = self.firsts[one + 1] - self.firsts[one] + self.firsts[other + 1] - self.firsts[other]
        if is_any or (sizes == 4 and _is_on(self, one) != _is_on(self, other)):
            return one, other
    return 0, 0


@compiled
def _keep(self: Flips) -> None:
    for i in range(self.width):
        self.kept[i] = self.point.context.values[self.places[i]]


@compiled
def _propose(self: Flips, gate: int) -> float:
    """Moves the chain to another value of the gate, and returns the log of the Metropolis ratio."""
    point, here, first = self.point, _present(self, gate), self.firsts[gate]
    there = first + int(uniform(point.context.rng) * (self.firsts[gate + 1] - first - 1))
    chart, before = self.charts[there + (there >= here)], leave(self.charts[here], point)
    fill_normal(point.context.rng, shifted(point.scores, chart.shared), chart.warp.count - chart.shared)
    return arrive(chart, point) - before


@compiled
def _is_accepted(self: Flips, gain: float) -> bool:
    if -exponential(self.point.context.rng) < gain < math.inf:
        return True
    for i in range(self.width):
        self.point.context.values[self.places[i]] = self.kept[i]
    return False


@compiled
def _decide(self: Flips, gain: float, one: int, other: int) -> None:
    context, is_accepted = self.point.context, _is_accepted(self, gain)
    if not tuning(context.clock):
        self.tried += 1
        self.accepted += is_accepted
        context.doubts[self.places[one]] += is_accepted
        context.doubts[self.places[other]] += is_accepted and one != other


@compiled
def _redraw_idle(self: Flips, here: int) -> None:
    """The part of a prior that overflows is lost to this value's probability. That counts as a failure."""
    chart, context = self.charts[here], self.point.context
    _keep(self)
    before = leave(chart, self.point)
    gain = arrive(chart, self.point) - before
    _is_accepted(self, gain)
    if not tuning(context.clock):
        self.visits[here] += 1
        self.losses[here] += not math.isfinite(gain)
        sweeps = context.clock.iteration + 1 - context.clock.burn_in
        bias = self.losses[here] / sweeps * (1 - self.visits[here] / sweeps)
        for i in range(chart.idle_count):
            context.failures[chart.idle_places[i]] = bias > TOLERATED_BIAS


@compiled
def _log_weight(chart: BoundChart, point: Standard) -> float:
    squares = dot(point.scores, point.scores, chart.warp.count) + dot(
        point.effects, point.effects, point.size
    )
    return position_at(chart, point) + call(chart.density) + squares / 2


@compiled
def _slice_ellipse(self: Flips, chart: BoundChart) -> None:
    """Every chart is nearly standard normal, so this suits all of a gate's values without any tuning."""
    point, rng, count = self.point, self.point.context.rng, self.point.size + chart.warp.count
    leave(chart, point)
    level = _log_weight(chart, point) - exponential(rng)
    copy(point.effects, self.start, count)
    fill_normal(rng, self.direction, count)
    high = angle = 2 * math.pi * uniform(rng)
    low = high - 2 * math.pi
    for _ in range(MOST_SHRINKS):
        along, across = math.cos(angle), math.sin(angle)
        for i in range(count):
            point.effects[i] = along * self.start[i] + across * self.direction[i]
        if level < _log_weight(chart, point) < math.inf:
            call(chart.push)
            return
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = low + (high - low) * uniform(rng)
