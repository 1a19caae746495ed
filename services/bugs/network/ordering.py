"""The order in which variables can be built, since a program's own order means nothing."""

from collections.abc import Collection, Iterator, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from services.bugs.language.syntax import Reference, Relation, references


def mentions(relation: Relation) -> Iterator[tuple[Reference, bool]]:
    """The variables that a relation reads, and whether only for their shape."""
    for depth, expression in enumerate(relation.expressions()):
        counters = {loop.counter for loop in relation.loops[:depth]}
        yield from (found for found in references(expression) if found[0].name not in counters)


def variable_groups(
    relations: Sequence[Relation], known_values: Collection[str] = (), known_shapes: Collection[str] = ()
) -> list[tuple[list[str], bool]]:
    """Groups of variables, each after those it needs, and whether the group needs itself."""
    names = list(dict.fromkeys(relation.target.name for relation in relations))
    numbers = {name: number for number, name in enumerate(names)}
    edges = [
        (numbers[relation.target.name], numbers[reference.name])
        for relation in relations
        for reference, shape_only in mentions(relation)
        if reference.name in numbers and reference.name not in (known_shapes if shape_only else known_values)
    ]
    try:
        return _in_order(names, edges, range(len(names)))
    except CycleError:  # rare, and finding the groups costs far more than sorting them
        children, parents = np.array(edges).T
        links = coo_array((np.ones(len(edges)), (children, parents)), shape=(len(names),) * 2)
        return _in_order(names, edges, connected_components(links, connection="strong")[1].tolist())


def _in_order(
    names: list[str], edges: list[tuple[int, int]], labels: Sequence[int]
) -> list[tuple[list[str], bool]]:
    """`labels` gives each name's group."""
    members: dict[int, list[str]] = {}
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for name, label in zip(names, labels, strict=True):
        members.setdefault(label, []).append(name)
        sorter.add(label)
    recursive = set()
    for child, parent in edges:
        if labels[child] == labels[parent]:
            recursive.add(labels[child])
        else:
            sorter.add(labels[child], labels[parent])
    return [(members[label], label in recursive) for label in sorter.static_order()]
