"""What an operation is, and how a formula for one value becomes a loop over many."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import FunctionType
from typing import Any, Literal

from services.compiled.frames import Floats, Frame, Ints
from services.compiled.jit import inlined
from services.compiled.lowering import shifted
from services.compiled.rng import Rng


class Instruction(Frame):
    """One operation over `count` rows. The adjoint of a value lies `shift` elements beyond it."""

    code: int
    count: int
    width: int  # operands in a row, where they are reached through `index`
    shift: int
    values: Floats
    out: Floats
    first: Floats
    second: Floats
    third: Floats
    index: Ints
    rng: Rng


Loop = Callable[[Instruction], float]
Bounds = Callable[[Floats, Floats], tuple[Any, Any]]
"""From the lowest and highest values of each row's operands, those of its result."""


@dataclass(frozen=True, eq=False)
class Operation:
    name: str
    forward: Loop
    reverse: Sequence[Loop | None] = ()
    """Adds to the operands' adjoints: a loop for each operand if elementwise, else one for all."""
    elementwise: bool = False
    """Operands lie side by side at `first`, `second` and `third`; if not, `first` is scratch space."""
    square_result: bool = False
    """The result has as many elements as the operands, rather than one."""
    jumps: int = 0
    """How many leading operands the result is not continuous in."""
    bounds: Bounds | None = None
    whole: Literal["always", "if operands are", "no"] = "no"
    random: bool = False
    with_numpy: Callable[..., Any] | None = None
    """Gives the same values without compiling anything, for work on data alone."""

    def __post_init__(self) -> None:
        OPERATIONS.append(self)

    def results(self, width: int) -> int:
        return width if self.square_result else 1


OPERATIONS: list[Operation] = []
EVERY = sys.maxsize


@inlined
def adjoint(self: Instruction, values: Floats) -> Floats:
    return shifted(values, self.shift)


@inlined
def row_of(self: Instruction, row: int) -> Ints:
    return shifted(self.index, row * self.width)


@inlined
def _one(self: Instruction, i: int) -> tuple[float]:
    return (self.first[i],)


@inlined
def _two(self: Instruction, i: int) -> tuple[float, float]:
    return self.first[i], self.second[i]


@inlined
def _three(self: Instruction, i: int) -> tuple[float, float, float]:
    return self.first[i], self.second[i], self.third[i]


# The loops below are templates: `_specialised` gives each copy its own values of these names.
formula: Any = None
operands: Any = None
POSITION = 0


def _apply(self: Instruction) -> float:
    for i in range(self.count):
        self.out[i] = formula(*operands(self, i))
    return 0.0


def _apply_at_random(self: Instruction) -> float:
    for i in range(self.count):
        self.out[i] = formula(self.rng, *operands(self, i))
    return 0.0


def _differentiate(self: Instruction) -> float:
    source = adjoint(self, self.out)
    destination = adjoint(self, (self.first, self.second, self.third)[POSITION])
    for i in range(self.count):
        slope = formula(self.out[i], *operands(self, i))
        # Zero wins: a branch not taken may have a NaN slope, and sqrt(0 * x) has an infinite one.
        destination[i] += source[i] * slope if (source[i] != 0) & (slope != 0) else 0.0
    return 0.0


def _specialised(template: Loop, name: str, function: Any, arity: int, position: int = 0) -> Loop:
    """Bound through globals, since numba cannot find a closure over a lambda in its cache."""
    inner = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    inner.__qualname__ = f"{name}_formula"
    bound = {"formula": inlined(inner), "operands": (_one, _two, _three)[arity - 1], "POSITION": position}
    loop = FunctionType(template.__code__, globals() | bound)
    loop.__module__, loop.__qualname__ = function.__module__, name
    return loop


def elementwise(
    name: str, function: Callable[..., Any], *slopes: Callable[..., Any] | None, **traits: Any
) -> Operation:
    """`slopes` are the partial derivatives, as functions of the result and then the operands."""
    random = traits.get("random", False)
    arity = function.__code__.co_argcount - random
    forward = _specialised(_apply_at_random if random else _apply, name, function, arity)
    reverse = [
        _specialised(_differentiate, f"{name}_slope_{position}", slope, arity, position) if slope else None
        for position, slope in enumerate(slopes)
    ]
    return Operation(name, forward, reverse, elementwise=True, **traits)


def between(low: float, high: float) -> Bounds:
    return lambda lows, highs: (low, high)


def increasing(function: Callable[[Floats], Floats]) -> Bounds:
    return lambda lows, highs: (function(lows[:, 0]), function(highs[:, 0]))
