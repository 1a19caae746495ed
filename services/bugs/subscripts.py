"""Which axes of a program's arrays run over the same things, and which variables index them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import combinations

from services.bugs.language.syntax import Call, Expression, Operators, Program, Reference, Relation

Axis = tuple[str, int]
"""A variable, and a position among its subscripts from 0."""


@dataclass
class Subscripts:
    indexed: dict[str, set[Axis]] = field(default_factory=dict)
    """By variable, the axes that its values pick from: `g` and the first of `a`, in `a[g[i]]`."""
    _links: dict[Axis, set[Axis]] = field(default_factory=dict)

    @classmethod
    def of(cls, program: Program) -> "Subscripts":
        found = cls()
        for relation in (*program.data, *program.model):
            found._read(relation)
        return found

    def alike(self, axes: Collection[Axis], data: Collection[str]) -> set[Axis]:
        """These axes and all that go in step with them, but not by way of data such as a vector of zeros."""
        reached, pending = set(axes), list(axes)
        while pending:
            new = self._links.get(pending.pop(), set()) - reached
            reached |= new
            pending += [axis for axis in new if axis[0] not in data]
        return reached

    def _read(self, relation: Relation) -> None:
        counted: dict[str, set[Axis]] = {loop.counter: set() for loop in relation.loops}
        shifted: set[str] = set()
        for node in (*_nodes(relation.target), *_nodes(relation.value)):
            if isinstance(node, Reference):
                for position, index in enumerate(node.indices):
                    if isinstance(index, Reference) and index.name in counted:
                        counted[index.name].add((node.name, position))
                    elif isinstance(index, Reference):
                        self.indexed.setdefault(index.name, set()).add((node.name, position))
                    elif isinstance(index, Operators):
                        shifted |= {each.name for each in index.operands if isinstance(each, Reference)}
            elif isinstance(node, Call) and node.name == "inprod" and len(node.arguments) == 2:
                self._multiply(*node.arguments)
            elif isinstance(node, Operators) and node.symbols == ("%*%",):
                self._multiply(*node.operands)
        for counter, axes in counted.items():
            # In d[k] <- a[k + 1] - a[k], d's elements belong to no one group.
            if counter not in shifted:
                self._link(axes)
        law = relation.value
        if relation.stochastic and isinstance(law, Call) and law.name == "dcat" and law.arguments:
            self.indexed.setdefault(relation.target.name, set()).update(_open_axes(law.arguments[0], 1)[-1:])

    def _multiply(self, left: Expression, right: Expression) -> None:
        self._link({*_open_axes(left, 2)[-1:], *_open_axes(right, 1)[:1]})

    def _link(self, axes: set[Axis]) -> None:
        for first, second in combinations(axes, 2):
            self._links.setdefault(first, set()).add(second)
            self._links.setdefault(second, set()).add(first)


def _open_axes(expression: Expression, usual_rank: int) -> list[Axis]:
    """Those that an array keeps from their first element on: the second of `X[i,]` or `X[i,1:K]`."""
    if not isinstance(expression, Reference):
        return []
    indices = expression.indices or (None,) * usual_rank
    return [(expression.name, place) for place, index in enumerate(indices) if _is_from_one(index)]


def _is_from_one(index: Expression | None) -> bool:
    if isinstance(index, Call) and index.name == ":":
        return getattr(index.arguments[0], "value", None) == 1
    return index is None


def _nodes(expression: Expression) -> Iterator[Expression]:
    pending: list[Expression | None] = [expression]
    while pending:
        if (node := pending.pop()) is None:
            continue
        yield node
        if isinstance(node, Reference):
            pending += node.indices
        elif isinstance(node, Call):
            pending += node.arguments
        elif isinstance(node, Operators):
            pending += node.operands
