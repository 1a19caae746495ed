"""Numbers as people read them, in a terminal or on a page."""

import math

UNDEFINED = "-"


def number(value: float | None, digits: int = 4, spread: float | None = None) -> str:
    """To `digits` figures; or to the third figure of `spread`, so that 1e9 +- 0.001 keeps its decimals."""
    if value is None:
        return UNDEFINED
    if not spread:
        is_whole = abs(value) < 1e15 and (float(value).is_integer() or abs(value) >= 10 ** (digits - 1))
        return _rounded(value, 0) if is_whole else f"{value:.{digits}g}"
    size = math.floor(math.log10(abs(value) or spread))
    last_place = max(math.floor(math.log10(spread)) - 2, size - 16)
    if size >= 15 or last_place < -8:
        return f"{value:.{max(size - last_place, 0)}e}"
    return _rounded(value, max(0, -last_place))


def fixed(value: float | None, places: int = 0) -> str:
    if value is None:
        return UNDEFINED
    return _rounded(value, places) if abs(value) < 1e12 else f"{value:.3g}"


def whole(value: float | None) -> str:
    """Rounded down, so that an ESS just short of its goal does not seem to meet it."""
    return fixed(value and math.floor(value))


def _rounded(value: float, places: int) -> str:
    grouping = "," if abs(value) >= 1e4 else ""  # a year takes no comma
    return f"{round(value, places) + 0.0:{grouping}.{places}f}"
