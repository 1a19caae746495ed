"""Metropolis moves that change a gate, and carry what it governs from one chart to another.

Under a normal likelihood that is a flip with the effects integrated out.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import softmax

from schemas.errors import InvalidInput, LimitExceeded
from services.bugs.graph.walks import joined
from services.bugs.sampling.continuous.blocks import SMALL_FAMILY
from services.bugs.sampling.discrete.charts import BoundChart, Chart, Standard, arrive, leave, standard_point
from services.bugs.sampling.discrete.gates import flipped_gates
from services.bugs.sampling.discrete.governed import Governed
from services.bugs.sampling.discrete.surveying import Surveyor
from services.bugs.sampling.pilot import Start
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context, Sampler, new_context
from services.compiled.frames import Floats, Ints, Routine, Saved, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import shifted
from services.compiled.rng import exponential, fill_normal, uniform
from services.samplers.step import Clock, Step, tuning

MOST_ROUNDS = 4  # of the search for the gates' likeliest values
MOST_TRIED = 0.75  # of the sweeps: at even odds a gate would otherwise alternate, and thinning would hide that


class Flips(Routine):
    point: Standard
    gates: int
    firsts: Ints  # each gate's first chart, and the end of the last one's
    charts: Sequence[BoundChart]
    rates: Floats  # for each chart, the share of the sweeps that try to leave it
    pairs: int
    width: int
    places: Ints  # of the gates, and then of all else that a flip may change
    kept: Floats
    tried: Saved[int] = 0
    accepted: Saved[int] = 0

    def run(self) -> float:
        rng = self.point.context.rng
        for gate in range(self.gates):
            here = _present(self, gate)
            if uniform(rng) < self.rates[here]:
                _keep(self)
                gain = _propose(self, gate)
                _decide(self, gain + math.log(self.rates[_present(self, gate)] / self.rates[here]), gate, gate)
        for _ in range(self.pairs):
            one, other = _pair(self)
            if one != other:
                _keep(self)
                _decide(self, _propose(self, one) + _propose(self, other), one, other)
        return 0.0


@compiled
def _present(self: Flips, gate: int) -> int:
    first = self.firsts[gate]
    return first + int(self.point.context.values[self.places[gate]] - self.charts[first].value)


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
def _decide(self: Flips, gain: float, one: int, other: int) -> None:
    context = self.point.context
    is_accepted = -exponential(context.rng) < gain < math.inf
    if not is_accepted:
        for i in range(self.width):
            context.values[self.places[i]] = self.kept[i]
    if not tuning(context.clock):
        self.tried += 1
        self.accepted += is_accepted
        context.doubts[self.places[one]] += is_accepted
        context.doubts[self.places[other]] += is_accepted and one != other


def _atlas(governed: Governed, start: Floats) -> tuple[list[list[Chart]], Floats]:
    """Each gate's charts, fitted with the others at their likeliest values; and every chart's probability."""
    surveyor, gates, place = Surveyor(governed, start), governed.gates, governed.posterior.graph.place
    for _ in range(MOST_ROUNDS if len(gates) > 1 else 1):
        before, present, atlas, shares = surveyor.values.copy(), surveyor.present_fit(), [], []
        switched = np.array([(idle := surveyor.idle(gate)).any(axis=0) & ~idle.all(axis=0) for gate in gates])
        for gate, own in zip(gates, switched, strict=True):
            choices = surveyor.choices(gate)
            if len(gates) <= SMALL_FAMILY or own.any():
                charts = surveyor.charts(gate, choices.tolist(), held=switched.any(axis=0))
            else:
                charts = [surveyor.borrowed(gate, value, present) for value in choices]
            masses = [surveyor.log_mass(each) for each in charts]
            if max(masses) > -np.inf:
                surveyor.values[place[gate]] = choices[np.argmax(masses)]
            atlas.append(charts)
            shares.append(np.nan_to_num(softmax(masses)))
        if np.array_equal(before, surveyor.values, equal_nan=True):
            break
    return atlas, np.concatenate(shares)


def flip_samplers(posterior: Posterior, start: Start) -> list[Sampler]:
    if not len(gates := flipped_gates(posterior)):
        return []
    graph, seed = posterior.graph, np.random.SeedSequence(0)
    scratch, names = new_context(graph, seed, Clock(burn_in=0)), posterior.network.short_names(gates)
    try:
        start(scratch, seed)
        governed = Governed(posterior, gates)
    except (InvalidInput, LimitExceeded):
        return []
    places = graph.place[joined([gates, governed.free])].astype(np.int64)

    @cache
    def atlas_at(temperature: float) -> tuple[list[list[Chart]], Floats]:
        scratch.values[graph.place[graph.temperature]] = temperature
        with np.errstate(all="ignore"):
            return _atlas(governed, scratch.values)

    def step(context: Context) -> Step:
        atlas, shares = atlas_at(float(context.values[graph.place[graph.temperature]]))
        charts = [chart for each in atlas for chart in each]
        views = {fit: governed.view(context) for fit in dict.fromkeys(chart.fit for chart in charts)}
        for fit, view in views.items():
            if view.factor:
                view.factor.weights = fit.weights
        flips = Flips(
            point=standard_point(governed, context),
            gates=len(gates),
            firsts=np.cumsum([0, *map(len, atlas)]),
            charts=[chart.bound(governed, context, views[chart.fit]) for chart in charts],
            # Leaving a likely value is seldom accepted, so trying it seldom loses nothing.
            rates=np.clip(4 * (1 - shares), 1 / (SMALL_FAMILY + len(gates)), MOST_TRIED),
            pairs=math.ceil((len(gates) - 1) / SMALL_FAMILY),
            width=len(places),
            places=places,
            kept=unshared(len(places)),
        )
        return Step(flips, "collapsed_flip", names, lambda: {"acceptance": flips.accepted / max(flips.tried, 1)})

    return [Sampler(gates, step)] if len(governed.free) else []
