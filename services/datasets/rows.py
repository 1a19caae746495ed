"""Split text into rows of cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from schemas.errors import InvalidInput

SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ","}
LINE = re.compile(r"[^\n]*\n|[^\n]+")
WORD = re.compile(r'"((?:[^"\\]|\\.|"")*+)"(?![^ \t\n])|([^ \t\n]+)')
SPREADSHEET_ERROR = r"N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!|#{3,}(?:[,;\t|]|$)"
COMMENT = re.compile(rf"[ \t]*(?:#(?!{SPREADSHEET_ERROR})|(?:%+|//)\s)")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Splitter:
    """Iterating gives every row, blank ones too, and sets the comment lines aside."""

    text: str
    delimiter: str
    skip: int = 0
    has_comments: bool = True
    comments: dict[int, str] = field(default_factory=dict)
    first_multiline: int | None = None
    _start: int = 0
    """The line on which the row being read began; 0 between rows."""

    def __iter__(self) -> Iterator[Row]:
        self._start = 0
        try:
            for cells in self._split(self._lines()):
                line, self._start = self._start, 0
                yield Row(line, cells)
        except csv.Error:
            raise InvalidInput(
                f"line {self._start} has an enormous cell; is a quotation mark left open?"
            ) from None

    def _split(self, lines: Iterator[str]) -> Iterator[list[str]]:
        if self.delimiter == "whitespace":
            return map(_words, lines)
        if self.delimiter == "none":
            return map(_whole, lines)
        return csv.reader(lines, delimiter=SEPARATORS[self.delimiter], skipinitialspace=True)

    def _lines(self) -> Iterator[str]:
        for number, found in enumerate(LINE.finditer(self.text), 1):
            line = found[0]
            if number <= self.skip:
                continue
            if self._start:
                self.first_multiline = self.first_multiline or self._start
            elif self.has_comments and line[0] in "#%/ \t" and COMMENT.match(line):
                self.comments[number] = line.strip()
                continue
            else:
                self._start = number
            yield line if self._start != number or line.strip(" \n") else "\n"
        if self._start:
            raise InvalidInput(f"a quotation mark on line {self._start} is never closed")


def split_line(line: str, delimiter: str) -> list[str]:
    try:
        return next(iter(Splitter(line, delimiter, has_comments=False)), Row(0, [])).cells
    except InvalidInput:
        return [line]


def _whole(line: str) -> list[str]:
    cell = line.strip()
    return _words(cell) if cell.startswith('"') and WORD.fullmatch(cell) else [cell] * bool(cell)


def _words(line: str) -> list[str]:
    # str.split would also break at the no-break spaces that group thousands.
    if line.isascii() and '"' not in line:
        return line.split()
    return [bare or quoted.replace('\\"', '"').replace('""', '"') for quoted, bare in WORD.findall(line)]
