"""Columns of dates, rewritten as ISO 8601."""

import re
from collections.abc import Sequence
from datetime import date, time

from schemas.errors import InvalidInput

MONTHS = [
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
]
MONTH_NUMBERS = {name[:length]: n for n, name in enumerate(MONTHS, 1) for length in (3, 4, len(name))}
CLOCK = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?)"
    r" ?(?P<half>[AP]M)?(?P<zone>Z|UTC|GMT|[-+][\d:]+)?)?"
)
YEAR = r"(?P<year>\d{4}|\d\d)"
LAYOUTS = [
    re.compile(layout + CLOCK, re.ASCII | re.IGNORECASE)
    for layout in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4}|(?<=\d\d\.\d\d\.)\d\d)",
        rf"(?P<day>\d\d?)[- ](?P<month>[a-z]{{3,9}})\.?[- ]{YEAR}",
        rf"(?P<month>[a-z]{{3,9}})\.? (?P<day>\d\d?),? {YEAR}",
        r"(?P<month>[a-z]{3,9})\.?[- ](?P<year>\d{4})\Z",
        r"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/](?P<year>\d{4}|(?<=/)\d\d)",
    )
]
FIRST_TWO_DIGIT_YEAR = 1969


def as_iso_dates(name: str, cells: Sequence[str], order: str | None, notes: list[str]) -> list[str] | None:
    """None unless every cell that is not empty is a date."""
    readings: dict[str, dict[str, str]] = {each: {"": ""} for each in ([order] if order else ["dmy", "mdy"])}
    has_short_year = False
    for cell in filter(None, dict.fromkeys(cells)):
        found = next(filter(None, (layout.fullmatch(cell) for layout in LAYOUTS)), None)
        if found is None:
            return None
        has_short_year |= len(found["year"]) == 2
        for each in list(readings):
            try:
                readings[each][cell] = _iso(found.groupdict(), each)
            except (ValueError, KeyError):
                del readings[each]
        if not readings:
            notes.append(f"Column {name!r} stays text: {cell!r} is no date in the order of those before it.")
            return None

    reading, *others = readings.values()
    if others and reading != others[0]:
        cell = next(cell for cell in reading if reading[cell] != others[0][cell])
        raise InvalidInput(
            f"the dates in column {name!r} are ambiguous: {cell!r} in row {cells.index(cell) + 1} may be "
            f"{reading[cell]} or {others[0][cell]}. Add dates=dmy for the first, or dates=mdy for the second"
        )
    example = next(filter(None, cells))
    change = f", with {example!r} read as {reading[example]}" if reading[example] != example else ""
    century = " Two-digit years are taken to lie in 1969-2068." if has_short_year else ""
    notes.append(f"Column {name!r} holds dates{change}.{century}")
    return [reading[cell] for cell in cells]


def _iso(parts: dict[str, str], order: str) -> str:
    if "first" in parts:
        day, month = (parts["first"], parts["second"])[:: 1 if order == "dmy" else -1]
    else:
        day, month = parts.get("day", "1"), parts["month"]
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year = FIRST_TWO_DIGIT_YEAR + (year - FIRST_TWO_DIGIT_YEAR) % 100
    text = date(year, int(month) if month.isdigit() else MONTH_NUMBERS[month.lower()], int(day)).isoformat()
    if not parts["hour"]:
        return text if "first" in parts or "day" in parts else text.removesuffix("-01")
    hour = int(parts["hour"])
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    zone = "Z" if (parts["zone"] or "").isalpha() else parts["zone"] or ""
    return f"{text}T{time.fromisoformat(f'{hour:02}' + parts['rest'] + zone).isoformat()}"
