"""The names by which `monitor`, `init` and `parameters` refer to a program's nodes."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from schemas.errors import InvalidInput, suggestion
from services.bugs.distributions.multivariate import Multivariate
from services.bugs.graph.graph import NONE
from services.bugs.graph.values import Value
from services.bugs.graph.walks import NOTHING
from services.bugs.language.arguments import describe_shape, without_unit_axes
from services.bugs.network.families import Family, unconstrained
from services.bugs.network.network import Network
from services.bugs.network.variables import Variable, as_numbers
from services.compiled.frames import Floats, Ints

NAME = re.compile(r"([A-Za-z][\w.]*)(?:\[([0-9:,]*)\])?")
SPAN = re.compile(r"([0-9]{1,15})(?::([0-9]{1,15}))?")


EDGE_STEP = 1e-4  # of the range, or of 1 if that is less


def _no_such_variable(network: Network, text: str) -> str | None:
    name = "".join(text.split()).partition("[")[0]
    if name in network.variables:
        return None
    advice = suggestion(name, [*network.variables, "deviance"])
    advice = "; the job's seed decides every random number" if text.startswith(".RNG") else advice
    return f"the program has no variable '{text[:100]}'{advice}"


def unused_starts(network: Network, init: Mapping[str, Any]) -> dict[str, str]:
    """The names that are not the program's, each with what to say of it."""
    return {name: reason for name in init if (reason := _no_such_variable(network, name))}


def elements_named(network: Network, text: str, pointer: str) -> tuple[Variable, Ints]:
    """What `b`, `b[2,3]` or `b[1:2,]` stands for, in the shape of that block."""
    match = NAME.fullmatch("".join(text.split()))
    if not match or match[1] not in network.variables:
        malformed = f"'{text[:100]}' is not of the form b, b[2,3] or b[1:2,]"
        raise InvalidInput(_no_such_variable(network, text) or malformed, pointer)
    variable, position = network.variables[match[1]], np.zeros((), np.int64)
    spans = match[2].split(",") if match[2] else [""] * len(variable.shape)
    fault = InvalidInput(
        f"{text[:100]} is out of range: {variable.name} is {describe_shape(variable.shape)}", pointer
    )
    if len(spans) != len(variable.shape):
        raise fault
    for span, size in zip(spans, variable.shape, strict=True):
        ends = SPAN.fullmatch(span)
        first, last = (int(ends[1]), int(ends[2] or ends[1])) if ends else (1, size)
        if span and not (ends and 1 <= first <= last <= size):
            raise fault
        position = position[..., None] * size + np.arange(first - 1, last)
    return variable, position


def given_values(network: Network, values: Mapping[str, Any]) -> dict[Variable, Floats]:
    """Values of unobserved stochastic nodes, flat, with NaN where none is given."""
    stochastic = {
        family.variable: np.zeros(len(family.variable.slots), np.bool_) for family in network.families
    }
    for family in network.families:
        stochastic[family.variable][family.elements] = True
    given: dict[Variable, Floats] = {}
    for name, value in values.items():
        pointer = "/" + name.replace("~", "~0").replace("/", "~1")
        variable, elements = elements_named(network, name, pointer)
        numbers = as_numbers(value, name, pointer)
        if without_unit_axes(numbers.shape) != without_unit_axes(elements.shape):
            shapes = f"{describe_shape(elements.shape)}, but its value is {describe_shape(numbers.shape)}"
            raise InvalidInput(f"{name} is {shapes}", pointer)
        present = ~np.isnan(numbers.reshape(-1))
        elements = elements.reshape(-1)[present]
        unknown = stochastic.get(variable, variable.observed)[elements] & ~variable.observed[elements]
        for element in elements[~unknown][:1]:
            reason = "is in the data" if variable.observed[element] else "is not a stochastic node"
            raise InvalidInput(
                f"{variable.names(element.reshape(1))[0]} {reason}; leave it out, or write null", pointer
            )
        given.setdefault(variable, np.full(len(variable.slots), np.nan))[elements] = numbers.reshape(-1)[
            present
        ]
    return given


def _coordinates(family: Family, rows: Ints, numbers: Floats) -> Floats:
    """Not finite where a value is outside the node's fixed range."""
    graph, free = family.graph, family.free[rows]
    if family.limits is not None:
        numbers = unconstrained(Value(graph, numbers=numbers[:, 0]), *family.limits[rows].T).low[:, None]
    elif family.coordinates and family.coordinates.inverse:
        numbers = family.coordinates.inverse(numbers)
    elif isinstance(family.distribution, Multivariate):
        numbers = family.distribution.unconstrained(numbers)
    if numbers.shape != free.shape:
        return np.full(free.shape, np.nan)
    inside = (numbers >= graph.low[free]) & (numbers <= graph.high[free])
    return np.where(inside & (~graph.whole[free] | (numbers == np.floor(numbers))), numbers, np.nan)


def _just_inside(numbers: Floats, limits: Floats) -> Floats:
    low, high = limits[:, :1], limits[:, 1:]
    step = EDGE_STEP * np.minimum(high - low, 1)
    return np.where(numbers == low, low + step, np.where(numbers == high, high - step, numbers))


def starting_coordinates(
    network: Network, init: Mapping[str, Any], off_the_edge: bool = False
) -> tuple[Ints, Floats]:
    """The free slots that `init` sets, and their values. A value on a bound has none, unless moved off it."""
    given, slots, values = given_values(network, init), [NOTHING], [np.empty(0)]
    for family in network.families:
        if family.variable not in given or not family.free.size:
            continue
        numbers = given[family.variable][family.elements[:, ~family.variable.observed[family.elements[0]]]]
        rows = np.flatnonzero(~np.isnan(numbers).all(axis=1))
        if not len(rows):
            continue
        if off_the_edge and family.limits is not None:
            numbers = _just_inside(numbers, family.limits)
        with np.errstate(all="ignore"):
            coordinates = _coordinates(family, rows, numbers[rows])
        for row in rows[~np.isfinite(coordinates).all(axis=1)][:1]:
            shown = ", ".join("null" if np.isnan(number) else f"{number:.10g}" for number in numbers[row][:9])
            detail = f"{shown} is not strictly inside the support of {family.describe(row)}"
            raise InvalidInput(detail, f"/{family.variable.name}")
        slots.append(family.free[rows].reshape(-1))
        values.append(coordinates.reshape(-1))
    return np.concatenate(slots), np.concatenate(values)


def defined(variable: Variable, elements: Ints) -> Ints:
    return elements.reshape(-1)[variable.slots[elements.reshape(-1)] != NONE]
