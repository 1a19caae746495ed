"""Exact draws of discrete nodes, by trying every value."""

import math
from collections.abc import Iterator

import numpy as np

from services.bugs.distributions.discrete import Categorical
from services.bugs.graph.graph import Mask, groups
from services.bugs.graph.walks import joined
from services.bugs.network.terms import FENCE
from services.bugs.sampling.analysis.lanes import FEW_ENOUGH_FOR_OWN_TAPES, Batch, batches
from services.bugs.sampling.discrete.counting import counting_moves
from services.bugs.sampling.marginal.stage import Stage
from services.bugs.sampling.marginal.thresholds import FEWEST_VALUES, summed_thresholds
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context, Sampler
from services.compiled.elementary import exp
from services.compiled.frames import Floats, Ints, Routine, in_turn, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call, shifted
from services.compiled.rng import uniform
from services.compiled.vectors import fill
from services.samplers.step import Step, tuning

MAX_VALUES = 128  # a count with more is sliced; a category has no neighbours, so it never is


class Enumerate(Routine):
    context: Context
    density: Routine
    scores: Floats
    position: Floats
    places: Ints
    rounds: int
    lanes: int
    choices: int
    lows: Floats
    highs: Floats
    weights: Floats  # a row for each choice
    peaks: Floats
    totals: Floats
    kept: Floats

    def run(self) -> float:
        for first in range(0, self.rounds * self.lanes, self.lanes):
            position = shifted(self.position, first)
            for lane in range(self.lanes):
                self.kept[lane] = position[lane]
            _weigh(self, position, shifted(self.lows, first), shifted(self.highs, first))
            for lane in range(self.lanes):
                _choose(self, first + lane, lane)
        return 0.0


@compiled
def _weigh(self: Enumerate, position: Floats, lows: Floats, highs: Floats) -> None:
    lanes = self.lanes
    fill(self.peaks, -math.inf, lanes)
    for choice in range(self.choices):
        for lane in range(lanes):
            position[lane] = min(lows[lane] + choice, highs[lane])
        call(self.density)
        row = shifted(self.weights, choice * lanes)
        for lane in range(lanes):
            allowed = (self.scores[lane] < math.inf) & (lows[lane] + choice <= highs[lane])
            row[lane] = score = self.scores[lane] if allowed else -math.inf
            self.peaks[lane] = score if score > self.peaks[lane] else self.peaks[lane]
    for choice in range(self.choices):
        for lane in range(lanes):
            self.weights[choice * lanes + lane] -= self.peaks[lane]
    for entry in range(self.choices * lanes):
        # Subnormal results are slow, and too small to be drawn.
        log_weight = self.weights[entry]
        self.weights[entry] = (
            exp(log_weight if log_weight > -100.0 else -100.0) if log_weight > -100.0 else 0.0
        )
    fill(self.totals, 0.0, lanes)
    for choice in range(self.choices):
        for lane in range(lanes):
            self.totals[lane] += self.weights[choice * lanes + lane]


@compiled
def _choose(self: Enumerate, item: int, lane: int) -> None:
    context, total = self.context, self.totals[lane]
    if not total > 0:
        self.position[item] = self.kept[lane]
        context.failures[self.places[item]] += not tuning(context.clock)
        return
    goal, reached, chosen = uniform(context.rng) * total, 0.0, 0
    for choice in range(self.choices - 1):
        reached += self.weights[choice * self.lanes + lane]
        chosen += reached <= goal
    self.position[item] = self.lows[item] + chosen
    if not tuning(context.clock):
        context.doubts[self.places[item]] += 1 - self.weights[chosen * self.lanes + lane] / total


def _sampler(posterior: Posterior, batch: Batch) -> Sampler:
    graph, free = posterior.graph, batch.units[:, 0]
    lows, highs, places = graph.low[free], graph.high[free], graph.place[free].astype(np.int64)
    choices, names = int((highs - lows).max()) + 1, posterior.network.short_names(free)

    def step(context: Context) -> Step:
        tape = context.bound(batch.tape)
        peaks, totals, kept = unshared((3, batch.lanes))
        context.doubts[places] = np.nan_to_num(context.doubts[places])
        routine = Enumerate(
            context=context,
            density=tape.routine("evaluate"),
            scores=tape.outputs,
            position=tape.position,
            places=places,
            rounds=len(free) // batch.lanes,
            lanes=batch.lanes,
            choices=choices,
            lows=lows,
            highs=highs,
            weights=unshared(choices * batch.lanes),
            peaks=peaks,
            totals=totals,
            kept=kept,
        )
        sweep = in_turn(tape.routine("pull"), routine, tape.routine("push"))
        return Step(sweep, "enumeration", names, lambda: {"values": choices, "batch_size": batch.lanes})

    return Sampler(free, step)


def _from_table(posterior: Posterior, stage: Stage) -> Sampler:
    graph, names = posterior.graph, posterior.network.short_names(stage.free)
    settings = {"values": int(graph.sizes(stage.free)[0]), "batch_size": len(stage.free)}

    def step(context: Context) -> Step:
        draw = counting_moves(context, graph.place[stage.free], stage.draw(context))
        return Step(draw, "enumeration", names, lambda: settings)

    return Sampler(stage.free, step)


def _change_points(posterior: Posterior, free: Ints) -> Iterator[Sampler]:
    """Nodes that running sums can weigh: a family's at once, or a few that meet one at a time."""
    for group in groups(
        posterior.graph.sizes(free) * len(posterior.network.families) + posterior.network.families_of(free)
    ):
        stages = [summed_thresholds(posterior, free[group])]
        if not stages[0] and 1 < len(group) <= FEW_ENOUGH_FOR_OWN_TAPES:
            stages = [summed_thresholds(posterior, node) for node in free[group, None]]
        yield from (_from_table(posterior, stage) for stage in stages if stage)


def enumeration_samplers(posterior: Posterior, unclaimed: Mask) -> list[Sampler]:
    graph = posterior.graph
    free = posterior.free_of(lambda family: family.distribution.discrete and not family.distribution.rank)
    sizes = graph.high[free] - graph.low[free] + 1
    categories = posterior.among(
        free, posterior.free_of(lambda family: isinstance(family.distribution, Categorical))
    )
    tabled = list(
        _change_points(posterior, free[unclaimed[free] & (sizes >= FEWEST_VALUES) & (sizes < np.inf)])
    )
    wanted = unclaimed[free] & (categories | (sizes <= MAX_VALUES))
    wanted &= ~posterior.among(free, joined(sampler.free for sampler in tabled))
    free, sizes = free[wanted], np.maximum(sizes[wanted], 1)
    unfenced = posterior.terms[posterior.terms.parts != FENCE]
    return tabled + [
        _sampler(posterior, batch)
        for group in groups(np.ceil(np.log2(sizes)))
        for batch in batches(posterior, free[group, None], unfenced)
    ]
