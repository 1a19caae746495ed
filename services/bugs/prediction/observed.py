"""A program's observations, in an order that does not depend on how it was written."""

import numpy as np

from services.bugs.graph.graph import NONE
from services.bugs.graph.walks import joined
from services.bugs.likelihood import observation_nodes
from services.bugs.network.families import Family
from services.bugs.network.network import Network, values_of
from services.bugs.network.variables import Variable
from services.compiled.frames import Ints
from services.models.observed import Observations

TRICKS = {"dpois": 0, "dbern": 1}


def observed_families(network: Network) -> dict[Variable, list[Family]]:
    """By variable, in order of name."""
    found: dict[Variable, list[Family]] = {}
    for family in sorted(network.families, key=lambda each: each.variable.name):
        if family.observed:
            found.setdefault(family.variable, []).append(family)
    return found


def is_trick(families: list[Family]) -> bool:
    """Whether a variable is the zeros or the ones by which a program adds a density of its own."""
    return all(
        each.distribution.name in TRICKS
        and (each.graph.value[each.value.slots] == TRICKS[each.distribution.name]).all()
        for each in families
    )


def observed_elements(variable: Variable, families: list[Family]) -> Ints:
    elements = np.sort(joined(each.elements for each in families))
    return elements[variable.observed[elements]]


def program_observations(network: Network) -> Observations:
    graph, counted, by_variable = network.graph, observation_nodes(network), observed_families(network)
    names: list[str] = []
    terms: list[str] = []
    slots, nodes = [], []
    for variable, families in by_variable.items():
        if variable.name in network.variables:
            elements = observed_elements(variable, families)
            names += variable.names(elements)
            slots.append(variable.slots[elements])
        own, first = joined(each.nodes for each in families), joined(each.elements[:, 0] for each in families)
        order = np.argsort(first)[counted[own[np.argsort(first)]]]
        terms += variable.names(first[order])
        nodes.append(own[order])
    data = {
        name: values_of(graph, each, each.observed)
        for name, each in network.variables.items()
        if each.in_data and (each.relation == NONE).all()
    }
    hidden_in = data if any(map(is_trick, by_variable.values())) else {}
    counts = {
        each.name
        for each, families in by_variable.items()
        if all(one.distribution.discrete for one in families)
    }
    places = (np.cumsum(counted) - 1)[joined(nodes)]
    return Observations(names, graph.value[joined(slots)], terms, places, counts, hidden_in)
