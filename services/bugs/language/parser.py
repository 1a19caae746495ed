"""Program text to syntax tree."""

import math
import re
from dataclasses import replace
from functools import cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from schemas.errors import LimitExceeded, suggestion
from schemas.settings import Limits
from services.bugs.language.pasted import as_typed, blanked
from services.bugs.language.syntax import (
    CODE_POINTER,
    BareRange,
    Call,
    Expression,
    Located,
    Loop,
    Number,
    Operators,
    Program,
    Reference,
    Relation,
    Restriction,
)

INVERSE_LINKS = {"log": "exp", "logit": "ilogit", "probit": "phi", "cloglog": "icloglog"}
COMMENT = re.compile(r"#[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
BRACKETS = {"(": ")", "[": "]", "{": "}"}
TERMINAL_WORDS = {"NAME": "a name", "NUMBER": "a number", "_ARROW": "'<-'", "$END": "the end"}


def _at(token: Token) -> tuple[int, int]:
    return token.line or 1, token.column or 1


@v_args(inline=True)
class _TreeBuilder(Transformer[Token, Any]):
    def program(self, declarations: Any, data: Any, model: tuple[Relation, ...]) -> Program:
        return Program(declarations or (), data or (), model)

    def declarations(self, *names: Reference) -> tuple[Reference, ...]:
        return names

    def block(self, *statements: tuple[Relation, ...]) -> tuple[Relation, ...]:
        return tuple(relation for statement in statements for relation in statement)

    def loop(self, counter: Token, values: Expression, body: tuple[Relation, ...]) -> tuple[Relation, ...]:
        loop = Loop(*_at(counter), str(counter), values)
        return tuple(replace(relation, loops=(loop, *relation.loops)) for relation in body)

    def stochastic(self, target: Reference, law: Call, restriction: Restriction | None) -> tuple[Relation]:
        return (Relation(target, law, True, restriction),)

    def restriction(self, letter: Token, lower: Expression | None, upper: Expression | None) -> Restriction:
        return Restriction(lower, upper, letter[0])

    def deterministic(self, target: Reference, value: Expression) -> tuple[Relation]:
        return (Relation(target, value),)

    def linked(self, link: Token, target: Reference, *values: Expression) -> tuple[Relation]:
        if link == "D":
            raise Located(*_at(link)).fault("differential equations, D(,) and ode, are not supported")
        if link in INVERSE_LINKS and len(values) > 1:
            raise Located(*_at(link)).fault(f"the link {link} takes one variable")
        if link not in INVERSE_LINKS:
            advice = suggestion(link, INVERSE_LINKS) or f"; the links are {', '.join(INVERSE_LINKS)}"
            raise Located(*_at(link)).fault(f"'{link}' is not a link function{advice}")
        return (Relation(target, Call(*_at(link), INVERSE_LINKS[link], values)),)

    def operators(self, *parts: Any) -> Expression:
        if len(parts) == 1:
            return parts[0]
        return Operators(*_at(parts[1]), parts[::2], tuple(map(str, parts[1::2])))

    def prefix(self, symbol: Token, operand: Expression) -> Expression:
        return Call(*_at(symbol), f"unary {symbol}", (operand,))

    def infix(self, left: Expression, symbol: Token, right: Expression) -> Expression:
        return Call(*_at(symbol), str(symbol), (left, right))

    def span(self, start: Expression, colon: Token, end: Expression) -> Expression:
        return BareRange(*_at(colon), ":", (start, end))

    def bracketed(self, inner: Expression) -> Expression:
        return Call(inner.line, inner.column, ":", inner.arguments) if isinstance(inner, BareRange) else inner

    def number(self, digits: Token) -> Number:
        if math.isinf(float(digits)):
            raise Located(*_at(digits)).fault(f"{digits[:40]} is too large for a number")
        return Number(*_at(digits), float(digits))

    def reference(self, name: Token, *indices: Expression | None) -> Reference:
        return Reference(*_at(name), str(name), indices)

    def call(self, name: Token, *arguments: Expression) -> Call:
        return Call(*_at(name), str(name), arguments)


@cache
def _parser() -> Lark:
    return Lark.open(
        "grammar.lark", rel_to=__file__, parser="lalr", start="program", transformer=_TreeBuilder()
    )


def _locate(text: str, offset: int) -> Located:
    return Located(text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset))


