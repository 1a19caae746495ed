"""What a Stan program declares. The compiler has the last word on its syntax, so this only skims."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import Limits

CODE_POINTER = "/model/code"
TOKEN = re.compile(
    r"""(?P<comment>//[^\r\n]*|/\*.*?(?:\*/|\Z))|"[^"\r\n]*"|\#include|[A-Za-z_]\w*"""
    r"|(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][-+]?\d+)?|\S",
    re.DOTALL,
)
OPENING, CLOSING = {"(", "[", "{"}, {")", "]", "}"}
PLAIN_TYPES = {"int", "real", "vector", "row_vector", "matrix"}
SQUARE_TYPES = {"corr_matrix", "cov_matrix", "cholesky_factor_corr", "cholesky_factor_cov"}
UNSUPPORTED_TYPES = {"tuple", "complex", "complex_vector", "complex_row_vector", "complex_matrix"}
TYPES = {
    *PLAIN_TYPES,
    *SQUARE_TYPES,
    *UNSUPPORTED_TYPES,
    *("simplex", "unit_vector", "ordered", "positive_ordered", "sum_to_zero_vector", "sum_to_zero_matrix"),
    *("row_stochastic_matrix", "column_stochastic_matrix"),
}

Tokens = tuple[str, ...]


@dataclass(frozen=True)
class Declaration:
    """A variable at the top of a block. Sizes and constraints are the tokens of their expressions."""

    name: str
    type: str
    array_sizes: tuple[Tokens, ...]
    element_sizes: tuple[Tokens, ...]
    constraint: Tokens
    written_type: Tokens

    @property
    def sizes(self) -> tuple[Tokens, ...]:
        return self.array_sizes + self.element_sizes

    @property
    def text(self) -> str:
        return f"{joined(self.written_type)} {self.name};"

    def bound(self, keyword: str) -> Tokens:
        """What follows `lower=`, say; empty if there is none."""
        return next((part[2:] for part in _split(self.constraint, ",") if part[:1] == (keyword,)), ())


def joined(tokens: Sequence[str]) -> str:
    """An operator such as `%/%` is several tokens, so only words are kept apart."""
    return re.sub(r"(?<!\w) | (?!\w)", "", " ".join(tokens))


def _closing(tokens: Sequence[str], start: int) -> int:
    depth = 0
    for place in range(start, len(tokens)):
        depth += (tokens[place] in OPENING) - (tokens[place] in CLOSING)
        if depth == 0:
            return place
    return len(tokens)


def _split(tokens: Tokens, separator: str) -> Iterator[Tokens]:
    """At the separators that no bracket encloses."""
    start = place = 0
    while place < len(tokens):
        if tokens[place] == separator:
            yield tokens[start:place]
            start = place + 1
        place = _closing(tokens, place) + 1
    yield tokens[start:]


def _bracketed(tokens: Tokens, start: int) -> tuple[tuple[Tokens, ...], int]:
    """The list in the brackets at `start`, if there are any, and where the rest begins."""
    if tokens[start : start + 1] not in (("[",), ("(",)):
        return (), start
    end = _closing(tokens, start)
    return tuple(_split(tokens[start + 1 : end], ",")), end + 1


def _declared(statement: Tokens) -> Iterator[Declaration]:
    array_sizes, place = _bracketed(statement, 1) if statement[0] == "array" else ((), 0)
    kind, constraint, place = "".join(statement[place : place + 1]), Tokens(), place + 1
    if statement[place : place + 1] == ("<",):
        constraint = next(_split(statement[place + 1 :], ">"))
        place += len(constraint) + 2
    sizes, place = _bracketed(statement, place)
    sizes *= 2 if kind in SQUARE_TYPES and len(sizes) == 1 else 1
    for part in filter(None, _split(statement[place:], ",")):
        yield Declaration(part[0], kind, array_sizes, sizes, constraint, statement[:place])


def _declarations(body: Tokens) -> Iterator[Declaration]:
    place = 0
    while place < len(body):
        end = place
        if body[place] == "array" or body[place] in TYPES:
            while end < len(body) and body[end] != ";":
                end += 1
            yield from _declared(body[place:end])
        place = _closing(body, end) + 1


