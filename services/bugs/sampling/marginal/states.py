"""Sums out nodes with few values: alone, in chains and in trees."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from services.bugs.graph.graph import NONE, Graph, Mask, groups
from services.bugs.graph.walks import dependents, joined
from services.bugs.operations import trellis
from services.bugs.sampling.marginal.ordering import Scopes, arranged, parents_first, scopes_of
from services.bugs.sampling.marginal.packing import Pack, Piece
from services.bugs.sampling.marginal.paths import Paths, path_draws
from services.bugs.sampling.marginal.stage import Stage, summed_terms
from services.bugs.sampling.marginal.store import Store, with_room
from services.bugs.sampling.marginal.unfolding import TOO_LARGE, UNFOLDED, FindLayers, Unfold
from services.bugs.sampling.posterior import Posterior
from services.bugs.tape.tape import Sums
from services.compiled.frames import Floats, Ints

# Unfolding a component may take this many passes over its own slots, and this much work besides.
PASSES, ALLOWANCE = 80, 20_000
MOST_ALLOWED = 3e6  # to one component: about 0.1 s
ATTEMPTS = 3


@dataclass(frozen=True)
class Ranges:
    """Nodes, each to be summed over `size` values from `low`."""

    free: Ints
    lows: Floats
    sizes: Ints

    def __getitem__(self, which: Mask | Ints) -> "Ranges":
        return Ranges(self.free[which], self.lows[which], self.sizes[which])


def _starts(keys: Ints, count: int) -> Ints:
    return np.concatenate([[0], np.cumsum(np.bincount(keys, minlength=count))])


def _merged_terms(posterior: Posterior, moving: Mask) -> Sums:
    terms = posterior.terms[moving[posterior.terms.slots]]
    return Sums.of_all(terms.weights, terms.slots).merged()


class _Layout:
    """Nodes in the order of their layers, with the terms and the carried slots of each."""

    def __init__(self, posterior: Posterior, nodes: Ranges, components: Ints, allowance: float) -> None:
        graph, count = posterior.graph, len(nodes.free)
        self.nodes, self.moving = nodes, posterior.changing_with(nodes.free)
        order = posterior.order[self.moving[posterior.order] & (graph.place[posterior.order] == NONE)]
        layers, self._needed_until = np.full((2, graph.size), NONE)
        layers[nodes.free], widths = np.arange(count), graph.operand_count[order].astype(np.int64)
        FindLayers(
            count=len(order),
            order=order,
            firsts=graph.first_operand[order],
            counts=widths,
            operands=graph.operands,
            layers=layers,
            needed_until=self._needed_until,
        )()
        terms, carried = (
            _merged_terms(posterior, self.moving),
            np.flatnonzero((self._needed_until > layers) & self.moving),
        )
        by_layer = np.argsort(layers[terms.slots], kind="stable")
        self._terms, self._weights = terms.slots[by_layer], terms.weights[by_layer]
        self._carried = carried[np.argsort(layers[carried], kind="stable")]
        self._term_starts, self._carried_starts = (
            _starts(layers[terms.slots], count),
            _starts(layers[carried], count),
        )
        self.components = np.cumsum(np.diff(components, prepend=components[0]) != 0)
        sizes = np.bincount(
            self.components[layers[order]], np.minimum(widths, 16) + 1, self.components[-1] + 1
        )
        shares = np.minimum(allowance * sizes / max(sizes.sum(), 1), MOST_ALLOWED)
        self._budgets = (PASSES * (sizes + np.bincount(self.components)) + shares).astype(np.int64)

    def packed(self, store: Store, all_or_none: bool) -> Pack:
        count, room, references = len(self.nodes.free), store.room, store.frame.capacity

        def scratch(*names: str, size: int = room) -> dict[str, Any]:
            return {name: np.empty(size, np.int64) for name in names}

        unfolded = Unfold(
            expressions=store.frame,
            nodes=self.nodes.free,
            lows=self.nodes.lows,
            sizes=self.nodes.sizes,
            term_starts=self._term_starts,
            carried_starts=self._carried_starts,
            terms=self._terms,
            weights=self._weights,
            carried=self._carried,
            needed_until=self._needed_until,
            room=room,
            numbers=np.zeros(references, np.int64),
            **scratch("edge_starts", "state_starts", size=count + 1),
            **scratch("before", "after", "row", size=len(self._carried) + 1),
            **scratch("states", "alive", "origins", "destinations", "choices", "cell_starts"),
            **scratch("cells", size=4 * room),
        )
        piece = Piece(
            **scratch("header", size=10 * (room + count) + trellis.HEADER),
            **scratch("tables", "layers", "table_references", size=6 * count),
            **scratch("states", "edges", "choices", "operands", size=4 * room),
        )
        pack = Pack(
            unfolded=unfolded,
            piece=piece,
            component_count=len(self._budgets),
            component_starts=_starts(self.components, 0),
            budgets=self._budgets,
            all_or_none=all_or_none,
            marks=np.zeros(references, np.int64),
            outcomes=np.full(len(self._budgets), TOO_LARGE),
            only_choices=np.full(count, NONE),
            rows=np.full(count, NONE),
            plain_weights=np.empty(room),
            **scratch("roles", size=len(self._terms)),
            **scratch("chosen", "ends", "renumbered", "entries", "table", "plain_references", "plain_layers"),
        )
        pack()
        return pack


def _stage(posterior: Posterior, layout: _Layout, store: Store, pack: Pack) -> Stage:
    graph, frame, nodes, plain = posterior.graph, store.frame, layout.nodes, slice(pack.plain_count)
    starts, found = np.flatnonzero(pack.rows != NONE), []
    for group in groups(frame.operands[frame.firsts[pack.rows[starts]]]):
        rows, first, which = np.unique(pack.rows[starts[group]], return_index=True, return_inverse=True)
        operands = frame.operands[frame.firsts[rows][:, None] + np.arange(frame.counts[rows[0]])]
        found.append((store.row(operands[0, 0]).copy(), operands[:, 1:], which, starts[group], first))
    slots = store.materialize(joined([pack.plain_references[plain], *(each[1] for each in found)]))
    parts, paths = (
        [(slots[pack.plain_references[plain]], pack.plain_weights[plain], pack.plain_layers[plain])],
        [],
    )
    for shape, operands, which, layers, first in found:
        members = nodes[layers[:, None] + np.arange(shape[trellis.NODES])]
        paths.append(Paths(shape, slots[operands], which, members.free, members.lows))
        parts.append((paths[-1].log_sums(graph), np.bincount(which).astype(float), layers[first]))
    new, weights, layers = map(np.concatenate, zip(*parts, strict=True))
    known = pack.only_choices != NONE
    return Stage(
        nodes.free[pack.outcomes[layout.components] == UNFOLDED],
        summed_terms(new, weights, posterior.network.nodes_of(nodes.free[layers])),
        path_draws(graph, paths, nodes.free[known], (nodes.lows + pack.only_choices)[known]),
        hard=any(each.shape[trellis.NODES] > 1 for each in paths),
    )


def behind_opaque(graph: Graph, order: Ints) -> Ints:
    """Those of these slots that partial evaluation cannot pass through."""
    opaque = [batch.operation.square_result or batch.shape is not None for batch in graph.batches]
    return order[
        np.array([*opaque, False])[np.maximum(graph.batch[order], -1)] & (graph.place[order] == NONE)
    ]


def _narrow(posterior: Posterior, nodes: Ranges) -> tuple[Ranges, Scopes]:
    """Without the nodes that meet too many others in one term."""
    graph = posterior.graph
    while True:
        moving = dependents(graph, posterior.order, nodes.free)
        order, slots = posterior.order[moving[posterior.order]], _merged_terms(posterior, moving).slots
        scopes = scopes_of(graph, order, nodes.free, slots)
        blocked = posterior.among(
            nodes.free, posterior.parents(joined([slots[scopes.wide], behind_opaque(graph, order)]))
        )
        if not blocked.any():
            return nodes, scopes
        nodes = nodes[~blocked]


def _hubs(posterior: Posterior, nodes: Ranges, scopes: Scopes, failed: Mask) -> Mask:
    """Of the nodes that could not be summed, those of the variable that does most to join the rest."""
    variables = np.array([id(family.variable) for family in posterior.network.families])
    first = np.array([np.argmax(variables == each) for each in variables])[
        posterior.network.families_of(nodes.free)
    ]
    neighbours = np.bincount(scopes.leaves, np.bincount(scopes.slots)[scopes.slots] - 1.0, len(failed))
    means = np.bincount(first[failed], neighbours[failed] + 1) / np.maximum(np.bincount(first[failed]), 1)
    return failed & (first == means.argmax())


def summed_states(
    posterior: Posterior, nodes: Ranges, allowance: float = ALLOWANCE, all_or_none: bool = False
) -> Stage | None:
    """Where a component is too large, its hubs stay in the chain and the rest is tried again."""
    graph, position = posterior.graph, np.full(posterior.graph.size, NONE)
    position[nodes.free] = np.arange(len(nodes.free))
    nodes = nodes[position[parents_first(graph, nodes.free)]]
    for attempt in range(1, ATTEMPTS + 1):
        nodes, scopes = _narrow(posterior, nodes)
        if not len(nodes.free):
            break
        order, components = arranged(scopes, nodes.sizes)
        layout = _Layout(posterior, nodes[order], components[order], allowance)
        packed = partial(layout.packed, all_or_none=all_or_none)
        store, pack = with_room(graph, layout.moving, packed, room=int(min(allowance / 64, 2**19)))
        failed = np.zeros(len(order), np.bool_)
        failed[order] = pack.outcomes[layout.components] != UNFOLDED
        if all_or_none and failed.any():
            break
        hubs = _hubs(posterior, nodes, scopes, failed) if failed.any() else failed
        if attempt == ATTEMPTS or (hubs == failed).all():
            return None if failed.all() else _stage(posterior, layout, store, pack)
        nodes = nodes[~hubs]
    return None
