"""A program's data, held to its declarations.

The library checks constraints, but of a shape only the number of cells: it would read a transposed matrix.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from schemas.base import JobWarning
from schemas.errors import InvalidInput, suggestion
from schemas.validation import pointer_to
from services.compiled.frames import Floats
from services.datasets.columns import listed
from services.models.data import shown
from services.stan.columns import described, element_name
from services.stan.library import Program, Rejected, translate
from services.stan.source import CODE_POINTER, UNSUPPORTED_TYPES, Declaration, Source, Tokens, joined

SPELT = {"nan", "inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"}
LARGEST_INT = 2**31 - 1


def as_array(name: str, value: Any) -> Floats:
    """Nested lists of numbers, with null or CmdStan's spellings for those that JSON lacks."""
    if isinstance(value, np.ndarray):
        return value.astype(float)
    cells = np.array(value, object)
    if not set(map(type, cells.reshape(-1))) <= {int, float}:
        for index, cell in np.ndenumerate(cells):
            if isinstance(cell, list):
                raise InvalidInput(f"{name} is ragged: its rows are not all of one length")
            if not (
                isinstance(cell, int | float | None) or (isinstance(cell, str) and cell.lower() in SPELT)
            ):
                raise InvalidInput(f"{element_name(name, index)} is {shown(cell)}, which is not a number")
    try:
        return cells.astype(float)
    except OverflowError:
        raise InvalidInput(f"{name} has a number that is too large") from None


def in_shape(name: str, array: Floats, shape: Sequence[int], why: str = "") -> Floats:
    """R cannot tell a number from a vector of one, and JSON cannot give the shape of an empty matrix."""
    if array.shape != tuple(shape) and not array.size == math.prod(shape) <= 1:
        hint = "; a matrix is a list of rows" * (len(shape) > 1 and array.size == math.prod(shape))
        raise InvalidInput(f"{name} must be {described(shape)}{why}, but is {described(array.shape)}{hint}")
    return array.reshape(shape)


def _as_json(array: Any) -> Any:
    if np.isfinite(array).all():
        return array.tolist()
    spelt = np.select([np.isnan(array), array > 0], ["NaN", "Inf"], "-Inf")
    return np.where(np.isfinite(array), array.astype(object), spelt.astype(object)).tolist()


def _first(name: str, where: Any) -> str:
    return element_name(name, np.argwhere(where)[0].tolist())


@dataclass
class Data:
    """Faults point at `/data/VARIABLE`."""

    source: Source
    arrays: dict[str, Any] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)
    """By variable, its first element that is NaN."""
    warnings: list[JobWarning] = field(default_factory=list)

    @classmethod
    def checked(cls, source: Source, given: Mapping[str, Any]) -> "Data":
        data, declared = cls(source), source.declarations("data")
        for each in (*declared, *source.declarations("parameters")):
            if each.type in UNSUPPORTED_TYPES or ("stochastic" in each.type and each not in declared):
                detail = f"{each.name} is of the type {each.type}, which stanli does not support"
                raise InvalidInput(detail, CODE_POINTER)
        for each in declared:
            try:
                data._take(each, given)
            except InvalidInput as fault:
                fault.pointer = fault.pointer or pointer_to(["data", each.name])
                raise
        if unused := sorted(given.keys() - data.arrays.keys()):
            message = f"The program's data block does not declare {listed(unused)}, which went unused."
            data.warnings.append(JobWarning(code="unused_data", message=message))
        if data.missing:
            message = f"{data.missing_note} The program got NaN for each such value."
            data.warnings.append(JobWarning(code="missing_data", message=message))
        return data

    @property
    def missing_note(self) -> str:
        return f"{next(iter(self.missing.values()))} is missing, and Stan does not impute."

    def document(self, names: Sequence[str] | None = None) -> dict[str, Any]:
        return {name: _as_json(self.arrays[name]) for name in (self.arrays if names is None else names)}

    def fault(self, rejection: Rejected) -> InvalidInput:
        """The library's messages about data begin with the variable."""
        first = str(rejection).partition(" ")[0].partition("[")[0]
        if first in self.arrays:
            return InvalidInput(str(rejection), pointer_to(["data", first]))
        if not self.arrays or re.search(r"unsupported|interpreter|\bmir\b", str(rejection)):
            return InvalidInput(f"stanli cannot run this program: {rejection}", CODE_POINTER)
        return InvalidInput(f"the program cannot run on these data: {rejection}", "/data")

    def _take(self, declared: Declaration, given: Mapping[str, Any]) -> None:
        name, shape = declared.name, [self._size(each, declared) for each in declared.sizes]
        why = f", as declared with [{', '.join(map(joined, declared.sizes))}]" if shape else ""
        for text, size in zip(map(joined, declared.sizes), shape, strict=True):
            if size < 0:
                culprit = pointer_to(["data", text if text in self.arrays else name])
                raise InvalidInput(f"{text} is {size}, but it is a size of {name}", culprit)
        if given.get(name) is None and 0 not in shape:
            raise InvalidInput(f"the program declares {name}, but the data lack it{self._hint(name, given)}")
        array = in_shape(name, as_array(name, [] if given.get(name) is None else given[name]), shape, why)
        if (unknown := np.isnan(array)).any():
            self.missing[name] = _first(name, unknown)
        if declared.type == "int":
            if unknown.any():
                raise InvalidInput(f"{self.missing[name]} is missing, and Stan does not impute")
            if (unfit := (array != np.rint(array)) | (abs(array) > LARGEST_INT)).any():
                what = f"{_first(name, unfit)} is {array[unfit][0].item()!r}".removesuffix(".0")
                raise InvalidInput(f"{what}, but an int must be a whole number within ±{LARGEST_INT:,}")
        self.arrays[name] = array.astype(np.int64) if declared.type == "int" else array

    def _hint(self, name: str, given: Mapping[str, Any]) -> str:
        declarations = self.source.declarations("data")
        for each in declarations:
            value = given.get(each.name, 0)
            if each.sizes[:1] == ((name,),) and (isinstance(value, list) or np.ndim(value)):
                return f"; it is the length of {each.name}, so add \"{name}\": {len(value)} to 'data'"
        return suggestion(name, given.keys() - {each.name for each in declarations})

    def _size(self, expression: Tokens, declared: Declaration) -> int:
        text = joined(expression)
        if text.isdecimal() or text in self.arrays:
            return int(self.arrays.get(text, text))
        needed, names = self.source.preamble(expression)
        code = f"{needed} generated quantities {{ int {declared.name} = {text}; }}"
        try:
            return int(Program(translate(code), self.document(names)).row(np.empty(0))[0])
        except (Rejected, IndexError) as rejection:
            raise InvalidInput(f"the size {text} of {declared.name} cannot be found: {rejection}") from None
