"""Where each of a built-in model's variables sits in a chain's array of values."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from schemas.errors import InvalidInput, suggestion
from services.compiled.frames import Floats
from services.draws import Quantity
from services.models.data import is_number, pointer_to, shown
from services.models.monitoring import known_of

ELEMENT = re.compile(r"(\w+)\[\s*([0-9]{1,12})\s*\]")


@dataclass(frozen=True)
class Variable:
    """A continuous one is real, positive or in (0, 1). A discrete one includes its bounds."""

    name: str
    length: int | None = None
    lower: float = -math.inf
    upper: float = math.inf
    discrete: bool = False
    derived: bool = False

    @property
    def size(self) -> int:
        return 1 if self.length is None else self.length

    def element(self, index: int) -> str:
        return self.name if self.length is None else f"{self.name}[{index + 1}]"

    def check(self, value: Any, closed: bool) -> str | None:
        """What `value` ought to be, unless it is."""
        if not is_number(value):
            return "a finite number"
        if self.discrete:
            fits = value == int(value) and self.lower <= value <= self.upper
            return None if fits else f"a whole number from {self.lower:.0f} to {self.upper:.0f}"
        if self.lower < value < self.upper or (closed and value in (self.lower, self.upper)):
            return None
        return "positive" if self.upper == math.inf else f"between {self.lower:g} and {self.upper:g}"


class Layout:
    """Continuous parameters come first, held as unconstrained coordinates; then the rest, as they are."""

    def __init__(self, *variables: Variable) -> None:
        self.variables = {variable.name: variable for variable in variables}
        self.starts: dict[str, int] = {}
        self._monitored: dict[tuple[str, ...], list[Quantity]] = {}
        self.size = 0
        for variable in variables:
            self.starts[variable.name] = self.size
            self.size += variable.size
        self.continuous = [each for each in variables if not (each.discrete or each.derived)]
        sizes = [each.size for each in self.continuous]
        self.dimension = sum(sizes)
        self.lower = np.repeat([float(each.lower) for each in self.continuous], sizes)
        self.upper = np.repeat([float(each.upper) for each in self.continuous], sizes)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the coordinates."""
        return tuple(each.element(i) for each in self.continuous for i in range(each.size))

    @cached_property
    def places(self) -> dict[str, int]:
        return {
            each.element(i): self.starts[name] + i
            for name, each in self.variables.items()
            for i in range(each.size)
        }

    def find(self, name: str, pointer: str) -> tuple[Variable, range]:
        """The variable that `beta` or `beta[2]` names, and which of its elements."""
        element = ELEMENT.fullmatch(name)
        variable = self.variables.get(element[1] if element else name)
        if variable is None:
            known = ", ".join(self.variables)
            detail = (
                f"unknown parameter {name[:80]!r}: the model has {known}{suggestion(name, self.variables)}"
            )
            raise InvalidInput(detail, pointer)
        if not element:
            return variable, range(variable.size)
        if not 1 <= int(element[2]) <= (variable.length or 0):
            extent = (
                "is a single number" if variable.length is None else f"has elements 1 to {variable.length}"
            )
            raise InvalidInput(f"there is no {name}: {variable.name} {extent}", pointer)
        return variable, range(int(element[2]) - 1, int(element[2]))

    def quantities(self, monitor: Sequence[str]) -> list[Quantity]:
        if (key := tuple(monitor)) not in self._monitored:  # each chain asks again
            found = known_of(monitor, self.find, strict=self.variables)
            discrete = {each.element(i): each.discrete for each, indices in found for i in indices}
            self._monitored[key] = [Quantity(name, is_discrete) for name, is_discrete in discrete.items()]
        return list(self._monitored[key])

    def read(self, given: Mapping[str, Any], closed: bool = False) -> Floats:
        """Natural values in their places, NaN where none is given. `closed` admits the bounds themselves."""
        values = np.full(self.size, np.nan)
        for name, entry in given.items():
            pointer = pointer_to(name)
            variable, indices = self.find(name, pointer)
            if variable.derived:
                raise InvalidInput(f"{name} follows from the other parameters, so it cannot be set", pointer)
            listed = isinstance(entry, list)
            if listed and len(entry) != len(indices):
                raise InvalidInput(
                    f"{name} has length {len(indices)}, but {len(entry)} values are given", pointer
                )
            for i, (index, value) in enumerate(
                zip(indices, entry if listed else [entry] * len(indices), strict=True)
            ):
                if value is None:
                    continue
                if demand := variable.check(value, closed):
                    detail = (
                        f"{variable.element(index)} is {shown(value)}, outside its support: "
                        f"it must be {demand}"
                    )
                    raise InvalidInput(detail, f"{pointer}/{i}" if listed else pointer)
                values[self.starts[variable.name] + index] = value
        return values

    def named(self, values: Floats) -> dict[str, Any]:
        """The inverse of `read`."""
        result: dict[str, Any] = {}
        for name, variable in self.variables.items():
            if not variable.derived:
                part = values[self.starts[name] :][: variable.size].astype(
                    int if variable.discrete else float
                )
                result[name] = part.item() if variable.length is None else part.tolist()
        return result
