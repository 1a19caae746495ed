"""Sums out counts that have no last value, such as abundances.

A Poisson, binomial or negative binomial count that is thinned or observed through others of those has a
log density that is linear in the count and in log gammas of it. Its sum is then a hypergeometric
series; in the simplest cases, an exponential or a binomial one.
"""

from dataclasses import dataclass, replace

import numpy as np

from services.bugs.distributions.discrete import Binomial, NegativeBinomial
from services.bugs.graph.algebra import exp, ilogit, log_gamma, log_saturate, softplus
from services.bugs.graph.graph import NONE, Graph, Mask, expanded, groups
from services.bugs.graph.logarithms import log_complement
from services.bugs.graph.values import Value, apply, apply_to_rows, concatenate
from services.bugs.graph.walks import SHARED, ancestors, dependents, joined, owners
from services.bugs.network.families import Family
from services.bugs.operations import draws, series
from services.bugs.operations.arithmetic import SUPPORTED, VALID
from services.bugs.operations.special import LOG_GAMMA
from services.bugs.operations.transcendental import LOG
from services.bugs.sampling.analysis.linear import Entries, linearize
from services.bugs.sampling.exact.forward import storing
from services.bugs.sampling.marginal.stage import Stage, summed_terms
from services.bugs.sampling.marginal.states import behind_opaque
from services.bugs.sampling.marginal.store import substituted
from services.bugs.sampling.marginal.sums import shared_constants, slots_of
from services.bugs.sampling.posterior import Posterior
from services.bugs.tape.tape import Sums
from services.compiled.frames import Floats, Ints


@dataclass
class _Series:
    """For each node; `operations.series` names the parts. NONE stands for a part that is not there."""

    slopes: Sums
    lows: Floats
    highs: Floats
    falling: Ints
    shapes: Ints
    factor_nodes: Ints
    factors: Floats
    """Each node's ups and then its downs, both ascending."""
    ups: Ints
    unfit: Mask


def _log_density(posterior: Posterior, family: Family, rows: Ints) -> tuple[Ints, Floats]:
    """The terms that change with the counts, up to a constant."""
    graph, terms = posterior.graph, posterior.terms_with(family.free[rows, 0])
    if not isinstance(family.distribution, NegativeBinomial):
        return terms.slots, terms.weights
    # Its own terms guard against a size of zero or a huge one, which hides their form.
    terms = terms[~np.isin(terms.nodes, family.nodes[rows]) | graph.made_by(terms.slots, SUPPORTED, VALID)]
    x, (probability, size) = family.value[rows], (each[rows] for each in family.parameters_by_row)
    own = x * log_complement(probability) + log_gamma(x + size) - log_gamma(x + 1)
    return joined([terms.slots, own.slots]), np.concatenate([terms.weights, np.ones(len(rows))])


def _sorted_factors(found: _Series, nodes: Ints, offsets: Floats, powers: Floats) -> None:
    """Cancels what it can of the gammas, and checks that each up has a down no larger."""
    count = len(found.lows)
    pairs, which = np.unique(nodes + 1j * (offsets + found.lows[nodes]), return_inverse=True)
    nodes, powers = pairs.real.astype(np.int64), np.bincount(which, powers).astype(float)
    found.unfit[nodes[powers != np.floor(powers)]] = True
    found.unfit |= np.bincount(nodes, abs(powers), count) > series.MOST_FACTORS
    order = np.lexsort((powers < 0, nodes))
    order = np.repeat(order, (abs(powers) * ~found.unfit[nodes])[order].astype(np.int64))
    found.factor_nodes, found.factors = nodes[order], pairs.imag[order]
    found.ups, widths = (
        np.bincount(nodes[order[powers[order] > 0]], minlength=count),
        np.bincount(nodes[order], minlength=count),
    )
    found.unfit |= 2 * found.ups + (found.shapes != NONE) > widths
    node, up = expanded(np.cumsum(widths) - widths, found.ups * ~found.unfit)
    found.unfit[node[found.factors[up] < found.factors[up + found.ups[node]]]] = True