def _without_comments(code: str) -> str:
    """Comments become spaces, so that lines and columns stay as the user sees them."""

    def blank(comment: re.Match[str]) -> str:
        if comment[0].startswith("/*") and not comment[0][2:].endswith("*/"):
            raise _locate(text, comment.start()).fault("syntax error: this comment is never closed with */")
        return blanked(comment)

    text = re.sub(r"\r\n?", "\n", code)
    return COMMENT.sub(blank, text)


def _too_deep(where: Located, limits: Limits) -> LimitExceeded:
    what = f"{where.place}: the program is nested too deeply"
    return LimitExceeded(what, "max_nesting", limits.max_nesting, CODE_POINTER)


def _open_brackets(text: str, limits: Limits) -> list[int]:
    """Offsets of the brackets still open at the end of the text."""
    opened: list[int] = []
    for bracket in re.finditer(r"[][(){}]", text):
        if bracket[0] not in BRACKETS:
            del opened[-1:]
        elif len(opened) == limits.max_nesting:
            raise _too_deep(_locate(text, bracket.start()), limits)
        else:
            opened.append(bracket.start())
    return opened


def _check_operator_depth(expression: Expression, limits: Limits) -> None:
    """Signs and powers nest without brackets."""
    pending: list[tuple[Expression | None, int]] = [(expression, 0)]
    while pending:
        node, depth = pending.pop()
        if isinstance(node, Call):
            if depth > limits.max_nesting:
                raise _too_deep(node, limits)
            pending += [(argument, depth + 1) for argument in node.arguments]
        elif isinstance(node, Reference | Operators):
            pending += [
                (part, depth) for part in (node.indices if isinstance(node, Reference) else node.operands)
            ]


def _describe_terminal(name: str) -> str:
    return TERMINAL_WORDS.get(name) or f"'{_parser().get_terminal(name).pattern.value}'"


def _syntax_fault(error: UnexpectedInput, text: str, limits: Limits) -> Exception:
    ended = isinstance(error, UnexpectedToken) and error.token.type == "$END"
    offset = len(text.rstrip()) if ended else error.pos_in_stream or 0
    found = error.token[:40] if isinstance(error, UnexpectedToken) else text[offset : offset + 1]
    detail = "syntax error: the program ends too soon" if ended else f"syntax error at {found!r}"
    if found == "\ufffd":
        detail = "syntax error at a byte that is not UTF-8; retype what stands there"
    elif found == "if" or re.search(r"\bif\s*\([^{}~]*\Z", text[max(0, offset - 200) : offset]):
        detail += "; the language has no 'if' statement, so use ifelse(condition, a, b)"
    elif isinstance(error, UnexpectedToken):
        operators = {
            "OR",
            "AND",
            "NOT",
            "COMPARE",
            "PLUS",
            "MINUS",
            "POWER",
            "TIMES",
            "DIVIDE",
            "SPECIAL",
            "COLON",
        }
        wanted = sorted(map(_describe_terminal, error.expected - operators - {"RESTRICTION"}))
        opened = _open_brackets(text[:offset], limits)
        if opened and (ended or (text[opened[-1]] != "{" and len(wanted) > 5)):
            detail += f"; is the '{text[opened[-1]]}' at {_locate(text, opened[-1]).place} closed?"
        else:
            detail += f"; expected {' or '.join(wanted)}"
    return _locate(text, offset).fault(detail)


def parse(code: str, limits: Limits) -> Program:
    size = len(code.encode(errors="replace"))
    if size > limits.max_program_bytes:
        what = f"the program has {size:,} bytes"
        raise LimitExceeded(what, "max_program_bytes", limits.max_program_bytes, CODE_POINTER)
    text = as_typed(_without_comments(code))
    _open_brackets(text, limits)
    try:
        program: Any = _parser().parse(text)
    except UnexpectedInput as error:
        raise _syntax_fault(error, text, limits) from None
    parts = {part for relation in (*program.data, *program.model) for part in relation.expressions()}
    for expression in (*parts, *program.declarations):
        _check_operator_depth(expression, limits)
    return program
