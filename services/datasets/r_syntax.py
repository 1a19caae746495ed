"""The part of R's syntax that data files use. Nothing is evaluated here."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import Limits
from services.datasets.dataset import text_column
from services.datasets.sizes import check_cells

NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?L?"
SPACE = re.compile(r"(?:[\s;]++|#[^\n]*+)*+")
TOKEN = re.compile(
    rf"""(?P<number>{NUMBER})|(?P<word>-Inf|(?:[^\W\d]|\.)[\w.]*+)"""
    r"""|(?P<quoted>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|`[^`]*+`)|<-|[=(),:]"""
)
PLAIN_VECTOR = re.compile(rf"c\s*\(((?:\s*+(?:{NUMBER}|NA)\s*+,)*+\s*+(?:{NUMBER}|NA)\s*+)\)")
POINTER = re.compile(r"<pointer: [^<>]*>")  # dput writes one for a data.table, and for readr's tibbles
NAMING = re.compile(r"\s*(?:<-|=)")
CONSTANTS = {"TRUE": 1.0, "T": 1.0, "FALSE": 0.0, "F": 0.0, "Inf": np.inf, "-Inf": -np.inf} | dict.fromkeys(
    ("NA", "NaN", "NA_real_", "NA_integer_", "NA_character_"), np.nan
)


@dataclass(frozen=True)
class Call:
    function: str
    arguments: list[tuple[str | None, "Node"]]
    line: int
    has_r_spelling: bool
    """Whether its text has 2L or 1:3, which R writes and BUGS cannot read."""


Node = Call | NDArray[Any]


class Parser:
    def __init__(self, text: str, limits: Limits) -> None:
        self.text, self.limits = text.replace("\u2212", "-"), limits
        self.position = self.cells = self.r_spellings = 0
        self.line, self.counted_to = 1, 0

    def statements(self) -> list[tuple[str | None, Node]]:
        found = []
        while self._skip_space() < len(self.text):
            found.append(self._named(0))
        return found

    def _named(self, depth: int) -> tuple[str | None, Node]:
        token = TOKEN.match(self.text, self._skip_space())
        if (
            token
            and token.lastgroup in ("word", "quoted")
            and (naming := NAMING.match(self.text, token.end()))
        ):
            self.position = naming.end()
            return token["word"] or token["quoted"][1:-1], self._value(depth)
        return None, self._value(depth)

    def _value(self, depth: int) -> Node:
        if vector := PLAIN_VECTOR.match(self.text, self._skip_space()):
            self.position = vector.end()
            self.r_spellings += "L" in vector[1]
            self._spend(vector[1].count(",") + 1)
            return np.fromiter(map(float, vector[1].replace("L", "").replace("NA", "nan").split(",")), float)
        if pointer := POINTER.match(self.text, self.position):
            self.position = pointer.end()
            return np.empty(0)
        token = TOKEN.match(self.text, self.position)
        if not token or not token.lastgroup:
            raise self._expected("a value")
        self.position = token.end()
        self._spend(1)
        if token["quoted"]:
            return text_column(re.sub(r"\\(.)", r"\1", token["quoted"][1:-1]))
        if token["number"]:
            return self._number_or_range(token["number"])
        if self._take("("):
            return self._call(token["word"], depth + 1)
        if token["word"] == "NULL":
            return np.empty(0)
        if token["word"] not in CONSTANTS:
            self.position = token.start()
            raise self._expected("a number")
        return np.array(CONSTANTS[token["word"]])

    def _number_or_range(self, written: str) -> NDArray[np.float64]:
        first = float(written.rstrip("L"))
        self.r_spellings += written.endswith("L")
        if not self._take(":"):
            return np.array(first)
        token = TOKEN.match(self.text, self._skip_space())
        if not token or not token["number"] or not np.isfinite(span := float(token[0].rstrip("L")) - first):
            raise self._expected("the end of a range")
        self.position = token.end()
        self.r_spellings += 1
        self._spend(int(abs(span)))
        return first + np.sign(span) * np.arange(int(abs(span)) + 1)

    def _call(self, function: str, depth: int) -> Call:
        if depth > self.limits.max_nesting:
            raise LimitExceeded("the data is nested too deeply", "max_nesting", self.limits.max_nesting)
        line, spellings, arguments = self._line(), self.r_spellings, []
        while not self._take(")"):
            arguments.append(self._named(depth))
            if not self._take(",") and not self.text.startswith(")", self.position):
                raise self._expected(f"',' or the ')' of {function}( on line {line}")
        return Call(function, arguments, line, self.r_spellings > spellings)

    def _skip_space(self) -> int:
        if space := SPACE.match(self.text, self.position):
            self.position = space.end()
        return self.position

    def _take(self, mark: str) -> bool:
        is_there = self.text.startswith(mark, self._skip_space())
        self.position += is_there
        return is_there

    def _spend(self, cells: int) -> None:
        self.cells += cells
        check_cells(self.cells, self.limits)

    def _line(self) -> int:
        self.line += self.text.count("\n", self.counted_to, self.position)
        self.counted_to = self.position
        return self.line

    def _expected(self, what: str) -> InvalidInput:
        found = self.text[self.position : self.position + 30].partition("\n")[0]
        shown = repr(found) if found else "the end of the file"
        return InvalidInput(f"line {self._line()} of the R or BUGS data: expected {what}, but found {shown}")