def _analysed(posterior: Posterior, family: Family, rows: Ints) -> _Series:
    graph, free = posterior.graph, family.free[rows, 0]
    slots, weights = _log_density(posterior, family, rows)
    merged, order = Sums.of_all(weights, slots).merged(), ancestors(graph, slots)
    owner, count = owners(graph, order, free[:, None]).astype(np.int64), len(free)
    moving, alone = owner != NONE, owner[merged.slots] != SHARED
    blocking = joined([merged.slots[~alone], behind_opaque(graph, order[moving[order]])])
    unfit = posterior.among(free, posterior.parents(blocking))
    alone[alone] = ~unfit[owner[merged.slots[alone]]]

    def is_count(slots: Ints) -> Mask:
        return graph.place[slots] != NONE

    def is_final(slots: Ints) -> Mask:
        return is_count(slots) | graph.made_by(slots, LOG_GAMMA, LOG, SUPPORTED, VALID)

    entries, failed = linearize(
        graph, Entries.of(graph, merged.slots[alone], merged.weights[alone]), moving, is_final
    )
    unfit[owner[merged.slots[alone][failed]]] = True
    linear, entries = entries[is_count(entries.slots)], entries[~is_count(entries.slots)]
    nodes, arguments = owner[entries.slots], graph.rows(entries.slots, 1)[:, 0]
    parts, failed = linearize(graph, Entries.of(graph, arguments), moving, is_count)
    signs = np.bincount(parts.rows, np.where(parts.symbols == graph.one, parts.numbers, np.nan), len(nodes))
    unfit[nodes[failed]] = unfit[nodes[(abs(signs) != 1) | (entries.symbols != graph.one)]] = True

    # Each argument is now an offset, plus or minus the count.
    offsets = substituted(graph, moving, arguments, free[nodes], np.zeros(len(nodes)))
    known, numbers, powers = graph.is_constant(offsets), graph.value[offsets], entries.numbers
    gamma, logged, rising = (
        graph.made_by(entries.slots, LOG_GAMMA),
        graph.made_by(entries.slots, LOG),
        signs > 0,
    )
    limit = ~gamma & ~logged
    falling, shape = gamma & ~rising & (powers == -1), gamma & rising & ~known & (powers == 1)
    factor = known & rising & (gamma | (logged & (powers > 0)))
    size = limit & ~rising & ~known & isinstance(family.distribution, Binomial)
    unfit[nodes[~(falling | shape | factor | size | (limit & known))]] = True
    for part in (falling, shape, size):
        unfit |= np.bincount(nodes[part], minlength=count) > 1
    slopes = Sums(count, owner[linear.slots], linear.numbers, linear.symbols)
    found = _Series(
        slopes,
        graph.low[free],
        graph.high[free],
        np.full(count, NONE),
        np.full(count, NONE),
        nodes,
        numbers,
        nodes,
        unfit,
    )
    np.maximum.at(found.lows, nodes[factor], np.floor(-numbers[factor]) + 1)
    np.maximum.at(found.lows, nodes[(floor := limit & known & rising)], np.ceil(-numbers[floor]))
    np.minimum.at(found.highs, nodes[(ceiling := limit & known & ~rising)], np.floor(numbers[ceiling]))
    unfit |= found.lows > found.highs
    found.falling[nodes[falling]] = (Value(graph, offsets[falling]) - (1 + found.lows[nodes[falling]])).slots
    found.shapes[nodes[shape]] = (Value(graph, offsets[shape]) + found.lows[nodes[shape]]).slots
    # log(x) is log gamma(x + 1) - log gamma(x)
    logged &= factor
    _sorted_factors(
        found,
        np.concatenate([nodes[factor], nodes[logged]]),
        np.concatenate([numbers[factor] + logged[factor], numbers[logged]]),
        np.concatenate([powers[factor], -powers[logged]]),
    )
    return found


