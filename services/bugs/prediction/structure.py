"""What a fitted program's text says of its rows, its sizes and its outcomes."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from services.bugs.distributions.observed_functions import Interval, ObservedFunction
from services.bugs.language.syntax import (
    Call,
    Expression,
    Operators,
    Program,
    Reference,
    Relation,
    references,
)
from services.bugs.network.network import Network
from services.bugs.network.ordering import mentions
from services.bugs.prediction.observed import is_trick, observed_families
from services.bugs.subscripts import Axis, Subscripts

ELEMENTWISE = ("exp", "log", "ilogit", "logit", "phi", "pow", "^", "sqrt", "abs", "ifelse", "unary -")
AROUND_A_MEAN = ("dmnorm", "dmnorm.vcov", "dmt")


def children(node: Expression) -> tuple[Expression, ...]:
    """Without a reference's indices."""
    return node.arguments if isinstance(node, Call) else node.operands if isinstance(node, Operators) else ()


def parts(expression: Expression) -> Iterator[Expression]:
    pending = [expression]
    while pending:
        yield (node := pending.pop())
        pending += children(node)


def names_in(expression: Expression | None) -> set[str]:
    return {found.name for found, _ in references(expression)} if expression else set()


def is_span(index: Expression | None) -> bool:
    return index is None or (isinstance(index, Call) and index.name == ":")


@dataclass
class Structure(Subscripts):
    """Its axes also go in step where a counter is shifted, and where whole vectors are combined."""

    relations: list[Relation] = field(default_factory=list)
    ranks: dict[str, int] = field(default_factory=dict)
    counted: set[Axis] = field(default_factory=set)
    """Axes that a loop runs along."""
    shifted: set[Axis] = field(default_factory=set)
    """Those among them that are read a step before or after, as a series is."""
    sizes: dict[str, set[Axis]] = field(default_factory=dict)
    """For each name that ends a loop or a range, the axes that it measures."""
    parents: dict[str, set[str]] = field(default_factory=dict)
    observed: set[str] = field(default_factory=set)
    outcomes: set[str] = field(default_factory=set)
    """Observed variables that nothing else is modelled on, with any values that they censor."""
    constraints: set[str] = field(default_factory=set)
    """Observed only to add a density or a restriction."""

    @classmethod
    def of_fit(cls, program: Program, network: Network) -> "Structure":
        ranks = {name: len(each.shape) for name, each in network.variables.items()}
        found = cls(relations=[*program.data, *program.model], ranks=ranks)
        for relation in found.relations:
            found._read(relation)
            found._read_axes(relation)
            read = {each.name for each, shape_only in mentions(relation) if not shape_only}
            found.parents.setdefault(relation.target.name, set()).update(read)
        found._read_outcomes(network)
        return found

    def above(self, names: Iterable[str]) -> set[str]:
        """These variables and all that they are computed or drawn from."""
        found, pending = set(names), list(names)
        while pending:
            new = self.parents.get(pending.pop(), set()) - found
            found |= new
            pending += new
        return found

    def spans(self, reference: Reference) -> list[Axis]:
        """The axes that it keeps."""
        indices = reference.indices if any(reference.indices) else (None,) * self.ranks.get(reference.name, 1)
        return [(reference.name, place) for place, index in enumerate(indices) if is_span(index)]

    def is_addressed(self, axes: Collection[Axis]) -> bool:
        """Whether an index picks from them, as `g` does in `a[g[i]]`."""
        return any(not picked.isdisjoint(axes) for picked in self.indexed.values())

    def _read_axes(self, relation: Relation) -> None:
        found = [each for part in (relation.target, relation.value) for each, _ in references(part)]
        subscripts = [
            ((each.name, place), index) for each in found for place, index in enumerate(each.indices)
        ]
        for loop in relation.loops:
            plain = {axis for axis, index in subscripts if _is_name(index, loop.counter)}
            moved = {
                axis
                for axis, index in subscripts
                if isinstance(index, Operators)
                and names_in(index) == {loop.counter}
                and set(index.symbols) <= {"+", "-"}
            }
            self._link(plain | moved)
            self.counted |= plain | moved
            self.shifted |= moved
            self._measure(loop.values, plain)
        for axis, index in subscripts:
            self._measure(index, {axis})
        for each in _combined(relation.value):
            if len(self.spans(each)) == len(self.spans(relation.target)):
                for pair in zip(self.spans(each), self.spans(relation.target), strict=True):
                    self._link(set(pair))

    def _measure(self, span: Expression | None, axes: set[Axis]) -> None:
        last = span.arguments[-1] if isinstance(span, Call) and span.name == ":" else None
        if isinstance(last, Reference) and not last.indices:
            self.sizes.setdefault(last.name, set()).update(axes)

    def _read_outcomes(self, network: Network) -> None:
        stochastic = {each.target.name for each in self.relations if each.stochastic}
        above = {name: self.above([name]) for name in stochastic}
        observed = {each.name: families for each, families in observed_families(network).items()}
        self.observed = observed.keys() & network.variables.keys()

        def users(name: str) -> set[str]:
            return {other for other in self.observed if name in above[other] and other not in above[name]}

        for name in self.observed:
            family = observed[name][0]
            law = family.relation.value
            assert isinstance(law, Call)
            behind = getattr(law.arguments[0], "name", "") if isinstance(law.arguments[0], Reference) else ""
            is_censoring = isinstance(family.distribution, Interval) and bool(family.relation.loops)
            if is_censoring and behind in stochastic and users(behind) == {name}:
                self.outcomes |= {name, behind}
            elif isinstance(family.distribution, ObservedFunction) or is_trick(observed[name]):
                self.constraints.add(name)
        self.outcomes |= {
            name for name in self.observed - self.constraints if users(name) <= self.constraints
        }


def _is_name(expression: Expression | None, name: str) -> bool:
    return isinstance(expression, Reference) and expression.name == name and not expression.indices


def _combined(expression: Expression) -> Iterator[Reference]:
    """The arrays that make up the value element by element."""
    pending = [expression]
    while pending:
        node = pending.pop()
        if isinstance(node, Reference):
            yield node
        elif isinstance(node, Operators) and "%*%" not in node.symbols:
            pending += node.operands
        elif isinstance(node, Call) and node.name in ELEMENTWISE + AROUND_A_MEAN:
            pending += node.arguments if node.name in ELEMENTWISE else node.arguments[:1]
