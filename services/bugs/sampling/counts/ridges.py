"""Chooses moves for the counts that are left in the chain, from a pilot run of the ordinary samplers.

Given its counts, a rate can hardly move, and given the rate neither can they. So one at a time they creep
along the ridge between abundance and detection.
"""

from collections.abc import Callable, Sequence

import numpy as np

from services.bugs.distributions.discrete import Count
from services.bugs.graph.walks import joined
from services.bugs.sampling.continuous.blocks import movable
from services.bugs.sampling.counts.relaxation import relaxed_sampler
from services.bugs.sampling.counts.trades import trading_samplers
from services.bugs.sampling.counts.windows import WHOLE_RANGE, windowed, windows_around
from services.bugs.sampling.marginal.choice import pass_cost, top_level
from services.bugs.sampling.marginal.marginal import Marginal, summable
from services.bugs.sampling.marginal.restoring import drawing_back
from services.bugs.sampling.marginal.states import Ranges, summed_states
from services.bugs.sampling.pilot import Pilot
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.rules import moves
from services.bugs.sampling.sampler import Sampler
from services.compiled.frames import Ints

SWEEPS, WINDOW_SWEEPS = 150, 50
STICKY = 0.7  # the autocorrelation, of a parameter or of a tenth of the counts, that is worth a move
SLOWEST = 0.99  # and past which a pilot cannot tell
FIRST_WINDOW, WIDEST_WINDOW, ROUNDS = 30, 100, 4
UNFOLDING_PER_COST = 16  # what building a marginal may take, for what it may cost to run
LEAST_UNFOLDING, MOST_UNFOLDING = 2e7, 1e8
MOST_PRESSING = 0.05  # the share of draws at an edge of their window, past which the counts lie elsewhere
SELDOM = 0.2  # the share of sweeps with any count at an edge, up to which widening them once more is enough
PASSES_PER_DRAW = 4  # over the marginal, with most sweeps left to elliptical slices
ROOMY = 3.0  # the conditional variance from which a count is nearly continuous

Trial = Callable[[Sequence[Sampler], Ints, int], Pilot]
"""Runs a pilot of these samplers, watching some coordinates, for some sweeps."""


def _on_marginal(posterior: Posterior, ranges: Ranges, most_cost: float) -> list[Sampler] | None:
    if ranges.sizes.max() > WIDEST_WINDOW:
        return None
    allowance = np.clip(UNFOLDING_PER_COST * most_cost, LEAST_UNFOLDING, MOST_UNFOLDING)
    marginal = Marginal(posterior).then(summed_states, ranges, allowance, True)
    if len(marginal.free) < len(ranges.free) or not marginal.is_a_likelihood:
        return None
    affordable = pass_cost(marginal.posterior) <= most_cost
    return [*moves(marginal.posterior, "auto"), drawing_back(marginal)] if affordable else None


def _in_windows(
    posterior: Posterior, ranges: Ranges, most_cost: float, trial: Trial
) -> tuple[Ranges, list[Sampler]] | None:
    """The ordinary samplers may be stuck far along the ridge, so windows are found by sampling in windows."""
    for _ in range(ROUNDS):
        if not (samplers := _on_marginal(posterior, ranges, 4 * most_cost)):
            return None
        draws = trial(samplers, ranges.free, WINDOW_SWEEPS).draws
        wanted, edges = windows_around(posterior, ranges.free, draws), ranges.lows + ranges.sizes - 1
        pressing = (draws == edges[:, None]) & (edges < posterior.graph.high[ranges.free])[:, None]
        pressing |= (draws == ranges.lows[:, None]) & (ranges.lows > posterior.graph.low[ranges.free])[
            :, None
        ]
        if pressing.mean() > MOST_PRESSING:
            return None
        if pressing.any(axis=0).mean() <= SELDOM:
            samplers = _on_marginal(posterior, wanted, most_cost)
            return (wanted, samplers) if samplers else None
        ranges = wanted
    return None


def hides_counts(posterior: Posterior, marginal: Marginal) -> bool:
    """Whether counts are left inside sums over indicators, where no window can reach them."""
    graph = posterior.graph
    counts = marginal.posterior.free_of(lambda family: isinstance(family.distribution, Count))
    counts = counts[graph.sizes(counts) > WHOLE_RANGE]
    if not len(counts):
        return False
    indicators = marginal.free[graph.sizes(marginal.free) <= WHOLE_RANGE]
    return bool(posterior.among(indicators, posterior.parents(posterior.terms_with(counts).slots)).any())


def with_count_moves(
    posterior: Posterior, ordinary: list[Sampler], ending: list[Sampler], trial: Trial
) -> list[Sampler]:
    graph, free = posterior.graph, summable(posterior)
    counts = posterior.among(free, posterior.free_of(lambda family: isinstance(family.distribution, Count)))
    counts &= graph.sizes(free) > WHOLE_RANGE
    if not counts.any():
        return ordinary
    ordinary = [*ordinary, *trading_samplers(posterior, free[graph.sizes(free) > WHOLE_RANGE])]
    if not len(movable(posterior)):
        return ordinary
    run = trial([*ordinary, *ending], joined([free, top_level(posterior)]), SWEEPS)
    draws, slowest = run.draws[: len(free)], run.autocorrelations[len(free) :].max()
    if (moved := counts & (np.ptp(draws, axis=1) > 0)).any():
        slowest = max(slowest, np.quantile(run.autocorrelations[: len(free)][moved], 0.9))
    if slowest < STICKY:
        return ordinary
    slowest = min(slowest + 10 / SWEEPS, SLOWEST)  # a short run understates an autocorrelation near one
    most_cost, seen = (
        run.work * (1 + slowest) / (1 - slowest) / PASSES_PER_DRAW,
        windows_around(posterior, free, draws),
    )
    sizes = np.minimum(seen.lows + seen.sizes - graph.low[free], FIRST_WINDOW)
    first = Ranges(free, graph.low[free], np.where(counts, sizes, graph.sizes(free)).astype(np.int64))
    # Where the data put counts beyond the first windows, the windows go where the pilot did.
    for ranges in (first, seen) if (sizes == FIRST_WINDOW).any() else (first,):
        if found := _in_windows(posterior, ranges, most_cost, trial):
            return windowed(posterior, *found, ordinary)
    roomy = free[counts & (np.square(np.diff(draws)).mean(axis=1) / 2 >= ROOMY)]
    return [*ordinary, relaxed_sampler(posterior, roomy)] if len(roomy) else ordinary
