"""Weighs all the values of a change point in time linear in their number.

A term that meets the node only through comparisons is constant between the values where those flip.
So it is added once, at the edge of each stretch, and running sums carry it to the rest.
"""

import numpy as np

from services.bugs.graph.algebra import dot
from services.bugs.graph.graph import NONE, Graph, Mask, expanded, groups
from services.bugs.graph.values import Value, apply_to_rows
from services.bugs.graph.walks import SHARED, joined, owners
from services.bugs.operations import arithmetic
from services.bugs.operations.reductions import SELECT
from services.bugs.operations.series import RUNNING_SUM
from services.bugs.operations.transcendental import EXP, LOG
from services.bugs.sampling.marginal.ordering import scopes_of
from services.bugs.sampling.marginal.paths import one_layer, path_draws
from services.bugs.sampling.marginal.stage import Stage, summed_terms
from services.bugs.sampling.marginal.states import behind_opaque
from services.bugs.sampling.marginal.store import Store, substituted, with_room
from services.bugs.sampling.marginal.sums import slots_of
from services.bugs.sampling.posterior import Posterior
from services.bugs.tape.tape import Sums
from services.compiled.frames import Floats, Ints

FEWEST_VALUES = 24  # with fewer, trying each is as quick
PIECES_PER_TERM = 12
FEW_SLOTS = 16  # that the running sums can be made of their weights, once and for all
MONOTONE = (arithmetic.ADD, arithmetic.SUBTRACT, arithmetic.MULTIPLY, arithmetic.FLOOR, arithmetic.TRUNC, EXP)
ORDERINGS, EQUALITIES = (arithmetic.LESS, arithmetic.AT_MOST), (arithmetic.EQUAL, arithmetic.NEARLY_EQUAL)


def _monotone(graph: Graph, order: Ints, free: Ints) -> Mask:
    """Marks slots that are monotone functions of one of the nodes and of data."""
    monotone = np.zeros(graph.size, np.bool_)
    monotone[free] = True
    for group in groups(graph.batch[order]):
        slots, batch = order[group], graph.batches[graph.batch[order[group[0]]]]
        if batch.operation not in (*MONOTONE, arithmetic.DIVIDE, LOG, SELECT):
            continue
        slots = slots[monotone[graph.rows(slots, min(batch.width, 2))].any(axis=1)]
        rows = graph.rows(slots, batch.width)
        fit, first = (~graph.is_constant(rows)).sum(axis=1) == 1, rows[:, 0]
        if batch.operation is SELECT:
            rises = np.diff(graph.value[rows[:, 1:]])
            fit &= (rises >= 0).all(axis=1) | (rises <= 0).all(axis=1)
            fit &= graph.whole[first] & (graph.low[first] >= 1) & (graph.high[first] < batch.width)
        if batch.operation not in MONOTONE:
            fit &= monotone[first] & ((graph.low[first] >= 0) | (batch.operation is not LOG))
        monotone[slots[fit]] = True
    return monotone


def _comparisons(graph: Graph, order: Ints, monotone: Mask) -> tuple[Ints, Ints, Floats]:
    """Tests, with the monotone slot that each reads. One can flip only where `slot <= threshold` does."""
    tests = order[graph.made_by(order, *ORDERINGS, *EQUALITIES)]
    rows = graph.rows(tests, 2)
    usable = monotone[rows].any(axis=1) & graph.is_constant(rows).any(axis=1)
    tests, (left, right) = tests[usable], rows[usable].T
    arguments, numbers = (
        np.where(monotone[left], left, right),
        graph.value[np.where(monotone[left], right, left)],
    )
    equal, slack = (
        graph.made_by(tests, *EQUALITIES),
        4e-15 * abs(numbers) * graph.made_by(tests, arithmetic.NEARLY_EQUAL),
    )
    strict = graph.made_by(tests, arithmetic.LESS) == monotone[left]
    chosen = joined([np.flatnonzero(equal | strict), np.flatnonzero(equal | ~strict)])
    thresholds = [np.nextafter(numbers - slack, -np.inf)[equal | strict], (numbers + slack)[equal | ~strict]]
    return tests[chosen], arguments[chosen], np.concatenate(thresholds)


def _flips(store: Store, arguments: Ints, thresholds: Floats, nodes: Ints, size: int) -> Ints:
    """By bisection, how far above its lowest value the node is when each flips; `size` if it never does."""
    lows = store.graph.low[nodes]

    def below(steps: Ints) -> Mask:
        return store.frame.values[store.substitute(arguments, nodes, lows + steps)] <= thresholds

    same, flipped = np.zeros(len(nodes), np.int64), np.full(len(nodes), size)
    start = below(same)
    while (flipped - same > 1).any():
        middle = (same + flipped) // 2
        unchanged = below(middle) == start
        same, flipped = np.where(unchanged, middle, same), np.where(unchanged, flipped, middle)
    return flipped


