"""Replicates of the observations, drawn under stored values of the unknowns."""

from contextlib import suppress

import numpy as np

from schemas.errors import InvalidInput
from services.bugs.distributions.observed_functions import ObservedFunction
from services.bugs.graph.walks import free_ancestors, joined
from services.bugs.names import elements_named, starting_coordinates
from services.bugs.network.families import Family, natural_draw
from services.bugs.network.network import Network
from services.bugs.network.variables import Variable
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Ints
from services.compiled.rng import seeded


def _can_be_replicated(family: Family) -> bool:
    drawn = hasattr(family.distribution, "draw") and not isinstance(family.distribution, ObservedFunction)
    return drawn and family.observed and not family.free.size


def outcome_variables(network: Network) -> list[Variable]:
    return list(dict.fromkeys(family.variable for family in network.families if _can_be_replicated(family)))


class Replicas:
    """Of at most `most` elements of one observed variable, evenly spaced."""

    def __init__(self, network: Network, variable: Variable, most: int) -> None:
        families = [
            each for each in network.families if each.variable is variable and _can_be_replicated(each)
        ]
        elements = joined(family.elements for family in families)
        slots = joined(natural_draw(family).slots for family in families)
        self.total = len(elements)
        chosen = np.argsort(elements)[np.unique(np.linspace(0, self.total - 1, most).round().astype(int))]
        self.elements: Ints = elements[chosen]
        self.observed: Floats = network.graph.value[variable.slots[self.elements]]
        self._network, self._slots = network, slots[chosen]
        self.needed: list[str] = network.element_names(free_ancestors(network.graph, self._slots))
        """The unknowns that decide them."""

    def draw(self, values: Floats) -> Floats:
        """Element by draw, given each needed unknown's draws. One that rounded to a bound is left out."""
        graph = self._network.graph
        state, replicates = np.zeros(graph.state_size), []
        tape = Tape(graph, Sums.of_each(self._slots)).bind(state, seeded(np.random.SeedSequence(0)))
        replicate = tape.routine("pull", "evaluate")
        places: dict[Variable, list[tuple[int, int]]] = {}
        for row, name in enumerate(self.needed):
            variable, element = elements_named(self._network, name, "")
            places.setdefault(variable, []).append((element.item(), row))
        arrays = {variable.name: np.full(variable.shape, np.nan) for variable in places}
        moves = [(arrays[variable.name].reshape(-1), *np.array(each).T) for variable, each in places.items()]
        for draw in values.T:
            for array, elements, rows in moves:
                array[elements] = draw[rows]
            with suppress(InvalidInput):
                free, numbers = starting_coordinates(self._network, arrays)
                state[graph.place[free]] = numbers
                replicate()
                replicates.append(tape.outputs.copy())
        return np.reshape(replicates, (-1, len(self._slots))).T
