"""Offers moves for the counts that are left in the chain, from a run of the ordinary samplers.

Given its counts, a rate can hardly move, and given the rate neither can they. So one at a time they creep
along the ridge between abundance and detection.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from services.bugs.distributions.discrete import Count
from services.bugs.graph.graph import Mask
from services.bugs.graph.walks import joined
from services.bugs.sampling.continuous.blocks import movable
from services.bugs.sampling.counts.trades import trading_samplers
from services.bugs.sampling.counts.windows import WHOLE_RANGE, windows_around
from services.bugs.sampling.marginal.choice import pass_cost, top_level
from services.bugs.sampling.marginal.marginal import Marginal, summable
from services.bugs.sampling.marginal.states import Ranges, summed_states
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Sampler
from services.compiled.frames import Ints
from services.models.sweeps import Entrant, Run, Sweep

STICKY = 8  # sweeps to an effective draw, from which other moves are worth planning
FIRST_WINDOW, WIDEST_WINDOW, ROUNDS = 30, 100, 4
UNFOLDING_PER_COST = 4  # what building a marginal may take, for what a draw on it may cost
LEAST_UNFOLDING, MOST_UNFOLDING = 2e7, 1e8
MOST_PRESSING = 0.05  # the share of draws at an edge of their window, past which the counts lie elsewhere
SELDOM = 0.2  # the share of sweeps with any count at an edge, up to which widening them once more is enough
PASSES_PER_DRAW = 4  # over the marginal, with most sweeps left to elliptical slices
ROOMY = 3.0  # the conditional variance from which a count is nearly continuous


def in_windows(posterior: Posterior, sweep: Sweep) -> Marginal | None:
    ranges = Ranges(**sweep["windows"])
    if ranges.sizes.max() > WIDEST_WINDOW:
        return None
    marginal = Marginal(posterior).then(summed_states, ranges, sweep["allowance"], True)
    return marginal if len(marginal.free) == len(ranges.free) and marginal.is_a_likelihood else None


def hides_counts(posterior: Posterior, marginal: Marginal) -> bool:
    """Whether counts are left inside sums over indicators, where no window can reach them."""
    graph = posterior.graph
    counts = marginal.posterior.free_of(lambda family: isinstance(family.distribution, Count))
    counts = counts[graph.sizes(counts) > WHOLE_RANGE]
    if not len(counts):
        return False
    indicators = marginal.free[graph.sizes(marginal.free) <= WHOLE_RANGE]
    return bool(posterior.among(indicators, posterior.parents(posterior.terms_with(counts).slots)).any())


def _large_counts(posterior: Posterior) -> tuple[Ints, Mask]:
    """The discrete nodes that can be summed, and which of them are counts with many values."""
    free = summable(posterior)
    counts = posterior.among(free, posterior.free_of(lambda family: isinstance(family.distribution, Count)))
    return free, counts & (posterior.graph.sizes(free) > WHOLE_RANGE)


def trades(posterior: Posterior) -> list[Sampler]:
    free, counts = _large_counts(posterior)
    return (
        trading_samplers(posterior, free[posterior.graph.sizes(free) > WHOLE_RANGE]) if counts.any() else []
    )


class Ridge:
    """The entrants that follow from a run of the ordinary samplers."""

    def __init__(
        self, posterior: Posterior, sweep: Sweep, windows: Callable[[Sweep], Marginal | None]
    ) -> None:
        """`windows` gives `in_windows` for a sweep."""
        self._posterior, self._sweep, self._windows = posterior, sweep, windows
        self._free, self._counts = _large_counts(posterior)

    def watching(self, ordinary: Entrant) -> Entrant:
        if not (self._counts.any() and len(movable(self._posterior))):
            return ordinary
        watched = joined([self._free, top_level(self._posterior)])
        return replace(ordinary, watched=watched, judge=self._slowest, successors=self._successors)

    def _slowest(self, run: Run) -> float:
        """Of the parameters, or of a tenth of the counts."""
        own, others = np.split(run.lengths, [len(self._free)])
        moved = self._counts & (np.ptp(run.draws[: len(own)], axis=1) > 0)
        return float(max(others.max(), np.quantile(own[moved], 0.9) if moved.any() else 0))

    def _successors(self, run: Run) -> Iterator[Entrant]:
        if (slowest := self._slowest(run)) < STICKY:
            return
        posterior, graph, free = self._posterior, self._posterior.graph, self._free
        seen = windows_around(posterior, free, draws := run.draws[: len(free)])
        sizes = np.minimum(seen.lows + seen.sizes - graph.low[free], FIRST_WINDOW)
        first = Ranges(
            free, graph.low[free], np.where(self._counts, sizes, graph.sizes(free)).astype(np.int64)
        )
        # Where the data put counts beyond the first windows, the windows go where the run did.
        ranges = [first, seen] if (sizes == FIRST_WINDOW).any() else [first]
        roomy = free[self._counts & (np.square(np.diff(draws)).mean(axis=1) / 2 >= ROOMY)]
        # It needs more tuning than a race gives, and then mixes well wherever the counts are roomy.
        relaxed = Entrant({**self._sweep, "relaxed": roomy}, run.work * STICKY, run.work * STICKY)
        yield from self._scouts(ranges, run.work * slowest, ROUNDS, [relaxed][: len(roomy)])

    def _in_windows(self, ranges: Ranges, most: float, **named: Any) -> Entrant | None:
        allowance = float(np.clip(UNFOLDING_PER_COST * most, LEAST_UNFOLDING, MOST_UNFOLDING))
        sweep = {**self._sweep, "windows": vars(ranges), "allowance": allowance, **named}
        cost = PASSES_PER_DRAW * pass_cost(found.posterior) if (found := self._windows(sweep)) else math.inf
        return Entrant(sweep, cost, cost) if cost <= most else None

    def _scouts(self, ranges: list[Ranges], most: float, rounds: int, others: list[Entrant]) -> list[Entrant]:
        """The ordinary samplers may be stuck along the ridge, so windows are found by sampling in them."""
        if not ranges:
            return others
        (own, *later), graph = ranges, self._posterior.graph

        def otherwise() -> list[Entrant]:
            return self._scouts(later, most, ROUNDS, others)

        def successors(run: Run) -> list[Entrant]:
            lows, highs, free = own.lows, own.lows + own.sizes - 1, own.free
            pressing = (highs == run.draws.T) & (highs < graph.high[free])
            pressing |= (lows == run.draws.T) & (lows > graph.low[free])
            wanted = windows_around(self._posterior, free, run.draws)
            if pressing.mean() > MOST_PRESSING:
                return otherwise()
            if pressing.any(axis=1).mean() > SELDOM:
                return self._scouts([wanted, *later], most, rounds - 1, others)
            return [found] if (found := self._in_windows(wanted, most)) else otherwise()

        if not (rounds and (scout := self._in_windows(own, 4 * most, inside_only=True))):
            return otherwise()
        return [Entrant(scout.sweep, scout.least / 4, watched=own.free, successors=successors, is_scout=True)]
