"""Which discrete nodes share terms, and an order that keeps few of them in play at once."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from services.bugs.graph.graph import NONE, Graph, expanded
from services.bugs.graph.walks import ancestors, marked
from services.compiled.frames import Floats, Ints, Routine
from services.compiled.jit import compiled
from services.compiled.lowering import shifted

WIDEST = 48  # leaves behind one slot
WIDE = -2
CANDIDATES = 12
UNREADY = 0.4  # added to a log size, for a node that should wait for a neighbour higher in the program


class FindScopes(Routine):
    """A scope is a place in `pool`, which holds its size and then its members, ascending."""

    count: int
    order: Ints
    firsts: Ints
    counts: Ints
    operands: Ints
    scopes: Ints
    pool: Ints
    used: int

    def run(self) -> float:
        pool, used = self.pool, self.used
        for i in range(self.count):
            scope = NONE
            for column in range(self.counts[i]):
                other = self.scopes[self.operands[self.firsts[i] + column]]
                if other in (NONE, scope):
                    continue
                if scope == NONE or other == WIDE:
                    scope = other
                else:
                    size = _unite(shifted(pool, scope), shifted(pool, other), shifted(pool, used))
                    if size > WIDEST:
                        scope = WIDE
                    elif size == pool[other]:
                        scope = other
                    elif size > pool[scope]:
                        scope, used = used, used + size + 1
                if scope == WIDE:
                    break
            self.scopes[self.order[i]] = scope
        return 0.0


@compiled
def _unite(left: Ints, right: Ints, union: Ints) -> int:
    i, j, size = 1, 1, 0
    while i <= left[0] or j <= right[0]:
        a, b = left[i] if i <= left[0] else 2**62, right[j] if j <= right[0] else 2**62
        size, i, j = size + 1, i + (a <= b), j + (b <= a)
        union[size] = min(a, b)
    union[0] = size
    return size


@dataclass(frozen=True)
class Scopes:
    """Pairs of a slot and a leaf behind it, both as positions in what was asked about."""

    slots: Ints
    leaves: Ints
    wide: Ints
    """Slots with too many leaves to list."""


def scopes_of(graph: Graph, order: Ints, leaves: Ints, slots: Ints) -> Scopes:
    """`order` has all that lies between the leaves and the slots, parents first."""
    order = order[~marked(graph, leaves)[order] & (graph.place[order] == NONE)]
    scopes, counts = np.full(graph.size, NONE), graph.operand_count[order].astype(np.int64)
    pool = np.empty(
        2 * len(leaves) + (WIDEST + 1) * (int(np.minimum(counts - 1, WIDEST).sum()) + 2), np.int64
    )
    scopes[leaves], pool[: 2 * len(leaves)] = 2 * np.arange(len(leaves)), 1
    pool[1 : 2 * len(leaves) : 2] = np.arange(len(leaves))
    FindScopes(
        count=len(order),
        order=order,
        firsts=graph.first_operand[order],
        counts=counts,
        operands=graph.operands,
        scopes=scopes,
        pool=pool,
        used=2 * len(leaves),
    )()
    listed = np.flatnonzero(scopes[slots] >= 0)
    which, positions = expanded(scopes[slots[listed]] + 1, pool[scopes[slots[listed]]])
    return Scopes(listed[which], pool[positions], np.flatnonzero(scopes[slots] == WIDE))


class Arrange(Routine):
    """Greedily takes, of the nodes met lately, the one that leaves the fewest joint values in play."""

    count: int
    by_component: Ints
    log_sizes: Floats
    node_starts: Ints
    factors: Ints
    factor_starts: Ints
    members: Ints
    waiting: Ints  # members of each factor yet to be placed
    unfinished: Ints  # factors of each node that have such members
    placed: Ints
    stack: Ints
    order: Ints

    def run(self) -> float:
        top, restart, stack = 0, 0, self.stack
        for position in range(self.count):
            best, lowest, seen, bottom = NONE, math.inf, 0, top
            while bottom and seen < CANDIDATES:
                bottom -= 1
                seen += not self.placed[stack[bottom]]
            for entry in range(bottom, top):
                node = stack[entry]
                if not self.placed[node]:
                    growth = _growth(self, node)
                    if growth <= lowest + 1e-9:
                        best, lowest = node, growth
                    stack[bottom], bottom = node, bottom + 1
            top = bottom
            while best == NONE:
                best, restart = (
                    NONE if self.placed[self.by_component[restart]] else self.by_component[restart],
                    restart + 1,
                )
            self.order[position], self.placed[best] = best, 1
            for link in range(self.node_starts[best + 1] - 1, self.node_starts[best] - 1, -1):
                factor = self.factors[link]
                self.waiting[factor] -= 1
                for entry in range(self.factor_starts[factor + 1] - 1, self.factor_starts[factor] - 1, -1):
                    self.unfinished[self.members[entry]] -= self.waiting[factor] == 0
                    stack[top], top = self.members[entry], top + (not self.placed[self.members[entry]])
        return 0.0


@compiled
def _growth(self: Arrange, node: int) -> float:
    growth, unready = self.log_sizes[node], False
    for change in (-1, 1):  # finish its factors, and then take that back
        for link in range(self.node_starts[node], self.node_starts[node + 1]):
            factor = self.factors[link]
            for entry in range(self.factor_starts[factor], self.factor_starts[factor + 1]):
                member = self.members[entry]
                unready |= member < node and not self.placed[member]
                if self.waiting[factor] == 1:
                    self.unfinished[member] += change
                    growth -= self.log_sizes[member] if self.unfinished[member] == 0 else 0.0
    return growth + UNREADY * unready


def parents_first(graph: Graph, nodes: Ints) -> Ints:
    found = ancestors(graph, nodes, np.ones(graph.size, np.bool_))
    return found[marked(graph, nodes)[found]]


def arranged(scopes: Scopes, sizes: Ints) -> tuple[Ints, Ints]:
    """For nodes that are numbered parents first: their order, and each one's component."""
    count = len(sizes)
    shared = np.bincount(scopes.slots)[scopes.slots] > 1
    if not shared.any():
        return np.arange(count), np.arange(count)
    factors, members = np.unique(scopes.slots[shared], return_inverse=True)[1], scopes.leaves[shared]
    # Factors with the same members would only crowd the candidates, so one of each is kept.
    marks = np.zeros(factors[-1] + 1, np.int64)
    np.add.at(marks, factors, np.random.default_rng(0).integers(2**62, size=count)[members])
    kept = np.isin(factors, np.unique(marks, return_index=True)[1])
    factors, members = np.unique(factors[kept], return_inverse=True)[1], members[kept]
    widths, by_node = np.bincount(factors), np.lexsort((factors, members))
    factor_starts, degrees = np.concatenate([[0], np.cumsum(widths)]), np.bincount(members, minlength=count)
    links = coo_array(
        (np.ones(len(members), np.int8), (members, members[factor_starts[factors]])), (count, count)
    )
    components, order = (
        connected_components(links, directed=False)[1].astype(np.int64),
        np.empty(count, np.int64),
    )
    # Each component begins at an end: a node with no neighbour above it, and as few as may be below.
    has_parent = np.bincount(members, members > members[factor_starts[factors]], count) > 0
    neighbours = np.bincount(members, widths[factors] - 1.0, count)
    Arrange(
        count=count,
        by_component=np.lexsort((neighbours, has_parent, components)),
        log_sizes=np.log(np.maximum(sizes, 1.01)),
        node_starts=np.concatenate([[0], np.cumsum(degrees)]),
        factors=factors[by_node],
        factor_starts=factor_starts,
        members=members,
        waiting=widths,
        unfinished=degrees,
        placed=np.zeros(count, np.int64),
        stack=np.empty(int(widths @ widths) + 1, np.int64),
        order=order,
    )()
    return order, components
