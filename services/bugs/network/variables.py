"""Named arrays of slots."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput
from services.bugs.graph.graph import NONE, Graph, Mask
from services.compiled.frames import Floats, Ints

INFINITIES = ("Inf", "-Inf", "Infinity", "-Infinity")  # JSON has no number for them


def _data_slots(graph: Graph, numbers: Floats) -> Ints:
    """Outcomes that are counts or categories need one slot for each value, not for each observation."""
    if len(numbers) and numbers.max() < (low := numbers.min()) + len(numbers) / 2:
        steps = (numbers - low).astype(np.int64)
        if (low + steps == numbers).all():
            return graph.constants(low + np.arange(steps.max() + 1))[steps]
    return graph.constants(numbers)


@dataclass(eq=False)
class Variable:
    """Its arrays are flat, in row-major order."""

    name: str
    shape: tuple[int, ...]
    in_data: bool = False
    slots: Ints = field(init=False)
    observed: Mask = field(init=False)
    relation: NDArray[np.int32] = field(init=False)
    """Which relation defines each element."""

    def __post_init__(self) -> None:
        self.slots = np.full(self.size, NONE)
        self.observed = np.zeros(self.size, np.bool_)
        self.relation = np.full(self.size, NONE, np.int32)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def is_known(self, graph: Graph) -> bool:
        """Whether every element that is defined is a constant."""
        return bool(graph.is_constant(self.slots[self.slots != NONE]).all())

    def numbers(self, graph: Graph) -> Floats:
        """NaN for the elements that are unknown or undefined."""
        return np.where(self.slots == NONE, np.nan, graph.value[self.slots])

    def observe(self, graph: Graph, numbers: Floats) -> None:
        self.in_data = True
        self.observed = ~np.isnan(numbers.reshape(-1))
        self.slots[self.observed] = _data_slots(graph, numbers.reshape(-1)[self.observed])

    def names(self, elements: Ints) -> list[str]:
        if not self.shape:
            return [self.name] * len(elements)
        positions = (np.stack(np.unravel_index(elements, self.shape), axis=1) + 1).tolist()
        return [f"{self.name}[{','.join(map(str, position))}]" for position in positions]

    def describe(self, elements: Ints) -> str:
        """One name for the block from the first element to the last."""
        if not self.shape or len(elements) == self.size > 1:
            return self.name
        corners = np.array(np.unravel_index(elements[[0, -1]], self.shape)) + 1
        return f"{self.name}[{','.join(str(a) if a == b else f'{a}:{b}' for a, b in corners)}]"


def as_numbers(value: Any, name: str, pointer: str, order: Literal["K", "F"] = "K") -> Floats:
    """A number or nested lists of them as an array, with NaN for null."""
    try:
        array = np.asarray(value)
    except ValueError:
        advice = "pad the shorter ones with null"
        raise InvalidInput(f"the rows of {name} differ in length; {advice}", pointer) from None
    if array.dtype.kind not in "biuf":
        array = np.array(value, dtype=object)
        for position, each in np.ndenumerate(array):
            is_number = isinstance(each, float) or (isinstance(each, int) and abs(each) < 1e308)
            if not (is_number or each is None or (isinstance(each, str) and each in INFINITIES)):
                where = f"[{','.join(str(index + 1) for index in position)}]" if position else ""
                detail = f"{name}{where} is {str(each)[:40]!r}, and must be a number or null"
                raise InvalidInput(detail, pointer + "".join(f"/{index}" for index in position))
    return array.astype(np.float64, order)
