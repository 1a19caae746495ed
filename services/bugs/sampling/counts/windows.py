"""Sums small counts over windows of likely values, with no error from what the windows leave out.

While every count is in its window, the chain moves on the marginal over the windows and draws the counts
back. That leaves the posterior invariant on that set, and does nothing outside it. The ordinary samplers
take their turns wherever the chain is, and carry it across the edge.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from services.bugs.distributions.discrete import Count
from services.bugs.sampling.marginal.states import Ranges
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context, Sampler
from services.compiled.frames import Floats, Ints, Routine, Saved
from services.compiled.lowering import call
from services.samplers.step import Step, tuning

MARGIN, MARGIN_IN_SDS = 2, 2.5  # beyond the values that a pilot has seen
WHOLE_RANGE = 8  # values, or fewer, are all summed over
SETTLING_SHARE = 0.1  # of burn-in, in which the chain is pulled into the windows
PERIOD, MOST_OUTSIDE = (
    5,
    0.05,
)  # the ordinary samplers have one sweep in so many, if burn-in is seldom outside


class Gate(Routine):
    """Runs a step of the marginal if the chain is inside, or an ordinary one in its turn."""

    context: Context
    routine: Routine
    ordinary: int
    count: int
    places: Ints
    lows: Floats
    highs: Floats
    outside: Saved[int] = 0  # sweeps of burn-in

    def run(self) -> float:
        clock, inside = self.context.clock, True
        for i in range(self.count):
            inside &= self.lows[i] <= self.context.values[self.places[i]] <= self.highs[i]
        inside |= clock.iteration < SETTLING_SHARE * clock.burn_in
        self.outside += tuning(clock) and not inside
        if not self.ordinary:
            return call(self.routine) if inside else 0.0
        needed = self.outside >= MOST_OUTSIDE * clock.burn_in
        return call(self.routine) if needed or (clock.burn_in - 1 - clock.iteration) % PERIOD == 0 else 0.0


def windows_around(posterior: Posterior, free: Ints, draws: Floats) -> Ranges:
    """`draws` has a row for each node."""
    margins = np.ceil(MARGIN + MARGIN_IN_SDS * draws.std(axis=1))
    categories = posterior.among(
        free, posterior.free_of(lambda family: not isinstance(family.distribution, Count))
    )
    margins[categories | (posterior.graph.sizes(free) <= WHOLE_RANGE)] = np.inf
    lows = np.maximum(draws.min(axis=1) - margins, posterior.graph.low[free])
    highs = np.minimum(draws.max(axis=1) + margins, posterior.graph.high[free])
    return Ranges(free, lows, np.minimum(highs - lows + 1, 2**30).astype(np.int64))


def windowed(
    posterior: Posterior, ranges: Ranges, inside: Sequence[Sampler], ordinary: Sequence[Sampler]
) -> list[Sampler]:
    """`inside` are the samplers of the marginal, and then the one that draws the counts back."""
    places, highs = posterior.graph.place[ranges.free].astype(np.int64), ranges.lows + ranges.sizes - 1

    def gated(sampler: Sampler, is_ordinary: bool) -> Sampler:
        def step(context: Context) -> Step:
            made = sampler.step(context)
            gate = Gate(
                context=context,
                routine=made.routine,
                ordinary=is_ordinary,
                count=len(places),
                places=places,
                lows=ranges.lows,
                highs=highs,
            )
            widest = (
                {}
                if is_ordinary or made.method != "summed_out"
                else {"widest_window": int(ranges.sizes.max())}
            )
            return replace(made, routine=gate, settings=lambda: made.settings() | widest)

        return replace(sampler, step=step)

    return [*(gated(each, True) for each in ordinary), *(gated(each, False) for each in inside)]
