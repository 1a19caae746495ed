"""Cuts an unfolded component wherever it narrows to one state, and packs each piece as a row.

A piece with one path is no sum at all: its node has one possible value, and its terms stay plain.
So does any term that is the same along every edge of its layer. Identical pieces get one row.
"""

from services.bugs.graph.graph import NONE
from services.bugs.operations import trellis
from services.bugs.sampling.marginal.expressions import add_term, begin_combination, end_combination, intern
from services.bugs.sampling.marginal.unfolding import STATE, UNFOLDED, Unfold
from services.compiled.frames import Floats, Frame, Ints, Routine, Saved
from services.compiled.jit import compiled
from services.compiled.lowering import call, shifted

TABLE, SHAPE, ROW = STATE - 1, STATE - 2, STATE - 3
ON_EDGE, ON_STATE, PLAIN = range(3)
LAYERS_PER_SCALING = 8
FAILURES_TO_GIVE_UP = 8  # beyond the number of successes


class Piece(Frame):
    """The lists of a shape, as `operations.trellis` describes them, and the row's operands."""

    header: Ints
    tables: Ints
    layers: Ints
    states: Ints
    edges: Ints
    choices: Ints
    width: Saved[int] = 0
    operands: Ints
    table_references: Ints


class Pack(Routine):
    unfolded: Unfold
    piece: Piece
    component_count: int
    component_starts: Ints
    budgets: Ints
    all_or_none: int
    # Scratch:
    chosen: Ints  # the layer's edges that are alive, by destination
    ends: Ints
    renumbered: Ints
    roles: Ints
    entries: Ints
    table: Ints
    marks: Ints  # by reference: its position in `table`, or in `table_references`
    # Results:
    outcomes: Ints
    only_choices: Ints  # by layer, or NONE
    rows: Ints  # at the first layer of each piece
    plain_count: Saved[int] = 0
    plain_references: Ints
    plain_weights: Floats
    plain_layers: Ints

    def run(self) -> float:
        unfolded, patience = self.unfolded, FAILURES_TO_GIVE_UP
        for component in range(self.component_count):
            unfolded.first, unfolded.end = (
                self.component_starts[component],
                self.component_starts[component + 1],
            )
            unfolded.budget = self.budgets[component]
            self.outcomes[component] = outcome = int(call(unfolded))
            if outcome == UNFOLDED:
                _pack_component(self)
            patience += 1 if outcome == UNFOLDED else -1
            if unfolded.expressions.full or not patience or (self.all_or_none and outcome != UNFOLDED):
                break
        return 0.0


@compiled
def _choose_edges(self: Pack, layer: int) -> tuple[int, int]:
    """Returns how many edges and states of the layer are alive."""
    unfolded, count, states = self.unfolded, 0, 0
    for state in range(unfolded.state_starts[layer], unfolded.state_starts[layer + 1]):
        self.ends[state] = 0
    for edge in range(unfolded.edge_starts[layer], unfolded.edge_starts[layer + 1]):
        self.ends[unfolded.destinations[edge]] += 1
    for state in range(unfolded.state_starts[layer], unfolded.state_starts[layer + 1]):
        self.ends[state], count = count, count + self.ends[state] * unfolded.alive[state]
        states += unfolded.alive[state]
    for edge in range(unfolded.edge_starts[layer], unfolded.edge_starts[layer + 1]):
        state = unfolded.destinations[edge]
        if unfolded.alive[state]:
            self.chosen[self.ends[state]] = edge
            self.ends[state] += 1
    return count, states


@compiled
def _assign_roles(self: Pack, layer: int, count: int, states: int) -> bool:
    """Whether some terms go on the states: an observation is then weighed once, not along every edge."""
    unfolded, some = self.unfolded, False
    for term in range(unfolded.term_starts[layer + 1] - unfolded.term_starts[layer]):
        role = PLAIN
        for i in range(1, count):
            edge, other = self.chosen[i], self.chosen[i - 1]
            if (
                unfolded.cells[unfolded.cell_starts[edge] + term]
                != unfolded.cells[unfolded.cell_starts[other] + term]
            ):
                apart = unfolded.destinations[edge] != unfolded.destinations[other] and count >= 2 * states
                role = min(role, ON_STATE if apart else ON_EDGE)
        self.roles[term], some = role, some or role == ON_STATE
    return some


@compiled
def _combine(self: Pack, layer: int, edge: int, role: int) -> None:
    unfolded, first = self.unfolded, self.unfolded.term_starts[layer]
    unfolded.expressions.variant = unfolded.choices[edge]
    begin_combination(unfolded.expressions)
    for term in range(unfolded.term_starts[layer + 1] - first):
        if self.roles[term] == role:
            reference = unfolded.cells[unfolded.cell_starts[edge] + term]
            add_term(unfolded.expressions, reference, unfolded.weights[first + term])


@compiled
def _keep_plain(self: Pack, layer: int) -> None:
    store = self.unfolded.expressions
    _combine(self, layer, self.chosen[0], PLAIN)
    if self.plain_count + store.parts >= self.unfolded.room:
        store.full = 1
        return
    store.part_references[store.parts], store.part_weights[store.parts] = store.one, store.constant_part
    for part in range(store.parts + 1):
        at = self.plain_count
        self.plain_references[at], self.plain_weights[at] = (
            store.part_references[part],
            store.part_weights[part],
        )
        self.plain_layers[at] = layer
        self.plain_count += store.part_weights[part] != 0


