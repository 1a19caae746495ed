"""Evaluates a network at given values of some unknowns, draw after draw, and simulates the rest."""

import numpy as np

from schemas.errors import InvalidInput
from services.bugs.distributions.multivariate import Dirichlet, Multivariate
from services.bugs.graph.graph import Graph, groups
from services.bugs.graph.walks import NOTHING, free_ancestors, joined, marked
from services.bugs.network.families import Family
from services.bugs.network.network import Network
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Ints, Routine
from services.compiled.lowering import call
from services.compiled.rng import seeded

TINY = np.finfo(np.float64).tiny


class EachDraw(Routine):
    draws: int
    inputs: int
    places: Ints
    coordinates: Floats
    state: Floats
    evaluate: Routine
    count: int
    outputs: Floats
    results: Floats

    def run(self) -> float:
        for draw in range(self.draws):
            for i in range(self.inputs):
                self.state[self.places[i]] = self.coordinates[draw * self.inputs + i]
            call(self.evaluate)
            for i in range(self.count):
                self.results[draw * self.count + i] = self.outputs[i]
        return 0.0


class Evaluation:
    """Of some sums, at each row of coordinates for the slots `given`."""

    def __init__(
        self, graph: Graph, sums: Sums, given: Ints, seed: np.random.SeedSequence, drawn: Ints = NOTHING
    ) -> None:
        self._places, self._state = graph.place[given].astype(np.int64), np.full(graph.state_size, np.inf)
        self._tape = Tape(graph, sums, redrawn=np.sort(drawn)).bind(self._state, seeded(seed))
        self._evaluate = self._tape.routine("pull", "evaluate")

    def __call__(self, coordinates: Floats) -> Floats:
        results = np.empty((len(coordinates), len(self._tape.outputs)))
        EachDraw(
            draws=len(coordinates),
            inputs=len(self._places),
            places=self._places,
            coordinates=np.ascontiguousarray(coordinates, np.float64),
            state=self._state,
            evaluate=self._evaluate,
            count=results.shape[1],
            outputs=self._tape.outputs,
            results=results,
        )()
        return results


def unknown_elements(family: Family) -> Ints:
    return family.elements[:, ~family.variable.observed[family.elements[0]]]


def coordinates_of(family: Family, rows: Ints, values: Floats) -> Floats:
    """From draw by node by element to draw by node by coordinate. NaN where a value is impossible.

    A stored value may have been rounded onto its bound, and is then taken as the nearest one inside.
    """
    graph, free = family.graph, family.free[rows]
    if family.limits is not None:
        low, high = family.limits[rows].T[:, :, None]
        possible, above, below = (values >= low) & (values <= high), np.isfinite(low), np.isfinite(high)
        rises, falls = (np.log(np.maximum(gap, TINY)) for gap in (values - low, high - values))
        numbers = np.where(
            above & below, rises - falls, np.where(above, rises, np.where(below, falls, values))
        )
        return np.where(possible, numbers, np.nan)
    flat = values.reshape(-1, values.shape[2])
    if isinstance(family.distribution, Dirichlet):
        flat = np.where(
            graph.is_constant(family.variable.slots[family.elements[0]]), flat, np.maximum(flat, TINY)
        )
    if family.coordinates and family.coordinates.inverse:
        flat = family.coordinates.inverse(flat)
    elif isinstance(family.distribution, Multivariate):
        flat = family.distribution.unconstrained(flat)
    if flat.shape[1] != free.shape[1]:
        return np.full((len(values), *free.shape), np.nan)
    numbers = flat.reshape(len(values), *free.shape)
    return np.where((numbers >= graph.low[free]) & (numbers <= graph.high[free]), numbers, np.nan)


def rows_by_family(network: Network, nodes: Ints) -> list[tuple[Family, Ints]]:
    nodes = np.unique(nodes)
    chosen = [nodes[group] for group in groups(network.family_of_node[nodes])]
    families = [network.families[network.family_of_node[each[0]]] for each in chosen]
    return [(family, each - family.first_node) for family, each in zip(families, chosen, strict=True)]


class Feeder:
    """Computes sums from draws of the unknowns that they need, simulating those that are `drawn`."""

    def __init__(
        self, network: Network, sums: Sums, seed: np.random.SeedSequence, drawn: Ints = NOTHING
    ) -> None:
        opened = marked(network.graph, drawn)
        free = free_ancestors(network.graph, sums.slots, opened)
        self.given = rows_by_family(network, network.nodes_of(free[~opened[free]]))
        self.drawn = free[opened[free]]
        self.needed = [
            name
            for each, rows in self.given
            for name in each.variable.names(unknown_elements(each)[rows].ravel())
        ]
        slots = joined(family.free[rows] for family, rows in self.given)
        self._evaluation = Evaluation(network.graph, sums, slots, seed, self.drawn)

    def __call__(self, values: Floats, strict: bool = True) -> Floats:
        """From a row of the `needed` values for each draw, to a row of the sums."""
        coordinates, start = [np.empty((len(values), 0))], 0
        for family, rows in self.given:
            elements = unknown_elements(family)[rows]
            own = values[:, start : (start := start + elements.size)].reshape(len(values), *elements.shape)
            with np.errstate(all="ignore"):
                found = coordinates_of(family, rows, own)
            for draw, row, _ in np.argwhere(np.isnan(found))[: int(strict)]:
                shown = ", ".join(f"{number:.6g}" for number in own[draw, row][:8])
                detail = (
                    f"the job drew {shown}, which with these data is impossible for "
                    f"{family.describe(rows[row])}"
                )
                raise InvalidInput(detail, "/data")
            coordinates.append(found.reshape(len(values), -1))
        return self._evaluation(np.hstack(coordinates))