def _sum_and_draw(
    graph: Graph, found: _Series, nodes: Ints, s: Value, factors: Floats
) -> tuple[Value, Value]:
    """For nodes of one form: the log of the sum over the first term, and a draw less the lowest value."""
    has_falling, has_shape = found.falling[nodes[0]] != NONE, found.shapes[nodes[0]] != NONE
    falling, shape = (
        Value(graph, np.where(each[nodes] == NONE, graph.zero, each[nodes]))
        for each in (found.falling, found.shapes)
    )
    last = found.highs[nodes] - found.lows[nodes]
    untruncated = (last >= (falling.high if has_falling else np.inf)).all()
    if factors.shape[1] == 1 and (factors == 1).all() and untruncated and not (has_falling and has_shape):
        if has_falling:
            return falling * softplus(s), apply(draws.DRAW_BINOMIAL, ilogit(s), falling)
        if has_shape:
            return -shape * log_saturate(-s), NegativeBinomial().draw(exp(log_saturate(-s)), shape)
        return exp(s), apply(draws.DRAW_POISSON, exp(s))
    form = series.HAS_FALLING * has_falling + series.HAS_SHAPE * has_shape + series.UPS * found.ups[nodes[0]]
    last_value, others = (Value(graph, shared_constants(graph, each)) for each in (last[:, None], factors))
    rows = concatenate([float(form), s[:, None], last_value, falling[:, None], shape[:, None], others])
    log_sum = apply_to_rows(series.SERIES, rows)
    return log_sum, apply_to_rows(series.DRAW_FROM_SERIES, concatenate([rows, log_sum[:, None]]))


def _may_be_certain(posterior: Posterior, family: Family) -> bool:
    """A binomial with a probability of exactly one has no first term to measure the others by."""
    if not isinstance(family.distribution, Binomial):
        return False
    probability = family.parameters[0]
    parents = posterior.parents(probability.slots)
    switched = posterior.graph.whole[parents] | posterior.among(parents, posterior.rough)
    return bool(switched.any() or (probability.low == 1).any())


def summed_counts(posterior: Posterior, family: Family, rows: Ints) -> Stage | None:
    if _may_be_certain(posterior, family):
        return None
    graph, found = posterior.graph, _analysed(posterior, family, rows)
    fit, free = np.flatnonzero(~found.unfit), family.free[rows, 0]
    if not len(fit):
        return None
    wanted = ~found.unfit[found.slopes.targets]
    slopes = slots_of(graph, replace(found.slopes, weights=found.slopes.weights * wanted))
    widths, (sums, drawn) = (
        np.bincount(found.factor_nodes, minlength=len(free)),
        np.full((2, len(free)), NONE),
    )
    forms = ((widths * series.MOST_FACTORS + found.ups) * 2 + (found.falling != NONE)) * 2 + (
        found.shapes != NONE
    )
    for group in groups(forms[fit]):
        nodes = fit[group]
        factors = found.factors[(np.cumsum(widths) - widths)[nodes, None] + np.arange(widths[nodes[0]])]
        log_sum, draw = _sum_and_draw(graph, found, nodes, Value(graph, slopes[nodes]), factors)
        sums[nodes], drawn[nodes] = log_sum.slots, (draw + found.lows[nodes]).slots

    moving = dependents(graph, posterior.order, free[fit])
    terms = posterior.terms[moving[posterior.terms.slots]]
    owner = fit[owners(graph, posterior.order, free[fit, None])[terms.slots]]
    first = substituted(graph, moving, terms.slots, free[owner], found.lows[owner])
    weights, nodes = (
        np.concatenate([terms.weights, np.ones(len(fit))]),
        family.nodes[rows[joined([owner, fit])]],
    )
    return Stage(
        free[fit],
        summed_terms(joined([first, sums[fit]]), weights, nodes),
        storing(graph, free[fit], drawn[fit]),
    )
