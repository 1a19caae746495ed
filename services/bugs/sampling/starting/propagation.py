"""Finds values at which the data are possible, by propagating their constraints.

Each open node has a range. An end of it is shaved off wherever interval arithmetic shows that some term
could not be finite there, and its neighbours are then looked at again (arc consistency; Mackworth
1977). The nodes are then fixed, parents first, each as near to its drawn value as its range allows.
"""

import math

import numpy as np

from services.bugs.graph.graph import NONE, expanded
from services.bugs.graph.walks import ancestors, marked
from services.bugs.operations.arithmetic import SUPPORTED, VALID
from services.bugs.operations.transcendental import LOG
from services.bugs.sampling.marginal.expressions import Expressions
from services.bugs.sampling.marginal.ordering import parents_first, scopes_of
from services.bugs.sampling.marginal.store import Store
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.starting.intervals import interval, rule_for
from services.compiled.frames import Floats, Ints, Routine, Saved
from services.compiled.jit import compiled

FAR = 1e12  # stands for an infinite end
HALVINGS, LONG_ROW = 100, 64
WORK_PER_SLOT, ALLOWANCE = 400, 1_000_000


class Propagate(Routine):
    store: Expressions  # its `lows` and `highs` are the ranges
    rules: Ints
    proven_lows: Floats
    proven_highs: Floats
    budget: int
    # The computed slots, parents first; and each slot's readers, as positions among those.
    length: int
    order: Ints
    reader_starts: Ints
    readers: Ints
    is_term: Ints
    heap: Ints
    queued: Ints
    changes: Saved[int] = 0  # since the last that was kept
    changed: Ints
    old_lows: Floats
    old_highs: Floats
    # The open nodes, and those that share a term with each.
    count: int
    nodes: Ints
    whole: Ints
    values: Floats
    neighbour_starts: Ints
    neighbours: Ints
    waiting: Saved[int] = 0
    agenda: Ints
    on_agenda: Ints

    def run(self) -> float:
        store, limit = self.store, self.store.work + self.budget
        for position in range(self.length):
            store.lows[self.order[position]], store.highs[self.order[position]] = _range_of(self, position)
        for node in range(self.count):
            _look_again(self, node)
        for node in range(self.count):
            while self.waiting and store.work < limit:
                self.waiting -= 1
                other = self.agenda[self.waiting]
                _shave(self, other)
                self.on_agenda[other] = 0
            if store.work >= limit:
                break
            _fix(self, node)
        return 0.0


@compiled
def _range_of(self: Propagate, position: int) -> tuple[float, float]:
    slot = self.order[position]
    low, high = interval(self.store, slot, self.rules[self.store.kinds[slot]])
    return low if low == low else self.proven_lows[slot], high if high == high else self.proven_highs[slot]


@compiled
def _change(self: Propagate, slot: int, low: float, high: float, size: int) -> int:
    """Sets a range, and puts the slot's readers on the heap. Returns the heap's new size."""
    store, heap, at = self.store, self.heap, self.changes
    self.changed[at], self.old_lows[at], self.old_highs[at] = slot, store.lows[slot], store.highs[slot]
    store.lows[slot], store.highs[slot], self.changes = low, high, at + 1
    for link in range(self.reader_starts[slot], self.reader_starts[slot + 1]):
        reader = self.readers[link]
        if not self.queued[reader]:
            self.queued[reader], size = 1, size + 1
            at = size
            while at > 1 and heap[at >> 1] > reader:
                heap[at], at = heap[at >> 1], at >> 1
            heap[at] = reader
    return size


@compiled
def _narrow(self: Propagate, node: int, low: float, high: float, keep: bool) -> bool:
    """Whether every term could still be finite with the node in this range."""
    store, heap, possible = self.store, self.heap, True
    self.changes = 0
    size = _change(self, self.nodes[node], low, high, 0)
    while size:
        position, last, at = heap[1], heap[size], 1
        self.queued[position], size = 0, size - 1
        while 2 * at <= size:
            child = 2 * at + (2 * at < size and heap[2 * at + 1] < heap[2 * at])
            if heap[child] >= last:
                break
            heap[at], at = heap[child], child
        heap[at] = last
        store.work += 1
        if possible or keep:
            slot = self.order[position]
            least, most = _range_of(self, position)
            if least != store.lows[slot] or most != store.highs[slot]:
                possible &= not (self.is_term[slot] and (most == -math.inf or least == math.inf))
                size = _change(self, slot, least, most, size)
    for at in range(0 if keep else self.changes):
        store.lows[self.changed[at]], store.highs[self.changed[at]] = self.old_lows[at], self.old_highs[at]
    return possible


@compiled
def _look_again(self: Propagate, node: int) -> None:
    if self.whole[node] and not self.on_agenda[node]:
        self.agenda[self.waiting], self.on_agenda[node] = node, 1
        self.waiting += 1


@compiled
def _keep(self: Propagate, node: int, low: float, high: float) -> None:
    if low != self.store.lows[self.nodes[node]] or high != self.store.highs[self.nodes[node]]:
        _narrow(self, node, low, high, True)
        for link in range(self.neighbour_starts[node], self.neighbour_starts[node + 1]):
            _look_again(self, self.neighbours[link])


