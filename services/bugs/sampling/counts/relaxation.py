"""Moves large counts together with the continuous nodes, by NUTS on a density that fills in between them.

Each count n becomes x = n + u, with u in (-1/2, 1/2) drawn in proportion to exp(g u), where g is the
slope in n. The log gammas in the density are smooth in x, so NUTS can move on it. The end is rounded, and
accepted on the ratio of the true density to the smooth one, which makes the move exact (a surrogate
transition; Liu 2001, section 9.4.3). The slope g leaves only second-order terms in that ratio.
"""

import math
from dataclasses import replace

import numpy as np

from services.bugs.graph.walks import joined
from services.bugs.operations.arithmetic import SUPPORTED
from services.bugs.sampling.continuous.blocks import movable, small_families_first
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context, Sampler
from services.compiled.frames import Floats, Ints, Routine, Saved, in_turn
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.rng import exponential, uniform
from services.samplers.step import Step, tuning
from services.warmup.steering import nuts_step

STEEPEST = 30.0
MAX_DEPTH = 8
LEAST_ACCEPTANCE = 0.1  # in the first half of burn-in, below which the move is given up


class Relaxed(Routine):
    context: Context
    size: int
    whole: Ints
    pull: Routine
    push: Routine
    exact: Routine  # the true density and its gradient
    lattice: Floats
    slopes: Floats
    smooth: Routine
    position: Floats
    nuts: Routine
    early: Saved[int] = 0
    accepted: Saved[int] = 0
    divergences: Saved[int] = 0

    def run(self) -> float:
        rng, clock = self.context.rng, self.context.clock
        if 2 * clock.iteration > clock.burn_in and self.early < LEAST_ACCEPTANCE * clock.burn_in / 2:
            return 0.0
        call(self.pull)
        log_weight = call(self.exact)
        for i in range(self.size):
            self.position[i] = self.lattice[i] + (
                _offset(_slope(self, i), uniform(rng)) if self.whole[i] else 0.0
            )
        log_weight += _log_excess(self)
        if not math.isfinite(log_weight):
            return 0.0
        clock.backward[0] = uniform(rng) < 0.5
        before = clock.divergences
        call(self.nuts)
        self.divergences += clock.divergences - before
        clock.backward[0] = 0
        for i in range(self.size):
            self.lattice[i] = np.floor(self.position[i] + 0.5) if self.whole[i] else self.position[i]
        if -exponential(rng) < call(self.exact) + _log_excess(self) - log_weight < math.inf:
            call(self.push)
            self.early += 2 * clock.iteration <= clock.burn_in
            self.accepted += not tuning(clock)
        return 0.0


@compiled
def _slope(self: Relaxed, i: int) -> float:
    slope = self.slopes[i]
    return min(max(slope, -STEEPEST), STEEPEST) if abs(slope) > 1e-9 else 1e-9


@compiled
def _offset(slope: float, share: float) -> float:
    return math.log1p(share * math.expm1(slope)) / slope - 0.5


@compiled
def _log_excess(self: Relaxed) -> float:
    """The log density of the offsets, less the smooth log density."""
    total = -call(self.smooth)
    for i in range(self.size):
        if self.whole[i]:
            slope = _slope(self, i)
            total += slope * (self.position[i] - self.lattice[i] + 0.5) + math.log(slope / math.expm1(slope))
    return total


def relaxed_sampler(posterior: Posterior, counts: Ints) -> Sampler:
    graph, smooth = posterior.graph, movable(posterior)
    free, block = small_families_first(
        posterior, joined([smooth[~posterior.among(smooth, posterior.rough)], counts])
    )
    terms, names = posterior.terms_with(free), posterior.network.short_names(free)
    # Without its walls the density still falls smoothly to zero, one step past the edge of a count's range.
    tapes = [
        posterior.density(each, free, gradient=True)
        for each in (terms, terms[~graph.made_by(terms.slots, SUPPORTED)])
    ]

    def step(context: Context) -> Step:
        exact, relaxed = (context.bound(tape).target(names) for tape in tapes)
        relaxed.pull()
        held = replace(relaxed, pull=Routine(), push=Routine(), walled=True)
        nuts = nuts_step(held, context.rng, context.clock, max_depth=MAX_DEPTH, dense_block=block)
        routine = Relaxed(
            context=context,
            size=len(free),
            whole=graph.whole[free].astype(np.int64),
            pull=in_turn(exact.pull, relaxed.pull),
            push=exact.push,
            exact=exact.density_and_gradient,
            lattice=exact.position,
            slopes=exact.gradient,
            smooth=relaxed.density,
            position=relaxed.position,
            nuts=nuts.routine,
        )
        clock = context.clock
        return Step(
            routine,
            "relaxed_nuts",
            names,
            lambda: (
                nuts.settings()
                | {"share_accepted": routine.accepted / max(clock.iteration - clock.burn_in, 1)}
            ),
            discounted=lambda: routine.divergences,
        )

    return Sampler(free, step)