@compiled
def _place_table(self: Pack, count: int) -> None:
    """Turns the references in `entries` into operands of the piece."""
    piece, size = self.piece, 0
    for i in range(count):
        reference, position = self.entries[i], self.marks[self.entries[i]]
        if not (position < size and self.table[position] == reference):
            position = self.marks[reference] = size
            self.table[size], size = reference, size + 1
        self.entries[i] = position
    reference = intern(self.unfolded.expressions, TABLE, self.table, size)
    table, tables = self.marks[reference], piece.header[trellis.TABLES]
    if not (table < tables and piece.table_references[table] == reference):
        table = self.marks[reference] = tables
        for i in range(size):
            piece.operands[1 + piece.width + i] = self.table[i]
        piece.width += size
        piece.tables[2 * table], piece.tables[2 * table + 1] = piece.width, 0
        piece.table_references[table], piece.header[trellis.TABLES] = reference, tables + 1
    piece.tables[2 * table + 1] += 1
    for i in range(count):
        self.entries[i] += piece.tables[2 * table] - size


@compiled
def _add_edge(piece: Piece, origin: int, column: int, choice: int, opens_state: bool) -> None:
    header, edge = piece.header, piece.header[trellis.EDGES]
    piece.edges[2 * edge], piece.edges[2 * edge + 1], piece.choices[edge] = origin, column, choice
    header[trellis.EDGES] += 1
    header[trellis.STATES] += opens_state
    piece.states[header[trellis.STATES] - 1] = edge + 1


@compiled
def _close_layer(piece: Piece, mode: int, node: int) -> None:
    layer = shifted(piece.layers, 3 * piece.header[trellis.LAYERS])
    layer[0], layer[1], layer[2] = piece.header[trellis.STATES], mode, node
    piece.header[trellis.LAYERS] += 1
    piece.header[trellis.SCALINGS] += mode == trellis.SCALED


@compiled
def _add_layers(self: Pack, layer: int, count: int, states: int, weighs_states: bool) -> None:
    unfolded, piece, header = self.unfolded, self.piece, self.piece.header
    for i in range(count):
        _combine(self, layer, self.chosen[i], ON_EDGE)
        self.entries[i] = end_combination(unfolded.expressions)
    _place_table(self, count)
    for i in range(count):
        edge, state = self.chosen[i], unfolded.destinations[self.chosen[i]]
        opens = i == 0 or state != unfolded.destinations[self.chosen[i - 1]]
        _add_edge(
            piece, self.renumbered[unfolded.origins[edge]], self.entries[i], unfolded.choices[edge], opens
        )
        self.renumbered[state] = header[trellis.STATES] - 1 + states * weighs_states
    header[trellis.NODES] += 1
    scaled = states == 1 or header[trellis.NODES] % LAYERS_PER_SCALING == 0
    _close_layer(piece, trellis.SCALED if scaled else trellis.CHECKED, header[trellis.NODES] - 1)
    if weighs_states:
        weighed = 0
        for state in range(unfolded.state_starts[layer], unfolded.state_starts[layer + 1]):
            if unfolded.alive[state]:
                _combine(self, layer, self.chosen[self.ends[state] - 1], ON_STATE)
                self.entries[weighed], weighed = end_combination(unfolded.expressions), weighed + 1
        _place_table(self, states)
        for i in range(states):
            _add_edge(piece, header[trellis.STATES] - states, self.entries[i], 0, True)
        _close_layer(piece, trellis.UNCHECKED, NONE)


@compiled
def _append(shape: Ints, length: int, values: Ints, count: int) -> int:
    for i in range(count):
        shape[length + i] = values[i]
    return length + count


@compiled
def _finished_row(self: Pack) -> int:
    """A row is its shape's reference, and then its operands."""
    piece, header, store = self.piece, self.piece.header, self.unfolded.expressions
    length = _append(header, trellis.HEADER, piece.tables, 2 * header[trellis.TABLES])
    length = _append(header, length, piece.layers, 3 * header[trellis.LAYERS])
    length = _append(header, length, piece.states, header[trellis.STATES])
    length = _append(header, length, piece.edges, 2 * header[trellis.EDGES])
    length = _append(header, length, piece.choices, header[trellis.EDGES])
    piece.operands[0] = intern(store, SHAPE, header, length)
    return intern(store, ROW, piece.operands, piece.width + 1)


@compiled
def _pack_component(self: Pack) -> None:
    unfolded, piece, start = self.unfolded, self.piece, NONE
    for layer in range(unfolded.first, unfolded.end):
        count, states = _choose_edges(self, layer)
        weighs_states = _assign_roles(self, layer, count, states)
        _keep_plain(self, layer)
        if start == NONE and count == 1:
            self.only_choices[layer] = unfolded.choices[self.chosen[0]]
            continue
        if start == NONE:
            for field in range(trellis.HEADER):
                piece.header[field] = field == trellis.STATES
            start, piece.width, piece.states[0] = layer, 0, 0
            self.renumbered[unfolded.origins[self.chosen[0]]] = 0
        _add_layers(self, layer, count, states, weighs_states)
        if states == 1:
            self.rows[start], start = _finished_row(self), NONE
