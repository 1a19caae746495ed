"""Replicates of the observations, drawn under stored values of the unknowns."""

from collections.abc import Container

import numpy as np

from services.bugs.distributions.observed_functions import ObservedFunction
from services.bugs.graph.walks import NOTHING, free_ancestors, joined, marked
from services.bugs.network.families import Family, natural_draw
from services.bugs.network.network import Network
from services.bugs.network.variables import Variable
from services.bugs.prediction.feeding import Feeder, rows_by_family, unknown_elements
from services.bugs.tape.tape import Sums
from services.compiled.frames import Floats, Ints


def _can_be_replicated(family: Family) -> bool:
    drawn = hasattr(family.distribution, "draw") and not isinstance(family.distribution, ObservedFunction)
    return drawn and family.observed and not family.free.size


def outcome_variables(network: Network) -> list[Variable]:
    return list(dict.fromkeys(family.variable for family in network.families if _can_be_replicated(family)))


def _unstored(network: Network, slots: Ints, stored: Container[str]) -> Ints:
    """The unknowns behind `slots` that were not stored, but can be drawn given other unknowns."""
    graph, drawn = network.graph, NOTHING
    while True:
        opened = marked(graph, drawn)
        free = free_ancestors(graph, slots, opened)
        found = [
            family.free[rows]
            for family, rows in rows_by_family(network, network.nodes_of(free[~opened[free]]))
            if family.distribution.proper
            and not (family.observed or family.censored)
            and any(value.numbers is None for value in family.parameters)
            and not any(
                name in stored for name in family.variable.names(unknown_elements(family)[rows].ravel())
            )
        ]
        if not found:
            return drawn
        drawn = joined([drawn, *found])


class Replicas:
    """Of at most `most` elements of one observed variable, evenly spaced.

    Given the names that are `stored`, latent states and random effects that are not are drawn anew.
    """

    def __init__(
        self, network: Network, variable: Variable, most: int, stored: Container[str] | None = None
    ) -> None:
        families = [
            each for each in network.families if each.variable is variable and _can_be_replicated(each)
        ]
        elements = joined(family.elements for family in families)
        slots = joined(natural_draw(family).slots for family in families)
        self.total = len(elements)
        chosen = np.argsort(elements)[np.unique(np.linspace(0, self.total - 1, most).round().astype(int))]
        self.elements: Ints = elements[chosen]
        self.observed: Floats = network.graph.value[variable.slots[self.elements]]
        drawn = NOTHING if stored is None else _unstored(network, slots[chosen], stored)
        self._feeder = Feeder(network, Sums.of_each(slots[chosen]), np.random.SeedSequence(0), drawn)
        self.needed: list[str] = self._feeder.needed
        """The unknowns that decide them."""
        self.redrawn: list[str] = network.element_names(self._feeder.drawn)

    def draw(self, values: Floats) -> Floats:
        """Element by draw, given each needed unknown's draws. One that is impossible is left out."""
        replicates = self._feeder(values.T, strict=False)
        return replicates[~np.isnan(replicates).any(axis=1)].T