def _refuse_at(code: str, offset: int, detail: str) -> InvalidInput:
    line, column = code.count("\n", 0, offset) + 1, offset - code.rfind("\n", 0, offset)
    return InvalidInput(f"line {line}, column {column}: {detail}", CODE_POINTER)


class Source:
    def __init__(self, code: str, limits: Limits) -> None:
        if (size := len(code.encode(errors="replace"))) > limits.max_program_bytes:
            what = f"the program has {size:,} bytes"
            raise LimitExceeded(what, "max_program_bytes", limits.max_program_bytes, CODE_POINTER)
        code = code.removeprefix("\ufeff")
        if stray := re.search("[\0\ud800-\udfff]", code):
            raise _refuse_at(code, stray.start(), "this is not text; save the program as UTF-8")
        found = [each for each in TOKEN.finditer(code) if not each["comment"]]
        for each in found:
            if each[0] == "#include":
                detail = "#include is refused, since a program reads no file; paste that file's text in"
                raise _refuse_at(code, each.start(), detail)
        # Any that is left is in a comment or a string. The compiler never sees one, however it reads those.
        self.code = code.replace("#include", " include")
        self._tokens, self._offsets = tuple(each[0] for each in found), [each.start() for each in found]

    @cached_property
    def _spans(self) -> dict[str, tuple[int, int]]:
        """Each block's braces, as places among the tokens."""
        spans, start = {}, 0
        while "{" in self._tokens[start : start + 3]:
            opening = self._tokens.index("{", start)
            closing = _closing(self._tokens, opening)
            spans[" ".join(self._tokens[start:opening])], start = (opening, closing), closing + 1
        return spans

    def tokens(self, *blocks: str) -> Tokens:
        spans = [self._spans[each] for each in blocks if each in self._spans]
        return tuple(token for opening, closing in spans for token in self._tokens[opening + 1 : closing])

    def declarations(self, *blocks: str) -> list[Declaration]:
        return [each for block in blocks for each in _declarations(self.tokens(block))]

    def text(self, *blocks: str) -> str:
        """A program of these blocks alone."""
        parts = [(name, span) for name, span in self._spans.items() if name in blocks]
        return "\n".join(
            f"{name} {self.code[self._offsets[a] : self._offsets[b] + 1]}" for name, (a, b) in parts
        )

    def retyped(self, old: str, new: str) -> str:
        """The program, with another type for some of its parameters."""
        opening, closing = self._spans["parameters"]
        start, end = self._offsets[opening], self._offsets[closing]
        block = TOKEN.sub(lambda each: new if each[0] == old else each[0], self.code[start:end])
        return self.code[:start] + block + self.code[end:]

    def preamble(self, tokens: Collection[str]) -> tuple[str, list[str]]:
        """As much of the first three blocks as these tokens need, and the names of the data that it reads."""
        data, needed = self.declarations("data"), set(tokens)
        if any(each.name in needed for each in self.declarations("transformed data")):
            return self.text("functions", "data", "transformed data"), [each.name for each in data]
        for each in reversed(data):
            if each.name in needed:
                needed.update(each.written_type)
        data, functions = [each for each in data if each.name in needed], self.tokens("functions")
        is_called = any(name in needed and after == "(" for name, after in pairwise(functions))
        block = f"data {{ {' '.join(each.text for each in data)} }}"
        return self.text("functions") * is_called + block, [each.name for each in data]

    def modelled_data(self) -> list[str]:
        """The data that stand before a `~` or a `|`."""
        tokens, names = self.tokens("transformed parameters", "model"), set()
        for place, token in enumerate(tokens):
            after = place + 1
            while token.isidentifier() and tokens[after : after + 1] == ("[",):
                after = _closing(tokens, after) + 1
            if tokens[after : after + 1] in (("~",), ("|",)) and tokens[after + 1 : after + 2] != ("|",):
                names.add(token)
        return [each.name for each in self.declarations("data") if each.name in names]
