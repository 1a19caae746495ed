"""The one place where the dialects read the same text differently.

In JAGS, as in R, `1:n - 1` is `(1:n) - 1`. In WinBUGS and OpenBUGS it is `1:(n - 1)`.
"""

from dataclasses import replace

from services.bugs.language.syntax import (
    BareRange,
    Call,
    Expression,
    Located,
    Loop,
    Operators,
    Program,
    Reference,
    Relation,
)

ARITHMETIC = {"+", "-", "*", "/"}


def _joined(operands: tuple[Expression, ...], symbols: tuple[str, ...], where: Located) -> Expression:
    return Operators(where.line, where.column, operands, symbols) if symbols else operands[0]


def _as_one_range(expression: Expression) -> Expression:
    """Arithmetic beside a range, taken into its ends."""
    if not isinstance(expression, Operators) or not ARITHMETIC.issuperset(expression.symbols):
        return expression
    operands, symbols = tuple(map(_as_one_range, expression.operands)), expression.symbols
    for at, span in enumerate(operands):
        if isinstance(span, BareRange):
            start = _joined((*operands[:at], span.arguments[0]), symbols[:at], expression)
            end = _joined((span.arguments[1], *operands[at + 1 :]), symbols[at:], expression)
            return replace(span, arguments=(start, end))
    return expression


class WideRanges:
    """A program as WinBUGS reads it, and the places where JAGS would read it otherwise."""

    def __init__(self, program: Program) -> None:
        self.places: list[Located] = []
        self._loops: dict[Loop, Loop] = {}
        self.program = replace(program, model=tuple(map(self._relation, program.model)))

    def _relation(self, relation: Relation) -> Relation:
        for loop in relation.loops:
            if loop not in self._loops:
                self._loops[loop] = replace(loop, values=self._index(loop.values))
        return replace(
            relation,
            target=self._reference(relation.target),
            value=self._within(relation.value),
            loops=tuple(self._loops[loop] for loop in relation.loops),
        )

    def _index(self, expression: Expression) -> Expression:
        widened = _as_one_range(expression)
        if widened is not expression:
            self.places.append(widened)
        return self._within(widened)

    def _reference(self, reference: Reference) -> Reference:
        if not reference.indices:
            return reference
        return replace(reference, indices=tuple(each and self._index(each) for each in reference.indices))

    def _within(self, expression: Expression) -> Expression:
        if isinstance(expression, Reference):
            return self._reference(expression)
        if isinstance(expression, Call):
            return replace(expression, arguments=tuple(map(self._within, expression.arguments)))
        if isinstance(expression, Operators):
            return replace(expression, operands=tuple(map(self._within, expression.operands)))
        return expression
