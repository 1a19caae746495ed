"""Plans the charts of all a program's gates, and makes the step that flips them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import softmax

from schemas.errors import InvalidInput, LimitExceeded
from services.bugs.graph.graph import Mask
from services.bugs.graph.walks import NOTHING, joined
from services.bugs.sampling.continuous.blocks import SMALL_FAMILY
from services.bugs.sampling.discrete.charts import Chart, standard_point
from services.bugs.sampling.discrete.flips import Flips, NowAndThen
from services.bugs.sampling.discrete.gates import flipped_gates
from services.bugs.sampling.discrete.governed import Governed
from services.bugs.sampling.discrete.surveying import GOOD_MISFIT, Surveyor
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context, Sampler, new_context
from services.compiled.frames import Floats, Ints, unshared
from services.samplers.step import Clock, Step

MOST_ROUNDS = 4  # of the search for the gates' likeliest values
MOST_TRIED = 0.75  # of the sweeps: at even odds a gate would otherwise alternate, and thinning hide that
MOST_FLIPS, MOST_PAIRS, MOST_FITTED = 16, 2, 32  # in a sweep; and gates whose charts have their own fits
RARE = 1e-3  # the probability of a value whose chart need not be good


@dataclass(frozen=True)
class Atlas:
    charts: list[list[Chart]]
    """By gate and value, each fitted with the other gates at their likeliest."""
    shares: Floats
    """The probability of each."""
    fitted: Ints
    """The gates whose charts have fits of their own, by number."""
    is_good: bool
    """Whether those charts can move the unknowns in place of a tuned sampler."""


def _charts_in_turn(surveyor: Surveyor) -> tuple[list[list[Chart]], Mask]:
    """Leaves each gate at its likeliest value. Also says which have fits of their own."""
    gates, present, found = surveyor.governed.gates, surveyor.present_fit(), []
    switched = np.array([surveyor.switched(gate) for gate in gates])
    is_fitted = switched.any(axis=1) | (np.arange(len(gates)) == 0) | (len(gates) <= SMALL_FAMILY)
    is_fitted &= np.cumsum(is_fitted) <= MOST_FITTED
    for gate, has_fits in zip(gates, is_fitted, strict=True):
        choices = surveyor.choices(gate)
        if has_fits:
            found.append(surveyor.charts(gate, choices.tolist(), held=np.asarray(switched.any(axis=0))))
        else:
            found.append([surveyor.borrowed(gate, value, present) for value in choices])
        if max(masses := [surveyor.log_mass(each) for each in found[-1]]) > -np.inf:
            surveyor.values[surveyor.governed.posterior.graph.place[gate]] = choices[np.argmax(masses)]
    return found, is_fitted


def _atlas(governed: Governed, start: Floats) -> Atlas:
    surveyor, shares, is_good = Surveyor(governed, start), [], not governed.slices
    for _ in range(MOST_ROUNDS if len(governed.gates) > 1 else 1):
        before = surveyor.values.copy()
        found, is_fitted = _charts_in_turn(surveyor)
        if np.array_equal(before, surveyor.values, equal_nan=True):
            break
    for charts, has_fits in zip(found, is_fitted, strict=True):
        masses = np.array([surveyor.log_mass(each) for each in charts])
        # Laplace's approximation may be off by a little for each effect.
        if has_fits and (near := masses > masses.max() + math.log(RARE) - governed.size / 4).sum() > 1:
            charts[:] = [
                surveyor.refined(each) if at else each for each, at in zip(charts, near, strict=True)
            ]
            masses = np.array([surveyor.log_mass(each) for each in charts])
        shares.append(np.nan_to_num(softmax(masses)))
        likely = [each for each, share in zip(charts, shares[-1], strict=True) if share > RARE]
        if has_fits:
            is_good = is_good and max(map(surveyor.misfit, likely), default=np.inf) < 2 * GOOD_MISFIT
    return Atlas(found, np.concatenate(shares), np.flatnonzero(is_fitted), is_good)


def _toured(governed: Governed, atlas: Atlas) -> Ints:
    """The coordinates that are moved whatever values the gates have."""
    hypers, found = governed.hypers, [np.setdiff1d(governed.free, governed.hypers)]
    for charts in (atlas.charts[number] for number in atlas.fitted):
        found += [hypers[charts[0].moved], charts[0].idle]
    return np.unique(joined(found))


def _flips(governed: Governed, atlas: Atlas, context: Context, has_ellipses: bool) -> Flips:
    gates, charts = governed.gates, [chart for each in atlas.charts for chart in each]
    views = {fit: governed.view(context) for fit in dict.fromkeys(chart.fit for chart in charts)}
    for fit, view in views.items():
        if view.factor:
            view.factor.weights = fit.weights
    places = governed.posterior.graph.place[joined([gates, governed.free])].astype(np.int64)
    start, direction = unshared((2, governed.size + len(governed.hypers)))
    # Leaving a likely value is seldom accepted, so trying it seldom loses nothing.
    rates = np.clip(4 * (1 - atlas.shares), 1 / (SMALL_FAMILY + len(gates)), MOST_TRIED)
    return Flips(
        point=standard_point(governed, context),
        gates=len(gates),
        firsts=np.cumsum([0, *map(len, atlas.charts)]),
        charts=[chart.bound(governed, context, views[chart.fit]) for chart in charts],
        rates=rates / max(float(rates @ atlas.shares) / MOST_FLIPS, 1),
        is_thrifty=len(gates) > SMALL_FAMILY,
        left=unshared(len(gates)),
        unaided=unshared(len(gates)),
        pairs=min(math.ceil((len(gates) - 1) / SMALL_FAMILY), MOST_PAIRS),
        width=len(places),
        places=places,
        kept=unshared(len(places)),
        turns=len(atlas.fitted),
        touring=atlas.fitted,
        ellipses=has_ellipses * math.ceil(2 / len(atlas.fitted)),
        start=start,
        direction=direction,
        visits=unshared(len(charts)),
        losses=unshared(len(charts)),
    )


def flip_samplers(posterior: Posterior, start: Callable[[Context], None]) -> list[Sampler]:
    """With good charts it claims the governed unknowns, since no one tuning suits all the gates' values."""
    if not len(gates := flipped_gates(posterior)):
        return []
    graph, seed = posterior.graph, np.random.SeedSequence(0)
    scratch = new_context(graph, seed, Clock(burn_in=0))
    try:
        start(scratch)
        governed = Governed(posterior, gates)
    except (InvalidInput, LimitExceeded):
        return []
    if not len(governed.free):
        return []

    @cache
    def atlas_at(temperature: float) -> Atlas:
        scratch.values[graph.place[graph.temperature]] = temperature
        with np.errstate(all="ignore"):
            return _atlas(governed, scratch.values)

    is_tempered = graph.temperature in posterior.order
    toured = _toured(governed, atlas_at(1.0)) if not is_tempered and atlas_at(1.0).is_good else NOTHING
    free = joined([gates, toured])
    names = posterior.network.short_names(free)

    def step(context: Context) -> Step:
        atlas = atlas_at(float(context.values[graph.place[graph.temperature]]))
        flips = _flips(governed, atlas, context, bool(len(toured)) or atlas.is_good)
        return Step(
            flips, "collapsed_flip", names, lambda: {"acceptance": flips.accepted / max(flips.tried, 1)}
        )

    return [Sampler(free, step, standardized=toured)]


def now_and_then(sampler: Sampler) -> Sampler:
    def step(context: Context) -> Step:
        made = sampler.step(context)
        return replace(made, routine=NowAndThen(clock=context.clock, routine=made.routine))

    return replace(sampler, step=step)
