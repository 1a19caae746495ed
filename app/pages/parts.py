"""What a report is made of, and how it writes numbers and specs."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

UNDEFINED = "\N{EN DASH}"
MAX_ROWS = 500
MAX_SPEC_CHARACTERS = 200_000
VALUES_SHOWN = 20


class Flagged(str):
    """A cell that the reader should notice."""

    is_flagged = True


@dataclass(frozen=True)
class Table:
    """The first cell of each row names it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    is_prose: bool = False


@dataclass(frozen=True)
class Findings:
    tone: Literal["good", "bad", "neutral"]
    verdict: str
    detail: str = ""
    warnings: list[dict[str, Any]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


def number(value: float | None, scale: float | None = None) -> str:
    """To four digits, or to the third digit of `scale`, so that 1e9 +- 0.001 keeps its decimals."""
    if value is None:
        return UNDEFINED
    size = math.floor(math.log10(abs(value))) if value else 0
    last_place = math.floor(math.log10(scale)) - 2 if scale else size - 3
    last_place = max(last_place, size - 16)
    grouping = "," if size > 3 else ""  # a year takes no comma
    if float(value).is_integer() and abs(value) < 1e15 and not scale:
        text = f"{int(value):{grouping}}"
    elif size < 15 and last_place >= -8:
        text = f"{round(value, max(0, -last_place)) + 0.0:{grouping}.{max(0, -last_place)}f}"
    else:
        text = f"{value:.{max(size - last_place, 0)}e}"
    return text.replace("-", "\N{MINUS SIGN}")


def whole(value: float | None) -> str:
    return UNDEFINED if value is None else f"{int(value):,}"


def fixed(value: float | None, decimals: int) -> str:
    return number(value, 10.0 ** (2 - decimals) * 1.5)


def first_rows(rows: Sequence[Any], things: str) -> tuple[Sequence[Any], str]:
    """As many as a page can hold, and a note if that is not all."""
    note = f"The first {MAX_ROWS} of {len(rows):,} {things}; the job's result has them all."
    return rows[:MAX_ROWS], note if len(rows) > MAX_ROWS else ""


def brief(value: Any) -> str:
    """A JSON value on one line, with long lists cut short."""
    if isinstance(value, dict):
        return ", ".join(f"{name} = {brief(each)}" for name, each in value.items())
    if isinstance(value, list):
        more = f", … ({len(value):,} in all)" if len(value) > 8 else ""
        return f"[{', '.join(map(brief, value[:8]))}{more}]"
    return number(value) if value is None or type(value) in (int, float) else str(value)


def spec_text(spec: bytes) -> tuple[str, bool]:
    """The spec laid out to be read, and whether it had to be abridged to be mailed."""
    is_abridged = len(spec) > MAX_SPEC_CHARACTERS
    return _laid_out(json.loads(spec), "", VALUES_SHOWN if is_abridged else None), is_abridged


def _laid_out(value: Any, indent: str, most: int | None) -> str:
    if not value or not isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    inner = indent + "  "
    if isinstance(value, dict):
        names = list(value)[: most and MAX_ROWS]
        parts = [f"{_laid_out(name, '', None)}: {_laid_out(value[name], inner, most)}" for name in names]
    else:
        parts = [_laid_out(each, inner, most) for each in value[:most]]
    if len(parts) < len(value):
        parts.append(f"… {len(value) - len(parts):,} more")
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    if isinstance(value, list) and not isinstance(value[0], dict):
        return f"[{', '.join(parts)}]"
    return f"{opening}\n{inner}" + f",\n{inner}".join(parts) + f"\n{indent}{closing}"
