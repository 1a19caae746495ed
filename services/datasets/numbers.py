"""Numbers as people write them: either decimal mark, grouped thousands, a typographic minus."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from services.datasets.notations import unformatted

MISSING = frozenset(
    {"", ".", "NA", "N/A", "n/a", "na", "#N/A", "<NA>", "NaN", "nan", "-nan", "NAN", "null", "NULL", "None"}
)
MARKS = {"point": ".", "comma": ","}
MINUSES = "\u2212\u2013\u2012\u2010\u2011\uff0d"
SPACERS = " '\u00a0\u202f\u2009\u2019"


def _number(mark: str, group: str) -> str:
    mark, sign = re.escape(mark), f"[-+{MINUSES}]?"
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{group}]\d{{3}})+|(?:[{SPACERS}]\d{{3}})+)"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    plain = rf"(?:\d++(?:{mark}\d*+)?|{mark}\d++)(?:[eE]{sign}\d++)?"
    return rf"{sign}(?:{plain}|(?:{grouped}{indian})(?:{mark}\d*+)?|(?i:inf(?:inity)?))"


NUMBER = {"point": re.compile(_number(".", ","), re.ASCII), "comma": re.compile(_number(",", "."), re.ASCII)}
LINES_OF_NUMBERS = {
    name: re.compile(rf"(?:(?:{each.pattern})\n)*+", re.ASCII) for name, each in NUMBER.items()
}


def is_number(cell: str) -> bool:
    return is_bare_number(cell) or is_bare_number(unformatted(cell).digits)


def is_bare_number(cell: str) -> bool:
    return bool(NUMBER["point"].fullmatch(cell) or NUMBER["comma"].fullmatch(cell))


def fitting_marks(present: Sequence[str]) -> list[str]:
    """The decimal marks under which every cell is a number."""
    lines = "\n".join([*present, ""])
    if lines.count("\n") != len(present):
        return []
    return [name for name, pattern in LINES_OF_NUMBERS.items() if pattern.fullmatch(lines)]


def parse_numbers(cells: Sequence[str], decimal: str) -> NDArray[np.float64]:
    """For cells that `decimal` fits."""
    lines = "\n".join(["nan" if cell in MISSING else cell for cell in cells])
    for spacer in SPACERS + ("," if decimal == "point" else "."):
        lines = lines.replace(spacer, "")
    for minus in MINUSES:
        lines = lines.replace(minus, "-")
    return np.fromiter(map(float, lines.replace(",", ".").split("\n")), float, len(cells))


def first_non_number(cells: Sequence[str]) -> int | None:
    """The first cell that is no number; or, if only their units differ, the first that has one."""
    index = _first_misfit([unformatted(cell).digits for cell in cells])
    return _first_misfit(cells) if index is None else index


def _first_misfit(cells: Sequence[str]) -> int | None:
    """Under the decimal mark that suits most of the cells."""
    faults = [
        [index for index, cell in enumerate(cells) if cell not in MISSING and not pattern.fullmatch(cell)]
        for pattern in NUMBER.values()
    ]
    fewest = min(faults, key=len)
    return fewest[0] if fewest else None
