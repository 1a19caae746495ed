"""A normal stand-in for the nodes that are not normal in the effects.

Each node's log density is replaced by t (b'p - p' W p / 2) in its predictors p, where t is the node's own
precision if it has one. A hyperparameter that the nodes read directly shifts b in proportion. A predictor
that is bent, as in item response, is linearised about its mean (Gauss-Newton).
"""

import numpy as np
from scipy.sparse import coo_array, csr_array

from services.bugs.graph.graph import NONE
from services.bugs.graph.values import times
from services.bugs.graph.walks import ancestors, joined, positions_in
from services.bugs.network.terms import Terms
from services.bugs.sampling.analysis.precision import numbered
from services.bugs.sampling.latent.curvature import Curvature
from services.bugs.sampling.latent.design import Design
from services.bugs.sampling.latent.forms import Forms
from services.bugs.sampling.latent.normal_part import cells_of
from services.bugs.sampling.latent.reach import Reach
from services.bugs.sampling.latent.roles import Roles
from services.bugs.sampling.posterior import Posterior
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Ints
from services.geometry.hierarchy import SHIFT, Cells

MOST_PRECISIONS, MOST_DIRECT = 4, 32


def _precisions(posterior: Posterior, nodes: Ints, roles: Roles) -> Ints:
    """The slot of each node's precision, or one."""
    graph, network = posterior.graph, posterior.network
    found = np.full(len(network.family_of_node), graph.one)
    for number in np.flatnonzero(np.bincount(network.family_of_node[nodes])):
        family = network.families[number]
        if (standard := family.distribution.location_and_precision) and family.parameters[1].numbers is None:
            slots = standard(*family.parameters)[1].slots
            if len(np.unique(slots)) < MOST_PRECISIONS and not roles.moving[family.parameters[1].slots].any():
                found[family.nodes] = slots
    return np.where(posterior.absorbed, graph.one, found)[nodes]


class Nodes:
    """What the stand-in needs of the graph, before the design is known."""

    def __init__(self, posterior: Posterior, terms: Terms, hypers: Ints, roles: Roles) -> None:
        graph, (nodes, node_of) = posterior.graph, numbered(terms.nodes)
        self.reach = Reach.of(graph, node_of, terms.slots, roles.moving, roles.predictor | roles.bent)
        predictors, self.curvature = self.reach.inputs, Curvature(self.reach)
        self.bending = (
            Reach.of(graph, np.arange(len(predictors)), predictors, roles.moving, roles.predictor)
            if roles.bent[predictors].any()
            else None
        )
        self.linear = self.bending.inputs if self.bending else predictors
        self.precisions, self.group_of = numbered(_precisions(posterior, nodes, roles))
        self.tape = Tape(
            graph, Sums(len(nodes), node_of, terms.weights, terms.slots), joined([predictors, hypers]), True
        )
        self.bent = self.bending and Tape(graph, Sums.of_each(predictors), joined([self.linear, hypers]))
        read = posterior.among(hypers, ancestors(graph, terms.slots, given=self.linear))
        self.direct = np.flatnonzero(read)[: MOST_DIRECT * (read.sum() <= MOST_DIRECT)]


class StandIn:
    def __init__(
        self, posterior: Posterior, nodes: Nodes, hypers: Ints, rows: Ints, forms: Forms, design: Design
    ) -> None:
        """`rows` are the slots of the design's rows, and `forms` has its columns."""
        graph, self.nodes, self.design, self._height = posterior.graph, nodes, design, len(rows)
        self.rows, generator = positions_in(rows, nodes.linear), np.random.default_rng(0)
        curvature, members = nodes.curvature, nodes.reach.members
        # Random numbers have the pattern of any others.
        bends = generator.random((len(members),) * curvature.is_crossed + members.shape)
        bends = bends + bends.swapaxes(0, 1) if curvature.is_crossed else bends
        slopes = generator.random(nodes.bending.members.shape) if nodes.bending else None
        self._picks, cells = [], []
        for group, precision in enumerate(nodes.precisions):
            weights = self.over_linear(curvature.summed(bends, nodes.group_of == group), slopes)
            left, right = self._pattern(weights)
            own, kept, signs = cells_of(graph, forms, left, right, np.full(len(left), precision))
            shifted = np.flatnonzero(
                (forms.effects != NONE) & (np.bincount(left, minlength=design.width) > 0)
            )
            self._picks.append((left[kept], right[kept], signs, shifted))
            symbols = times(graph, np.full(len(shifted), precision), forms.symbols[shifted])
            shifts = [
                symbols,
                *(times(graph, symbols, np.full(len(shifted), each)) for each in hypers[nodes.direct]),
            ]
            effects = np.tile(forms.effects[shifted], len(shifts))
            cells += [own, Cells(effects, np.full(len(effects), SHIFT), joined(shifts))]
        self.cells = Cells(
            *(joined(getattr(each, name) for each in cells) for name in ("rows", "columns", "symbols"))
        )

    def over_linear(self, weights: csr_array, slopes: Floats | None) -> csr_array:
        """From a W over the predictors, given the slopes by colour of any that are bent."""
        if not self.nodes.bending or slopes is None:
            return weights
        members = self.nodes.bending.members
        colours, predictors = np.nonzero(members < len(self.rows))
        cells, shape = (predictors, members[colours, predictors]), (members.shape[1], len(self.rows))
        jacobian = coo_array((slopes[colours, predictors], cells), shape=shape).tocsr()
        return csr_array(jacobian.T @ weights @ jacobian)

    def _gram(self, weights: csr_array) -> tuple[Floats, coo_array]:
        cells, shape = weights.tocoo(), (self._height, self._height)
        return self.design.gram(
            csr_array((cells.data, tuple(self.rows[each] for each in cells.coords)), shape)
        )

    def _pattern(self, weights: csr_array) -> tuple[Ints, Ints]:
        rows, block = self._gram(weights)
        (dense, other), columns = np.nonzero(rows), np.flatnonzero(self.design.is_dense)
        mirrored = ~self.design.is_dense[other]
        left = joined([columns[dense], other[mirrored], block.coords[0]])
        return left, joined([other, columns[dense][mirrored], block.coords[1]])

    def weights(self, group: int, weights: csr_array, shifts: list[Floats]) -> Floats:
        """For a group's cells. It takes W, and b followed by its slopes, over the linear predictors."""
        (left, right, signs, shifted), design = self._picks[group], self.design
        rows, block = self._gram(weights)
        number, values = np.cumsum(design.is_dense) - 1, np.empty(len(left))
        in_left, in_right = design.is_dense[left], design.is_dense[right]
        values[in_right] = rows[number[right[in_right]], left[in_right]]
        values[in_left] = rows[number[left[in_left]], right[in_left]]
        if (rest := ~(in_left | in_right)).any():
            values[rest] = block.tocsr()[left[rest], right[rest]]
        totals = (
            design.transposed_times(np.bincount(self.rows, each, self._height).astype(float))
            for each in shifts
        )
        return np.concatenate([values * signs, *(each[shifted] for each in totals)])
