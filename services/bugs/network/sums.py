"""Observed sums: their parts, which of them can be kept, and tables whose rows are multinomial."""

from dataclasses import replace

import numpy as np

from services.bugs.distributions.coordinates import Coordinates
from services.bugs.distributions.multivariate import Multinomial
from services.bugs.distributions.observed_functions import Sum
from services.bugs.graph.algebra import total
from services.bugs.graph.graph import NONE, Graph, groups
from services.bugs.graph.values import Value
from services.bugs.network.families import Family
from services.bugs.network.variables import Variable
from services.bugs.operations.arithmetic import ADD
from services.bugs.operations.reductions import SUM
from services.compiled.frames import Floats, Ints


def _addends(graph: Graph, parts: Ints) -> Ints:
    """Parts that are sums themselves, taken apart."""
    columns: list[Ints] = []
    pending = list(parts.T[::-1])
    while pending:
        column = pending.pop()
        widths = graph.operand_count[column]
        if graph.made_by(column, ADD, SUM).all() and (widths == widths[0]).all():
            graph.check_room(operands=len(column) * (len(columns) + len(pending) + widths[0]))
            pending += list(graph.rows(column, widths[0]).T[::-1])
        else:
            columns.append(column)
    return np.stack(columns, axis=1)


def _start_in_proportion(graph: Graph, cells: Ints, sizes: Floats, totals: Floats) -> None:
    """A table drawn from the prior would miss its margins, so its cells are told where to start."""
    for row, size in zip(cells, sizes, strict=True):
        counts = np.diff(np.floor(np.cumsum(totals) * size / max(totals.sum(), 1)), prepend=0)
        graph.operands[graph.first_operand[row]] = graph.constants(counts)
        totals = totals - counts


def _largest_rows(family: Family, multinomials: list[Family]) -> Ints:
    """Of sums that are the column totals of tables with multinomial rows: each one's part in the largest."""
    graph, parts = family.graph, family.parameters[0].slots
    node, width, size = np.full(graph.size, NONE), np.zeros(graph.size, np.int64), np.full(graph.size, -1.0)
    for each in (each for each in multinomials if each.distribution.name == "dmulti"):
        node[each.free], width[each.free] = each.free[:, :1], each.free.shape[1]
        size[each.free] = each.parameters[1].low[:, None]
    unknown, sizes = ~graph.is_constant(parts), size[parts]
    totals = family.value.low - np.where(unknown, 0, graph.value[parts]).sum(axis=1)
    for columns in groups(np.unique(node[parts], axis=0, return_inverse=True)[1].reshape(-1)):
        cells = parts[columns][:, unknown[columns[0]]].T
        if (
            not cells.size
            or (width[cells] != len(columns)).any()
            or (unknown[columns] != unknown[columns[0]]).any()
        ):
            raise family.fault(
                int(columns[0]), "a dmulti can only be added, whole, to other dmulti and to data"
            )
        _start_in_proportion(
            graph, cells, np.maximum(sizes[columns[0], unknown[columns[0]]], 0), totals[columns]
        )
        # Only a row that can take any count connects all the tables.
        open_rows = (graph.high[parts[columns]] > 0).all(axis=0) | (sizes[columns[0]].max() <= 0)
        sizes[columns] = np.where(open_rows, sizes[columns], -1)
        if sizes[columns[0]].max() < 0:
            raise family.fault(int(columns[0]), "some dmulti in the sum must have no weight of zero")
    return sizes.argmax(axis=1)


def _substitute(
    graph: Graph, old: Ints, new: Ints, families: list[Family], variables: list[Variable]
) -> None:
    """Everything that read the old slots reads the new ones, and their nodes lose their coordinates."""
    becomes = np.arange(graph.size)
    becomes[old] = new
    graph.operands[: graph.operand_total] = becomes[graph.operands[: graph.operand_total]]
    for variable in variables:
        variable.slots[variable.slots != NONE] = becomes[variable.slots[variable.slots != NONE]]

    def renamed(value: Value) -> Value:
        return value if value.numbers is not None else Value(graph, becomes[value.slots])

    for family in list(families):
        family.parameters = [renamed(each) for each in family.parameters]
        family.lower, family.upper = (each and renamed(each) for each in (family.lower, family.upper))
        if (solved := (becomes[family.free] != family.free).any(axis=1)).any():
            free, at = Value(graph, family.free[~solved]), families.index(family)
            rest = replace(family[np.flatnonzero(~solved)], coordinates=Coordinates(free, free))
            last = replace(family[np.flatnonzero(solved)], coordinates=None, solved=True)
            families[at : at + 1] = [each for each in (rest, last) if len(each)]


def settle_sums(graph: Graph, families: list[Family], variables: list[Variable]) -> None:
    """Refuses the sums that no sampler could keep.

    In a table with both margins fixed, one row is worked out from the column totals. A move that keeps
    another row's total then keeps every margin.
    """
    summed = [family for family in families if isinstance(family.distribution, Sum)]
    if not summed:
        return
    uses = np.zeros(graph.size, np.int64)
    for family in summed:
        if family.parameters[0].numbers is None:
            family.parameters = [Value(graph, _addends(graph, family.parameters[0].slots))]
            np.add.at(uses, family.parameters[0].slots[~graph.is_constant(family.parameters[0].slots)], 1)
    for family in summed:
        if family.parameters[0].numbers is not None:
            continue
        parts = family.parameters[0].slots
        unknown, whole = ~graph.is_constant(parts), graph.whole[parts]
        for faulty, detail in (
            (graph.place[parts] == NONE, "its arguments must be stochastic nodes, data, or sums of those"),
            (uses[np.where(unknown, parts, graph.zero)] > 1, "a node in two sums is not supported"),
            (whole & (unknown & ~whole).any(axis=1)[:, None], "it cannot mix discrete and continuous"),
        ):
            if (faulty := (faulty & unknown).any(axis=1)).any():
                raise family.fault(int(faulty.argmax()), detail)
    for family in summed:
        multinomials = [
            each for each in families if isinstance(each.distribution, Multinomial) and each.free.size
        ]
        parts, rows = family.parameters[0].slots, np.arange(len(family))
        if not any(np.isin(parts, each.free).any() for each in multinomials):
            continue
        chosen, others = _largest_rows(family, multinomials), parts.copy()
        others[rows, chosen] = graph.zero
        remainder = family.value - total(Value(graph, others))
        families.remove(family)
        _substitute(graph, parts[rows, chosen], remainder.slots, families, variables)
