"""Where each of a program's variables lies in a row of its values, and the names of their elements."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from schemas.errors import InvalidInput, suggestion
from services.compiled.frames import Ints
from services.stan.source import Declaration

NAME = re.compile(r"(\w+)(?:\[([\d:,]*)\])?")
SPAN = re.compile(r"([0-9]{1,12})(?::([0-9]{1,12}))?")


def element_name(name: str, index: Sequence[int]) -> str:
    return f"{name}[{','.join(str(each + 1) for each in index)}]" if len(index) else name


def described(shape: Sequence[int]) -> str:
    if len(shape) > 1:
        return " by ".join(f"{size:,}" for size in shape)
    return f"of length {shape[0]:,}" if shape else "a single number"


@dataclass(frozen=True)
class Variable:
    declaration: Declaration
    start: int
    shape: tuple[int, ...]

    @property
    def name(self) -> str:
        return self.declaration.name

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def places(self) -> Ints:
        """In the variable's own shape. In a row, the first subscript runs fastest."""
        return np.arange(self.start, self.start + self.size).reshape(self.shape, order="F")

    def names(self, places: Ints) -> list[str]:
        if not self.shape:
            return [self.name]
        indices = np.unravel_index(places.reshape(-1) - self.start, self.shape, order="F")
        return [element_name(self.name, index) for index in np.transpose(indices).tolist()]


def variables_of(column_names: Sequence[str], declarations: Sequence[Declaration]) -> dict[str, Variable]:
    """Those with any elements. The last of a variable's names gives its shape."""
    last = {name.partition(".")[0]: place for place, name in enumerate(column_names)}
    variables = {}
    for each in declarations:
        if each.name in last:
            shape = tuple(map(int, column_names[last[each.name]].split(".")[1:]))
            variables[each.name] = Variable(each, last[each.name] + 1 - math.prod(shape), shape)
    return variables


def find(variables: Mapping[str, Variable], text: str, pointer: str) -> tuple[Variable, Ints]:
    """The places of what `b`, `b[2,3]` or `b[1:2,]` stands for, in the shape of that block."""
    if not (match := NAME.fullmatch("".join(text.split()))):
        raise InvalidInput(f"{text[:100]!r} is not of the form b, b[2,3] or b[1:2,]", pointer)
    if not (variable := variables.get(match[1])):
        detail = f"the program has no parameter or generated quantity {match[1][:100]!r} with any elements"
        raise InvalidInput(detail + suggestion(match[1], variables), pointer)
    spans = match[2].split(",") if match[2] else [""] * len(variable.shape)
    fault = InvalidInput(f"{text[:100]} is out of range: {match[1]} is {described(variable.shape)}", pointer)
    if len(spans) != len(variable.shape):
        raise fault
    index: list[int | slice] = []
    for span, size in zip(spans, variable.shape, strict=True):
        ends = SPAN.fullmatch(span)
        if ends and 1 <= int(ends[1]) <= int(ends[2] or ends[1]) <= size:
            index.append(slice(int(ends[1]) - 1, int(ends[2])) if ends[2] else int(ends[1]) - 1)
        elif span in ("", ":"):
            index.append(slice(None))
        else:
            raise fault
    return variable, np.asarray(variable.places[tuple(index)])
