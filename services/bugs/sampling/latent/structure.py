"""A block of effects and its hyperparameters, as a hierarchy."""

from functools import cached_property

import numpy as np

from services.bugs.graph.graph import NONE, Graph, Mask, expanded
from services.bugs.graph.walks import NOTHING, ancestors, dependents, joined, marked
from services.bugs.sampling.latent.design import Design
from services.bugs.sampling.latent.forms import forms_of
from services.bugs.sampling.latent.normal_part import normal_part
from services.bugs.sampling.latent.roles import Roles
from services.bugs.sampling.latent.stand_in import Nodes, StandIn
from services.bugs.sampling.posterior import Posterior
from services.bugs.tape.tape import Sums
from services.compiled.frames import Ints
from services.compiled.heap import release_freed_memory
from services.geometry.hierarchy import SHIFT, Cells
from services.geometry.pattern import Pattern
from services.geometry.zero_sums import ZeroSum


def _operands_of(graph: Graph, slots: Ints) -> Mask:
    computed = slots[graph.place[slots] == NONE]
    return marked(
        graph, graph.operands[expanded(graph.first_operand[computed], graph.operand_count[computed])[1]]
    )


def _part(sums: Sums, which: Mask) -> Sums:
    return Sums.of_all(sums.weights[which], sums.slots[which])


def _zero_sums(posterior: Posterior, coordinates: Ints, roots: Ints) -> list[ZeroSum]:
    """The fields among these coordinates that the density sees only through their areas."""
    graph, is_own = posterior.graph, marked(posterior.graph, coordinates)
    found = [
        each for family in posterior.latent if family.coordinates for each in family.coordinates.zero_sums
    ]
    if not (found := [each for each in found if is_own[each.coordinates].all()]):
        return []
    is_read = marked(graph, ancestors(graph, roots, given=joined(each.effects for each in found)))
    return [each for each in found if not is_read[each.coordinates].any()]


class Structure:
    """Raises `Unsuited` if the effects' predictors cannot be written down at a fair cost."""

    def __init__(self, posterior: Posterior, hypers: Ints, coordinates: Ints, written: Ints) -> None:
        self.posterior, self.hypers, graph = posterior, hypers, posterior.graph
        self.free = joined([hypers, coordinates])
        terms = posterior.terms_with(self.free)
        self.is_alone = bool(posterior.among(posterior.parents(terms.slots), self.free).all())
        sums = posterior.factored(Sums.of_all(terms.weights, terms.slots))
        self.zero_sums = fields = _zero_sums(posterior, coordinates, joined([sums.slots, terms.slots]))
        plain = coordinates[~posterior.among(coordinates, joined(each.coordinates for each in fields))]
        self.effects = effects = joined([plain, *(each.effects for each in fields)])
        """Coordinates; but of a field that sums to zero, its areas."""
        self.owners = joined([plain, *(np.resize(each.coordinates, len(each.effects)) for each in fields)])
        """For each effect, a coordinate of its node."""
        roles = Roles.of(graph, joined([sums.slots, terms.slots]), written, effects)
        self.upper, self.lower = (_part(sums, roles.moving[sums.slots] == lower) for lower in (False, True))
        self._cut(roles)
        terms = terms[roles.moving[terms.slots]]
        self.known, self.weights, is_exact = normal_part(posterior, terms, effects, roles)
        nodes = None if is_exact.all() else Nodes(posterior, terms[~is_exact], hypers, roles)
        others = nodes.linear[~posterior.among(nodes.linear, self.predictors)] if nodes else NOTHING
        rows = joined([self.predictors, others])
        self.forms = forms_of(graph, rows, effects, roles.moving)
        self.design = Design(self.forms)
        release_freed_memory(graph.nbytes)
        self.stand_in = nodes and StandIn(posterior, nodes, hypers, rows, self.forms, self.design)
        self.learnt = self.stand_in.cells if self.stand_in else Cells(NOTHING, NOTHING, NOTHING)
        rows, columns = (
            joined([getattr(each, name) for each in (self.known, self.learnt)])
            for name in ("rows", "columns")
        )
        self.links = rows[columns != SHIFT], columns[columns != SHIFT]
        """The pairs of effects that H joins."""
        self.matrix, self.design_work = self.design.compiled(len(self.predictors))

    def _cut(self, roles: Roles) -> None:
        """Finds where the rest of the density meets the predictors, and the hyperparameters."""
        graph, roots = self.posterior.graph, self.lower.slots
        ends = np.flatnonzero(roles.predictor & (graph.place[: len(roles.predictor)] == NONE))
        order = ancestors(graph, roots, given=ends)
        read = _operands_of(graph, order[roles.moving[order]]) | marked(graph, roots)
        self.predictors = ends[read[ends] & ~self.posterior.among(ends, self.effects)]
        fixed = order[~roles.moving[order]]
        self.inputs = np.sort(fixed[read[fixed] & dependents(graph, fixed, self.hypers)[fixed]])

    @property
    def is_exact(self) -> bool:
        return self.stand_in is None

    @cached_property
    def pattern(self) -> Pattern | None:
        return Pattern.of(len(self.effects), *self.links)

    @property
    def row_work(self) -> float:
        """Roughly that of a gradient in the effects."""
        return self.design_work + 3.0 * len(self.lower.slots) + 3.0 * len(self.predictors)
