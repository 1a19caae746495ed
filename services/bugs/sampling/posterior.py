"""The part of a network that the data inform, and what samplers ask about it."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from services.bugs.graph.algebra import dot
from services.bugs.graph.graph import NONE, Mask, groups
from services.bugs.graph.values import Value, times
from services.bugs.graph.walks import NOTHING, ancestors, dependents, free_ancestors, joined, marked
from services.bugs.network.families import Family
from services.bugs.network.network import Network
from services.bugs.network.terms import LIKELIHOOD, Terms
from services.bugs.operations.arithmetic import MULTIPLY, SUPPORTED, VALID
from services.bugs.sampling.exact.censoring import censored_times, integrated
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Ints

FEWEST_TO_FACTOR, MOST_FACTORS = 12, 32


def informative_nodes(network: Network) -> Mask:
    """Nodes that are observed or have an observed descendant."""
    graph, terms = network.graph, network.terms
    seen = [family.observed or family.censored for family in network.families]
    nodes = np.array(seen, np.bool_)[network.family_of_node]
    added = nodes.copy()
    while added.any():
        found = network.nodes_of(
            free_ancestors(graph, terms.slots[added[terms.nodes]], np.ones(graph.size, np.bool_))
        )
        added[:] = False
        added[found] = True
        added &= ~nodes
        nodes |= added
    return nodes


class Posterior:
    def __init__(self, network: Network) -> None:
        self.network, self.graph = network, network.graph
        self.informative = informative_nodes(network)
        self.joint = network.terms[self.informative[network.terms.nodes]]
        """The whole untempered density; `terms` leaves out its constants."""
        self.censored = censored_times(network, self.joint)
        if self.censored:
            self.joint = integrated(network, self.joint, self.censored)
            self.informative[joined(each.family.nodes[each.rows] for each in self.censored)] = False
        self.absorbed = np.zeros(len(self.informative), np.bool_)
        """Nodes whose own terms have gone into a sum over others."""
        self.latent = [family for family in network.families if family.free.size]
        self.simulated = joined(each.free[~self.informative[each.nodes]] for each in self.latent)
        """The coordinates with no data below them; `free` has those of the informative nodes."""
        self._use(self.joint[self.joint.slots != self.graph.one])

    def _use(self, terms: Terms) -> "Posterior":
        self.terms, self.order = terms, ancestors(self.graph, terms.slots)
        self.free = self.free_of(lambda family: True)
        vars(self).pop("rough", None)
        return self

    def tempered(self) -> "Posterior":
        """With the likelihood raised to the chain's temperature."""
        powers = np.where(self.terms.parts == LIKELIHOOD, self.graph.temperature, self.graph.one)
        return copy(self)._use(replace(self.terms, slots=times(self.graph, powers, self.terms.slots)))

    def without(self, free: Ints, sums: Terms) -> "Posterior":
        """With these nodes summed out. `sums` stand for all the terms that change with them."""
        result, moving = copy(self), self.changing_with(free)[self.joint.slots]
        result.informative, result.absorbed = self.informative.copy(), self.absorbed.copy()
        result.informative[self.network.nodes_of(free)], result.absorbed[self.joint.nodes[moving]] = (
            False,
            True,
        )
        kept, hidden = self.joint[~moving], self.informative & ~result.informative
        parts = np.where(hidden[kept.nodes], np.int8(LIKELIHOOD), kept.parts)
        result.joint = Terms.joined([replace(kept, parts=parts), sums])
        return result._use(result.joint[result.joint.slots != self.graph.one])

    def with_own_prior(self, free: Ints) -> Ints:
        """Those whose prior stands by itself, and can be drawn from or measured against."""
        return free[~self.absorbed[self.network.nodes_of(free)]]

    def free_of(self, wanted: Callable[[Family], Any]) -> Ints:
        """The coordinates of the informative nodes in some families."""
        return joined(each.free[self.informative[each.nodes]] for each in self.latent if wanted(each))

    def changing_with(self, free: Ints) -> Mask:
        return dependents(self.graph, self.order, free)

    def terms_with(self, free: Ints) -> Terms:
        return self.terms[self.changing_with(free)[self.terms.slots]]

    def terms_of(self, nodes: Ints) -> Terms:
        return self.terms[np.isin(self.terms.nodes, nodes)]

    def own_terms(self, free: Ints) -> Terms:
        """The prior terms of the nodes that these coordinates belong to."""
        return self.terms_of(self.network.nodes_of(free))

    def parents(self, slots: Ints) -> Ints:
        """The coordinates that these slots are computed from."""
        return free_ancestors(self.graph, slots)

    def among(self, slots: Ints, others: Ints) -> Mask:
        return marked(self.graph, others)[slots]

    @cached_property
    def rough(self) -> Ints:
        """Coordinates in which the density jumps."""
        graph, jumping = self.graph, [NOTHING]
        computed = self.order[graph.place[self.order] == NONE]
        has_jumps = np.array([batch.operation.jumps > 0 for batch in graph.batches], np.bool_)
        computed = computed[has_jumps[graph.batch[computed]]]
        for group in groups(graph.batch[computed]):
            batch = graph.batches[graph.batch[computed[group[0]]]]
            leading = computed[group][graph.operand_count[computed[group]] == batch.width]
            jumping.append(graph.rows(leading, batch.width)[:, : batch.operation.jumps].reshape(-1))
        return self.parents(np.concatenate(jumping))

    @cached_property
    def limits(self) -> Floats:
        """Two columns, by place in the state: the bounds that a scalar's coordinate is mapped between."""
        limits = np.tile([-np.inf, np.inf], (self.graph.state_size, 1))
        for family in self.latent:
            if family.limits is not None:
                limits[self.graph.place[family.free[:, 0]]] = family.limits
        return limits

    def is_walled(self, free: Ints) -> bool:
        """Whether these coordinates can break a requirement on a parameter or a support."""
        requirements = self.order[self.graph.made_by(self.order, VALID, SUPPORTED)]
        return bool(self.among(self.parents(requirements), free).any())

    def density(
        self, terms: Terms, varying: Ints, lanes: NDArray[np.int32] | None = None, gradient: bool = False
    ) -> Tape:
        """A tape of the terms' total; or of each lane's, given the lane of each term."""
        if lanes is None:
            sums = Sums.of_all(terms.weights, terms.slots)
        else:
            sums = Sums(len(varying), lanes.astype(np.int64), terms.weights, terms.slots)
        return Tape(self.graph, self.factored(sums), varying, gradient)

    def factored(self, sums: Sums) -> Sums:
        """A precision times each of many squares becomes the precision times their sum."""
        graph, sums = self.graph, sums.merged()
        products = np.flatnonzero(graph.made_by(sums.slots, MULTIPLY))
        factors = graph.rows(sums.slots[products], 2)
        keys = sums.targets[products] * 2**32 + factors[:, 0]
        distinct, counts = np.unique(keys, return_counts=True)
        slots, weights = sums.slots.copy(), sums.weights.copy()
        for key in distinct[counts >= FEWEST_TO_FACTOR][:MOST_FACTORS]:
            entries, (common, others) = products[keys == key], factors[keys == key].T
            inner = dot(Value(graph, numbers=weights[entries][None]), Value(graph, others[None]))
            weights[entries] = 0
            slots[entries[0]], weights[entries[0]] = (Value(graph, common[:1]) * inner).slots[0], 1
        return Sums(sums.count, sums.targets, weights, slots)
