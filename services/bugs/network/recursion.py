"""Ties off a group of variables that were defined in terms of one another."""

from collections.abc import Sequence

import numpy as np

from schemas.errors import InvalidInput
from services.bugs.graph.graph import NONE, PLACEHOLDER, Graph
from services.bugs.graph.walks import Cycle, ancestors, dependents, marked
from services.bugs.language.syntax import Relation
from services.bugs.network.families import Family
from services.bugs.network.variables import Variable
from services.bugs.tape.tape import evaluate


class CycleFault(InvalidInput):
    pass


class Recursion:
    """Open one before building the group's relations, and close it after."""

    def __init__(self, graph: Graph, variables: Sequence[Variable]) -> None:
        self.graph = graph
        self.variables = variables
        self.first_slot, self.first_operand, self.first_batch = (
            graph.size,
            graph.operand_total,
            len(graph.batches),
        )
        for variable in variables:
            pending = (variable.relation != NONE) & ~variable.observed
            variable.slots[pending] = graph.placeholders(int(pending.sum()))
        self.placeholders = np.arange(self.first_slot, graph.size)
        self.initial_slots = [variable.slots.copy() for variable in variables]

    def close(self, families: Sequence[Family], relations: Sequence[Relation]) -> None:
        graph = self.graph
        try:
            ancestors(graph, self.placeholders, np.ones(graph.size, np.bool_), self.first_slot)
        except Cycle as cycle:
            raise self._describe(cycle, relations) from None
        while (graph.batch[graph.resolved(self.placeholders)] == PLACEHOLDER).any():
            graph.define(self.placeholders, graph.resolved(graph.resolved(self.placeholders)))
        operands = slice(self.first_operand, graph.operand_total)
        graph.operands[operands] = graph.resolved(graph.operands[operands])
        self._fold_constants()
        for variable in self.variables:
            defined = variable.slots != NONE
            variable.slots[defined] = graph.resolved(variable.slots[defined])
        for family in families:
            family.resolve()
            family.bound_coordinates()
        # Bounds were worked out while the placeholders could have been anything.
        for batch in graph.batches[self.first_batch :]:
            graph.prove(batch)
        for family in families:
            family.bound_coordinates()

    def _fold_constants(self) -> None:
        graph = self.graph
        made = np.arange(self.first_slot, graph.size)
        order = ancestors(graph, made[graph.batch[made] >= 0], floor=self.first_slot)
        operands = graph.operands[self.first_operand : graph.operand_total]
        earlier = operands[(operands < self.first_slot) & ~graph.is_constant(operands)]
        random = [number for number, batch in enumerate(graph.batches) if batch.operation.random]
        sources = np.concatenate([earlier, order[np.isin(graph.batch[order], random)]])
        constant = order[~dependents(graph, order, sources)[order]]
        if len(constant):
            graph.fix(constant, evaluate(graph, constant))

    def _describe(self, cycle: Cycle, relations: Sequence[Relation]) -> CycleFault:
        on_cycle = marked(self.graph, cycle.slots)
        names, lines = [], []
        for variable, initial in zip(self.variables, self.initial_slots, strict=True):
            elements = np.flatnonzero((initial != NONE) & (on_cycle[variable.slots] | on_cycle[initial]))[:4]
            names += variable.names(elements)
            lines += [relations[number].target for number in variable.relation[elements]]
        needs = "depends on itself" if len(names) == 1 else "depend on one another"
        fault = lines[0].fault(f"there is a cycle: {', '.join(names[:8])} {needs}")
        return CycleFault(fault.detail, fault.pointer)
