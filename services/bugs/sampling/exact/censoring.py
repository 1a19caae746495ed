"""Integrates out a time that is only known, through `dinterval`, to lie in an interval.

The pair then contributes the interval's probability, and the time is drawn afterwards. That mixes
far better than carrying the time, and gives the observation a likelihood that means something.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from services.bugs.distributions.base import Univariate
from services.bugs.distributions.observed_functions import Interval
from services.bugs.graph.graph import NONE, groups
from services.bugs.graph.values import Value
from services.bugs.graph.walks import ancestors, dependents, free_ancestors, joined, marked
from services.bugs.network.families import Family, unconstrained
from services.bugs.network.network import Network
from services.bugs.network.terms import LIKELIHOOD, Terms
from services.bugs.operations.arithmetic import VALID
from services.compiled.frames import Ints


@dataclass(frozen=True)
class Censored:
    """Rows of a family of times, the nodes that observe them, and their intervals."""

    family: Family
    rows: Ints
    observations: Ints
    above: Value | None
    up_to: Value | None

    @property
    def free(self) -> Ints:
        return self.family.free[self.rows, 0]

    @property
    def parameters(self) -> list[Value]:
        return [value[self.rows] for value in self.family.parameters_by_row]

    def log_masses(self) -> Terms:
        assert isinstance(self.family.distribution, Univariate)
        slots = self.family.distribution.log_mass(self.above, self.up_to, *self.parameters).slots
        return Terms(slots, np.ones(len(slots)), self.observations, np.full(len(slots), LIKELIHOOD, np.int8))

    def draws(self) -> Ints:
        """Slots that give new coordinates for the times."""
        assert isinstance(self.family.distribution, Univariate) and self.family.limits is not None
        times = self.family.distribution.draw_between(self.above, self.up_to, *self.parameters)
        return unconstrained(times, *self.family.limits[self.rows].T).slots


def _candidates(network: Network, seen: Family) -> Iterator[Censored]:
    assert isinstance(seen.distribution, Interval)
    times, cuts = seen.parameters_by_row
    for family in network.families:
        has_tails = isinstance(family.distribution, Univariate) and family.distribution.proper
        if family.limits is None or family.restricted or not has_tails:
            continue
        row_of = np.full(network.graph.size, NONE)
        row_of[family.value.slots] = np.arange(len(family))
        found = np.flatnonzero(row_of[times.slots] != NONE)
        above, up_to = seen.distribution.edges(seen.value[found], cuts[found])
        has_lower, has_upper = above.high > -np.inf, up_to.low < np.inf
        for alike in groups(2 * has_lower + has_upper):
            bounds = (
                edge[alike] if has[alike[0]] else None
                for edge, has in ((above, has_lower), (up_to, has_upper))
            )
            part = Censored(family, row_of[times.slots[found[alike]]], seen.nodes[found[alike]], *bounds)
            if (part.above or part.up_to) and len(np.unique(part.rows)) == len(alike):
                yield part


def censored_times(network: Network, terms: Terms) -> list[Censored]:
    """Those that nothing else among these terms depends on."""
    graph, found = network.graph, []
    seen = [family for family in network.families if isinstance(family.distribution, Interval)]
    order = ancestors(graph, terms.slots if seen else terms.slots[:0])
    for part in (each for family in seen for each in _candidates(network, family)):
        touched = terms.nodes[dependents(graph, order, part.free)[terms.slots]]
        inputs = joined(value.slots for value in (*part.parameters, part.above, part.up_to) if value)
        alone = np.isin(touched, [part.family.nodes[part.rows], part.observations]).all()
        if alone and not marked(graph, part.free)[free_ancestors(graph, inputs)].any():
            found.append(part)
    return found


def integrated(network: Network, terms: Terms, censored: list[Censored]) -> Terms:
    """The checks on the times' parameters stay; the rest of each pair becomes one term."""
    pairs = joined(nodes for part in censored for nodes in (part.family.nodes[part.rows], part.observations))
    kept = ~np.isin(terms.nodes, pairs) | network.graph.made_by(terms.slots, VALID)
    return Terms.joined([terms[kept], *(part.log_masses() for part in censored)])