@compiled
def _shaved_end(self: Propagate, node: int, end: float, other: float) -> float:
    """The nearest value to `end` that is not ruled out together with all between them."""
    if _narrow(self, node, end, end, False):
        return end
    out, kept = end, other
    for _ in range(HALVINGS):
        middle = math.sinh((math.asinh(out) + math.asinh(kept)) / 2)
        if self.whole[node]:
            middle = min(max(np.floor(middle), min(out, kept) + 1), max(out, kept) - 1)
        if abs(out - kept) <= (1 if self.whole[node] else 1e-12 * abs(kept)):
            break
        out, kept = (
            (out, middle)
            if _narrow(self, node, min(end, middle), max(end, middle), False)
            else (middle, kept)
        )
    return kept


@compiled
def _shave(self: Propagate, node: int) -> None:
    low, high = self.store.lows[self.nodes[node]], self.store.highs[self.nodes[node]]
    if low < high:
        low = _shaved_end(self, node, low, high)
        _keep(self, node, low, _shaved_end(self, node, high, low))


@compiled
def _fix(self: Propagate, node: int) -> None:
    slot, value = self.nodes[node], self.values[node]
    if not (self.whole[node] or _narrow(self, node, value, value, False)):
        _shave(self, node)
    low, high = self.store.lows[slot], self.store.highs[slot]
    margin = 0.0 if self.whole[node] or low < value < high else min((high - low) / 2, 0.1)
    value = min(max(value, low + margin), high - margin)
    if not _narrow(self, node, value, value, False):  # a hole in the range
        for way in (high, low):
            found = _shaved_end(self, node, value, way)
            value = found if _narrow(self, node, found, found, False) else value
    self.values[node] = value
    _keep(self, node, value, value)


def _links(sources: Ints, targets: Ints, count: int) -> tuple[Ints, Ints]:
    """Where each source's targets start, and the targets."""
    starts = np.concatenate([[0], np.cumsum(np.bincount(sources, minlength=count))])
    return starts, targets[np.argsort(sources, kind="stable")]


class Propagation:
    """For a set of open nodes. The other coordinates stay as they are."""

    def __init__(self, posterior: Posterior, free: Ints) -> None:
        graph, terms = posterior.graph, np.unique(posterior.terms.slots)
        self._graph, self._nodes = graph, parents_first(graph, free)
        leaves = graph.place[posterior.order] != NONE
        self._leaves, order = posterior.order[leaves], posterior.order[~leaves]
        self._store = store = Store(graph, marked(graph, order), 16)
        # A long row would be redone for each of its nodes, so it keeps its first range if it can.
        constrained = marked(graph, ancestors(graph, order[graph.made_by(order, SUPPORTED, VALID, LOG)]))
        followed = (graph.operand_count[order] <= LONG_ROW) | constrained[order]
        readers, places = expanded(graph.first_operand[order], graph.operand_count[order] * followed)
        reader_starts, readers = _links(graph.operands[places], readers, graph.size)
        scopes, count = scopes_of(graph, order, self._nodes, terms), len(free)
        widths = np.bincount(scopes.slots, minlength=len(terms))
        pair, other = expanded((np.cumsum(widths) - widths)[scopes.slots], widths[scopes.slots])
        neighbour_starts, neighbours = _links(
            *np.divmod(np.unique(scopes.leaves[pair] * count + scopes.leaves[other]), count), count
        )
        self._routine = Propagate(
            store=store.frame,
            rules=np.array([rule_for(operation, kind) for kind, operation in enumerate(store.operations)]),
            proven_lows=graph.low[: graph.size].copy(),
            proven_highs=graph.high[: graph.size].copy(),
            budget=ALLOWANCE + WORK_PER_SLOT * len(order),
            length=len(order),
            order=order,
            reader_starts=reader_starts,
            readers=readers,
            is_term=marked(graph, terms).astype(np.int64),
            heap=np.zeros(len(order) + 2, np.int64),
            queued=np.zeros(len(order), np.int64),
            changed=np.empty(len(order) + 1, np.int64),
            old_lows=np.empty(len(order) + 1),
            old_highs=np.empty(len(order) + 1),
            count=count,
            nodes=self._nodes,
            whole=graph.whole[self._nodes].astype(np.int64),
            values=np.empty(count),
            neighbour_starts=neighbour_starts,
            neighbours=neighbours,
            agenda=np.empty(count, np.int64),
            on_agenda=np.zeros(count, np.int64),
        )

    def __call__(self, values: Floats) -> None:
        """Moves the open nodes in a chain's values. Some terms may be left broken."""
        graph, routine, ranges, nodes = self._graph, self._routine, self._store.frame, self._nodes
        ranges.lows[self._leaves] = ranges.highs[self._leaves] = values[graph.place[self._leaves]]
        ranges.lows[nodes], ranges.highs[nodes] = (
            np.maximum(graph.low[nodes], -FAR),
            np.minimum(graph.high[nodes], FAR),
        )
        routine.values[:], routine.on_agenda[:], routine.waiting = values[graph.place[nodes]], 0, 0
        routine()
        values[graph.place[nodes]] = routine.values
