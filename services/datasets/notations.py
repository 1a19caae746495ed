"""Numbers as a spreadsheet formats them: with a currency or percent sign, in quotes, or a trailing minus."""

import re
from collections.abc import Sequence
from typing import NamedTuple

CURRENCY = r"(?:US|[ACR])?\$|[€£¥₹₩₽₪₺]|USD|EUR|GBP|CHF|JPY"
DIGITS = r"[-+\u2212]?[\d.,](?:[\d.,'\s]*\d)?"
FORMATTED = [
    re.compile(layout)
    for layout in (
        rf"(?P<minus>[-\u2212])?\s?(?P<unit>{CURRENCY})\s*+(?P<digits>{DIGITS})",
        rf"(?P<digits>{DIGITS})\s?(?P<unit>{CURRENCY}|%)",
        # Brackets mean a loss only on money. Elsewhere they may hold a standard error or a label.
        rf"(?P<minus>\()(?P<unit>{CURRENCY})\s*+(?P<digits>{DIGITS})\)",
        rf"(?P<unit>{CURRENCY})\s*+(?P<minus>\()(?P<digits>{DIGITS})\)",
        rf"(?!0-)(?P<digits>{DIGITS})(?P<minus>-)",  # 0-, 5-, 10- are age groups
        rf"'(?P<digits>{DIGITS})'",
        rf'="(?P<digits>{DIGITS})"',
    )
]
FORTRAN_EXPONENT = re.compile(r"(?<=\d)[dD](?=[-+]\d+\Z)")
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
LONGEST_CELL = 60


class Amount(NamedTuple):
    digits: str
    unit: str = ""


def unformatted(cell: str) -> Amount:
    """A cell in none of these notations comes back as the digits."""
    if len(cell) > LONGEST_CELL:
        return Amount(cell)
    cell = cell if cell.isascii() else cell.translate(FULL_WIDTH)
    for layout in FORMATTED:
        if found := layout.fullmatch(cell):
            parts = found.groupdict()
            return Amount("-" * bool(parts.get("minus")) + parts["digits"], parts.get("unit", ""))
    return Amount(FORTRAN_EXPONENT.sub("e", cell))


def common_unit(amounts: Sequence[Amount]) -> str | None:
    """None if they differ. A currency sign is often on some rows only, but 12 beside 5% is unclear."""
    units = {amount.unit for amount in amounts}
    if "%" not in units and len(units) > 1:
        units.discard("")
    return units.pop() if len(units) == 1 else None
