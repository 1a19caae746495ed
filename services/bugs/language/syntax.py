"""The syntax tree of a program."""

from collections.abc import Iterator
from dataclasses import dataclass

from schemas.errors import InvalidInput

CODE_POINTER = "/model/code"


@dataclass(frozen=True, eq=False)
class Located:
    line: int
    column: int

    @property
    def place(self) -> str:
        return f"line {self.line}, column {self.column}"

    def fault(self, detail: str) -> InvalidInput:
        return InvalidInput(f"{self.place}: {detail}", CODE_POINTER)


@dataclass(frozen=True, eq=False)
class Number(Located):
    value: float


@dataclass(frozen=True, eq=False)
class Reference(Located):
    name: str
    indices: "tuple[Expression | None, ...]"
    """None stands for an empty index."""


@dataclass(frozen=True, eq=False)
class Call(Located):
    """A function, a distribution, or an operator that does not chain."""

    name: str
    arguments: "tuple[Expression, ...]"


@dataclass(frozen=True, eq=False)
class BareRange(Call):
    """`a:b`, with no brackets around it."""


@dataclass(frozen=True, eq=False)
class Operators(Located):
    """Operators of one precedence, applied from the left. Flat, so a long sum is not a deep tree."""

    operands: "tuple[Expression, ...]"
    symbols: tuple[str, ...]


Expression = Number | Reference | Call | Operators


@dataclass(frozen=True, eq=False)
class Loop(Located):
    counter: str
    values: Expression


@dataclass(frozen=True, eq=False)
class Restriction:
    """`T(,)` truncates, and so renormalises. `C(,)` says that the value was seen to lie between.

    `I(,)` is the first where the parameters are fixed, and otherwise the second.
    """

    lower: Expression | None
    upper: Expression | None
    letter: str


@dataclass(frozen=True, eq=False)
class Relation:
    """`target <- value` or `target ~ value`, inside `loops`, outermost first."""

    target: Reference
    value: Expression
    stochastic: bool = False
    restriction: Restriction | None = None
    loops: tuple[Loop, ...] = ()

    def expressions(self) -> list[Expression]:
        """All that must be evaluated to build the relation."""
        bounds = (self.restriction.lower, self.restriction.upper) if self.restriction else ()
        parts = (*(loop.values for loop in self.loops), *self.target.indices, self.value, *bounds)
        return [part for part in parts if part is not None]


@dataclass(frozen=True, eq=False)
class Program:
    declarations: tuple[Reference, ...]
    data: tuple[Relation, ...]
    model: tuple[Relation, ...]


def references(expression: Expression) -> Iterator[tuple[Reference, bool]]:
    """Each variable mentioned, and whether only its shape is asked for."""
    pending: list[tuple[Expression | None, bool]] = [(expression, False)]
    while pending:
        node, shape_only = pending.pop()
        if isinstance(node, Reference):
            yield node, shape_only
            pending += [(index, False) for index in node.indices]
        elif isinstance(node, Call):
            pending += [(argument, node.name in ("length", "dim")) for argument in node.arguments]
        elif isinstance(node, Operators):
            pending += [(operand, False) for operand in node.operands]
