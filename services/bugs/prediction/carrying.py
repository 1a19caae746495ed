"""Which unknowns of a program keep their fitted values under new data, and which are drawn afresh."""

from collections.abc import Collection

import numpy as np

from schemas.base import JobWarning
from schemas.errors import InvalidInput
from services.bugs.graph.graph import NONE, Mask
from services.bugs.graph.values import Value
from services.bugs.graph.walks import ancestors, dependents, joined
from services.bugs.network.families import Family
from services.bugs.network.network import Network
from services.bugs.prediction.centring import pooled_axes
from services.bugs.prediction.feeding import Evaluation, Feeder, rows_by_family, unknown_elements
from services.bugs.prediction.new_data import overlap
from services.bugs.prediction.rows import Rows, has_hierarchy
from services.bugs.prediction.structure import names_in, parts
from services.bugs.sampling.posterior import informative_nodes
from services.bugs.tape.tape import Sums
from services.compiled.frames import Floats, Ints

PROBES = 12
SEED = np.random.SeedSequence(0)


class Carrying:
    def __init__(self, rows: Rows, keep: Collection[str], redraw: Collection[str]) -> None:
        self._rows, self._fitted, self._network, self._keep = rows, rows.fitted, rows.network, keep
        self._latent = [family for family in rows.network.families if family.free.size]
        self.warnings: list[JobWarning] = []
        self._origins = self._fitted_nodes()
        """For each node, the fit's node that the data informed and that has the same elements."""
        self.kept: Mask = self._origins != NONE
        self._check_pools(redraw)
        self._check_children_of_new(redraw)
        self._drop_predicted_outcomes()
        for name in self._names(self.kept):
            if name in redraw:
                self.kept[self._nodes(name)] = False
        self._drop_new_rows()
        self._drop_changed_laws()
        self._drop_descendants(redraw)

    @property
    def drawn(self) -> Ints:
        """The coordinates that are simulated."""
        return joined(family.free[~self.kept[family.nodes]] for family in self._latent)

    def _nodes(self, name: str) -> Ints:
        return joined(family.nodes for family in self._latent if family.variable.name == name)

    def _names(self, nodes: Mask) -> list[str]:
        return list(dict.fromkeys(each.variable.name for each in self._latent if nodes[each.nodes].any()))

    def _fitted_nodes(self) -> Ints:
        informed, by_element = informative_nodes(self._fitted), dict[str, Ints]()
        sizes = np.zeros(len(informed) + 1, np.int64)
        for family in self._fitted.families:
            if family.free.size or family.solved:
                nodes = by_element.setdefault(family.variable.name, np.full(family.variable.shape, NONE))
                elements = unknown_elements(family)
                nodes.reshape(-1)[elements] = np.where(informed[family.nodes], family.nodes, NONE)[:, None]
                sizes[family.nodes] = elements.shape[1]
        origins, self._resized = np.full(len(self._network.family_of_node), NONE), set[str]()
        for family in self._latent:
            old, moved = by_element.get(family.variable.name), np.full(family.variable.shape, NONE)
            if old is None or old.ndim != moved.ndim:
                continue
            moved[overlap(old.shape, moved.shape)] = old[overlap(old.shape, moved.shape)]
            found = moved.reshape(-1)[unknown_elements(family)]
            whole = (found == found[:, :1]).all(axis=1) & (sizes[found[:, 0]] == found.shape[1])
            origins[family.nodes] = np.where(whole, found[:, 0], NONE)
            if (~whole & (found != NONE).any(axis=1)).any():
                self._resized.add(family.variable.name)
        return origins

    def _check_pools(self, redraw: Collection[str]) -> None:
        """As in `a[j] - mean(a[])`, where one more group would move all the others."""
        structure, old, new = self._rows.structure, self._fitted.variables, self._network.variables
        for name in sorted(self._resized - structure.outcomes - set(redraw))[:1]:
            detail = (
                f"{name} is a multivariate node, and has another size than was fitted. Its new elements "
                "would depend on the fitted ones: add the new rows to the job's data with null outcomes, "
                "and fit again"
            )
            raise InvalidInput(detail, "/data")
        unknowns = set(self._names(self.kept)) - structure.outcomes - set(redraw) - set(self._keep)
        fitted_by = structure.above(structure.observed)
        for relation in structure.relations:
            counters = {loop.counter for loop in relation.loops}
            for call in parts(relation.value) if relation.target.name in fitted_by else ():
                for name, axis in () if counters & names_in(call) else pooled_axes(structure, call, counters):
                    resized = (
                        name in old
                        and name in new
                        and old[name].shape[axis:][:1] != new[name].shape[axis:][:1]
                    )
                    if resized and structure.above([name]) & unknowns:
                        detail = (
                            f"{call.place}: all of {name} is pooled here, so with another number of "
                            "elements the fitted ones would change their meaning. Add the new rows to the "
                            "job's data with null outcomes, and fit again"
                        )
                        raise InvalidInput(detail, "/data")

    def _below(self, free: Ints) -> Mask:
        """The nodes whose density changes with these coordinates."""
        graph, terms = self._network.graph, self._network.terms
        below = np.zeros(len(self.kept), np.bool_)
        below[terms.nodes[dependents(graph, ancestors(graph, terms.slots), free)[terms.slots]]] = True
        return below

    def _check_children_of_new(self, redraw: Collection[str]) -> None:
        outcomes = self._rows.structure.observed | self._rows.structure.outcomes
        added = joined(
            each.free[self._origins[each.nodes] == NONE]
            for each in self._latent
            if each.variable.name not in outcomes and each.variable.name not in redraw
        )
        for name in self._names(self.kept & self._below(added)):
            if name not in redraw and name not in self._keep and name not in outcomes:
                detail = (
                    f"with these data the fitted {name} depends on an unknown that was not fitted, so the "
                    f"job's posterior does not apply. Name {name} in 'redraw' to ignore its fitted values"
                )
                raise InvalidInput(detail, "/data")

    def _drop_predicted_outcomes(self) -> None:
        """A gap or a censored time keeps its fitted value only while the data around it are as they were."""
        informed, structure = informative_nodes(self._network), self._rows.structure
        are_as_fitted = all(self._rows.agrees(name) is not False for name in structure.outcomes)
        for family in self._latent:
            if family.variable.name in structure.outcomes:
                self.kept[family.nodes] &= informed[family.nodes] & are_as_fitted & (not family.censored)

    def _drop_new_rows(self) -> None:
        for name in self._names(self.kept):
            if name not in self._keep:
                is_new, warning = self._rows.are_new(name)
                self.kept[self._nodes(name)] &= not is_new
                self.warnings += [warning] if warning else []
                changed, nodes = self._rows.changed_groups(name).reshape(-1), np.zeros_like(self.kept)
                for family in self._latent:
                    if family.variable.name == name and has_hierarchy(family):
                        nodes[family.nodes] = changed[family.elements].all(axis=1)
                self._drop(nodes & self.kept, "depends on data that have changed")

    def _is_for_units(self, name: str) -> bool:
        return any(self._rows.are_units(axes) for _, axes in self._rows.axes(name))

    def _drop_changed_laws(self) -> None:
        """A group whose own predictors have changed is another group. A prior that has changed is ignored."""
        names = [
            each for each in self._names(self.kept) if each not in self._keep and self._is_for_units(each)
        ]
        pairs = [
            (
                family,
                np.flatnonzero(self.kept[family.nodes] & (self._fitted.family_of_node[origins] == number)),
            )
            for family in self._latent
            if family.variable.name in names and any(each.numbers is None for each in family.parameters)
            for origins in [self._origins[family.nodes]]
            for number in np.unique(self._fitted.family_of_node[origins[self.kept[family.nodes]]])
        ]
        laws = []
        for family, rows in pairs:
            origins = self._origins[family.nodes[rows]]
            source = self._fitted.families[self._fitted.family_of_node[origins[0]]]
            old, new = _law(source, origins - source.first_node), _law(family, rows)
            if old.shape == new.shape:
                laws.append((family.nodes[rows], old, new))
        if not laws:
            return
        before, now = self._probed(joined(each[1] for each in laws), joined(each[2] for each in laws))
        differs = (~np.isclose(before, now, 1e-7, 1e-12) & np.isfinite(before) & np.isfinite(now)).any(axis=0)
        changed = np.zeros(len(self.kept), np.bool_)
        changed[joined(np.repeat(nodes, slots.shape[1]) for nodes, slots, _ in laws)[differs]] = True
        self._drop(changed, "depends on data that have changed")

    def _probed(self, old_slots: Ints, new_slots: Ints) -> tuple[Floats, Floats]:
        """Both networks' slots at the same few arbitrary values of the unknowns."""
        unfitted = joined(each.free[self._origins[each.nodes] == NONE] for each in self._latent)
        feeder = Feeder(self._network, Sums.of_each(new_slots), SEED, unfitted)
        values = []
        for family, rows in feeder.given:
            old = self._fitted.variables[family.variable.name]
            elements = unknown_elements(family)[rows].reshape(-1)
            values.append(old.slots[_moved(elements, family.variable.shape, old.shape)])
        sums = Sums.of_each(joined([old_slots, *values]))
        found = _at_random(self._fitted, sums)
        return found[:, : len(old_slots)], feeder(found[:, len(old_slots) :], strict=False)

    def _drop(self, nodes: Mask, reason: str) -> None:
        for family, rows in rows_by_family(self._network, np.flatnonzero(nodes)):
            name = family.variable.name
            if not self._is_for_units(name) or (family.distribution.rank and len(family) == 1):
                detail = (
                    f"{family.variable.describe(family.elements[rows[0]])} {reason}, so its fitted values "
                    f"do not apply. Name {name} in 'keep' to use them even so, or in 'redraw' to ignore them"
                )
                raise InvalidInput(detail, "/data")
            if not any(each.parameters == [name] and each.code == "redrawn" for each in self.warnings):
                message = (
                    f"Where {name} {reason}, it was drawn afresh. To use its fitted values, name it in "
                    "'keep'."
                )
                self.warnings.append(JobWarning(code="redrawn", message=message, parameters=[name]))
        self.kept &= ~nodes

    def _drop_descendants(self, redraw: Collection[str]) -> None:
        pinned = np.zeros(len(self.kept), np.bool_)
        pinned[joined(self._nodes(name) for name in self._keep)] = True
        while (below := self.kept & ~pinned & self._below(self.drawn)).any():
            self._drop(below, "depends on something that is drawn afresh")
        still_kept = self._names(self.kept)
        self.warnings = [
            each for each in self.warnings if each.code != "fitted_rows" or each.parameters[0] in still_kept
        ]


def _moved(elements: Ints, shape: tuple[int, ...], other: tuple[int, ...]) -> Ints:
    """The same subscripts, in an array of another shape."""
    return np.ravel_multi_index(np.unravel_index(elements, shape), other) if shape else elements


def _law(family: Family, rows: Ints) -> Ints:
    """For each of these nodes, the slots of its parameters and bounds."""
    values: list[Value] = [*family.parameters, *filter(None, (family.lower, family.upper))]
    return np.hstack([each.slots[rows % each.shape[0]].reshape(len(rows), -1) for each in values])


def _at_random(network: Network, sums: Sums) -> Floats:
    graph, generator = network.graph, np.random.default_rng(SEED)
    free = joined(family.free for family in network.families)
    low = np.where(np.isfinite(graph.low[free]), graph.low[free], np.minimum(graph.high[free] - 2, -1))
    whole, shares = graph.whole[free], generator.random((PROBES, len(free)))
    span = np.where(np.isfinite(graph.high[free]), graph.high[free] - low, 2) + whole
    return Evaluation(graph, sums, free, SEED)(
        np.where(whole, np.floor(low + shares * span), low + shares * span)
    )
