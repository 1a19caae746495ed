"""Unfolds each component of discrete nodes into a trellis, a layer for each node.

A state is whatever later terms need of the nodes so far, partially evaluated, so histories that
leave the same future merge. An edge gives the layer's node a value, and carries the terms that this
completes. Edges that the data rule out are dropped, and then all that leads only to them.
"""

import math

from services.bugs.graph.graph import NONE
from services.bugs.sampling.marginal.expressions import (
    COMBINATION,
    NUMBER,
    Expressions,
    assign,
    evaluate,
    intern,
    number,
    operand,
)
from services.compiled.frames import Floats, Ints, Routine, Saved
from services.compiled.jit import compiled
from services.compiled.lowering import shifted

STATE = COMBINATION - 1
UNFOLDED, TOO_LARGE, IMPOSSIBLE = range(3)


class FindLayers(Routine):
    """A slot is known from the layer of its last node, and is needed until that of its last reader."""

    count: int
    order: Ints
    firsts: Ints
    counts: Ints
    operands: Ints
    layers: Ints
    needed_until: Ints

    def run(self) -> float:
        for i in range(self.count):
            row, layer = shifted(self.operands, self.firsts[i]), NONE
            for column in range(self.counts[i]):
                layer = max(layer, self.layers[row[column]])
            self.layers[self.order[i]] = layer
            for column in range(self.counts[i]):
                self.needed_until[row[column]] = max(self.needed_until[row[column]], layer)
        return 0.0


class Unfold(Routine):
    """Unfolds the layers from `first` up to `end`, and says how that went."""

    expressions: Expressions
    first: Saved[int] = 0
    end: Saved[int] = 0
    budget: Saved[int] = 0
    # By layer:
    nodes: Ints
    lows: Floats
    sizes: Ints
    term_starts: Ints
    carried_starts: Ints
    edge_starts: Ints
    state_starts: Ints  # of the states that each layer leads to
    # By term, and by slot that is needed after its own layer:
    terms: Ints
    weights: Floats
    carried: Ints
    needed_until: Ints
    before: Ints
    after: Ints
    row: Ints
    # By state and by edge, for the component in hand. An edge has a row of `cells`, one for each term.
    room: int
    states: Ints
    alive: Ints
    origins: Ints
    destinations: Ints
    choices: Ints
    cell_starts: Ints
    cells: Ints
    numbers: Ints  # of each state's reference

    def run(self) -> float:
        store, first, end = self.expressions, self.first, self.end
        limit, carrying = store.work + self.budget, 0
        self.state_starts[first], self.edge_starts[first], self.cell_starts[0] = 1, 0, 0
        for layer in range(first, end):
            onward = 0
            for i in range(carrying):
                self.after[onward] = self.before[i]
                onward += self.needed_until[self.before[i]] > layer
            for i in range(self.carried_starts[layer], self.carried_starts[layer + 1]):
                self.after[onward], onward = self.carried[i], onward + 1
            self.state_starts[layer + 1] = self.state_starts[layer]
            self.edge_starts[layer + 1] = self.edge_starts[layer]
            for state in range(
                self.state_starts[layer - 1] if layer > first else 0, self.state_starts[layer]
            ):
                for choice in range(self.sizes[layer]):
                    store.epoch, store.variant = store.epoch + 1, choice
                    store.work += carrying + onward + 1
                    for i in range(carrying):
                        assign(store, self.before[i], operand(store, self.states[state], i))
                    assign(store, self.nodes[layer], number(store, self.lows[layer] + choice))
                    _add_edge(self, layer, state, choice, onward)
                    if store.full or store.work > limit:
                        return TOO_LARGE
            if self.state_starts[layer + 1] == self.state_starts[layer]:
                return IMPOSSIBLE
            for i in range(onward):
                self.before[i] = self.after[i]
            carrying = onward
        _mark_alive(self)
        return UNFOLDED


@compiled
def _add_edge(self: Unfold, layer: int, origin: int, choice: int, onward: int) -> None:
    store, edge, first_term = self.expressions, self.edge_starts[layer + 1], self.term_starts[layer]
    width, cells = self.term_starts[layer + 1] - first_term, shifted(self.cells, self.cell_starts[edge])
    if edge + 2 >= self.room or self.cell_starts[edge] + width >= 4 * self.room:
        store.full = 1
        return
    for i in range(width):
        cells[i] = found = evaluate(store, self.terms[first_term + i])
        if store.kinds[found] == NUMBER and not math.isfinite(store.values[found]):
            return
    for i in range(onward):
        self.row[i] = evaluate(store, self.after[i])
    reference = intern(store, STATE, self.row, onward)
    state, end = self.numbers[reference], self.state_starts[layer + 1]
    if not (self.state_starts[layer] <= state < end and self.states[state] == reference):
        state = self.numbers[reference] = end
        self.states[state], self.state_starts[layer + 1] = reference, end + 1
    self.origins[edge], self.destinations[edge], self.choices[edge] = origin, state, choice
    self.cell_starts[edge + 1], self.edge_starts[layer + 1] = self.cell_starts[edge] + width, edge + 1


@compiled
def _mark_alive(self: Unfold) -> None:
    finish = self.state_starts[self.end] - 1
    for state in range(finish + 1):
        self.alive[state] = state == finish
    for edge in range(self.edge_starts[self.end] - 1, -1, -1):
        self.alive[self.origins[edge]] |= self.alive[self.destinations[edge]]