def _pieces(
    posterior: Posterior, free: Ints, size: int, slots: Ints, owner: Ints
) -> tuple[Ints, Ints, Ints] | None:
    """Each term's stretches: its number, start and end. None if there would be too many."""
    graph, moving = posterior.graph, owner != NONE
    order = posterior.order[moving[posterior.order] & (graph.place[posterior.order] == NONE)]
    tests, arguments, thresholds = _comparisons(graph, order, _monotone(graph, order, free))
    if not len(tests) or len(behind_opaque(graph, order)):
        return None
    distinct, repeats = np.unique(tests, return_counts=True)
    scopes = scopes_of(graph, order, joined([distinct, free]), slots)
    direct = scopes.leaves >= len(distinct)
    dense = np.unique(joined([scopes.wide, scopes.slots[direct]]))
    budget = PIECES_PER_TERM * (len(slots) + len(free) * size)
    if len(dense) * size > budget:
        return None
    flips = with_room(
        graph, moving, lambda store: _flips(store, arguments, thresholds, free[owner[tests]], size)
    )[1]
    pair, at = expanded(
        (np.cumsum(repeats) - repeats)[scopes.leaves[~direct]], repeats[scopes.leaves[~direct]]
    )
    flips = flips[np.argsort(tests, kind="stable")][at] % size
    keys = [
        np.arange(len(slots)) * size,
        scopes.slots[~direct][pair] * size + flips,
        dense[:, None] * size + np.arange(size),
    ]
    terms, starts = np.divmod(np.unique(joined(keys)), size)
    ends = np.where(np.roll(starts, -1) > 0, np.roll(starts, -1), size)
    return (terms, starts, ends) if (ends - starts)[(starts > 0) & (ends < size)].sum() <= budget else None


def _table(posterior: Posterior, count: int, size: int, parts: list[Sums]) -> Ints:
    """The parts are added at their place, at all from there on, and at all up to there."""
    graph = posterior.graph
    unknown = np.unique(joined(each.slots[~graph.is_constant(each.slots)] for each in parts))

    def spread(direct: Floats, onward: Floats, backward: Floats) -> Floats:
        return direct + onward.cumsum(axis=1) + backward[:, ::-1].cumsum(axis=1)[:, ::-1]

    def gathered(sums: Sums, weights: Floats) -> Floats:
        return np.bincount(sums.targets, weights, count * size).astype(float).reshape(count, size)

    fixed = [graph.is_constant(each.slots) for each in parts]
    constants = spread(
        *(
            gathered(each, np.where(known, each.weights * graph.value[each.slots], 0))
            for each, known in zip(parts, fixed, strict=True)
        )
    )
    parents = posterior.parents(unknown)
    # A weight of zero must not meet a slot that can be infinite.
    finite = not (
        graph.whole[parents].any()
        or posterior.among(parents, posterior.rough).any()
        or posterior.is_walled(parents)
    )
    if 0 < len(unknown) <= FEW_SLOTS and finite:
        weights = [
            spread(*(gathered(each, each.weights * (each.slots == slot)) for each in parts))
            for slot in unknown
        ]
        return (
            dot(Value(graph, numbers=np.stack(weights, axis=-1)), Value(graph, unknown)) + constants
        ).slots
    direct, onward, backward = (
        Value(
            graph, slots_of(graph, Sums(each.count, each.targets, each.weights * ~known, each.slots))
        ).reshape(count, size)
        for each, known in zip(parts, fixed, strict=True)
    )
    backward = apply_to_rows(RUNNING_SUM, backward[:, ::-1])[:, ::-1]
    return (direct + constants + apply_to_rows(RUNNING_SUM, onward) + backward).slots


def summed_thresholds(posterior: Posterior, free: Ints) -> Stage | None:
    """For nodes with equally many values. None unless they are independent, and mostly compared."""
    graph, size = posterior.graph, int(posterior.graph.sizes(free)[0])
    owner = owners(graph, posterior.order, free[:, None]).astype(np.int64)
    terms = posterior.terms[owner[posterior.terms.slots] != NONE]
    merged = Sums.of_all(terms.weights, terms.slots).merged()
    if (owner[merged.slots] == SHARED).any() or not (
        found := _pieces(posterior, free, size, merged.slots, owner)
    ):
        return None
    which, starts, ends = found
    nodes, weights = owner[merged.slots[which]], merged.weights[which]
    slots = substituted(
        graph, owner != NONE, merged.slots[which], free[nodes], graph.low[free[nodes]] + starts
    )
    piece, places = expanded(starts, (ends - starts) * ((starts > 0) & (ends < size)))
    onward, backward = np.flatnonzero((starts > 0) & (ends == size)), np.flatnonzero(starts == 0)
    parts = [
        Sums(len(free) * size, nodes[chosen] * size + at, weights[chosen], slots[chosen])
        for chosen, at in ((piece, places), (onward, starts[onward]), (backward, ends[backward] - 1))
    ]
    paths = one_layer(_table(posterior, len(free), size, parts), free, graph.low[free])
    terms = summed_terms(paths.log_sums(graph), np.ones(len(free)), posterior.network.nodes_of(free))
    return Stage(free, terms, path_draws(graph, [paths]))
