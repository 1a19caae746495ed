"""What a report is made of, and how it writes numbers and specs."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from chainyard import numbers

UNDEFINED = "\N{EN DASH}"
MAX_ROWS = 10_000
MAX_FIELDS = 500
MAX_SPEC_CHARACTERS = 200_000
VALUES_SHOWN = 20


class Flagged(str):
    """A cell that the reader should notice."""

    is_flagged = True


class JobName(str):
    """A cell that leads to another job."""

    job_id: str

    @staticmethod
    def of(job_id: str, label: str | None) -> "JobName":
        name = JobName(label or f"Job {job_id[:8]}")
        name.job_id = job_id
        return name


@dataclass(frozen=True)
class Table:
    """The first cell of each row names it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    is_prose: bool = False
    terms: Mapping[str, str] = field(default_factory=dict)
    """What the headings mean."""
    is_list: bool = False
    """Its rows are in no order that matters, so a reader may sort and filter them."""
    is_detail: bool = False
    """A job's page keeps it folded."""


@dataclass(frozen=True)
class Findings:
    tone: Literal["good", "bad", "neutral"]
    verdict: str
    detail: str = ""
    warnings: list[dict[str, Any]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


def _typeset(text: str) -> str:
    return UNDEFINED if text == numbers.UNDEFINED else text.replace("-", "\N{MINUS SIGN}")


def number(value: float | None, scale: float | None = None, digits: int = 4) -> str:
    return _typeset(numbers.number(value, digits, scale))


def in_quotes(name: str) -> str:
    return f"\N{LEFT DOUBLE QUOTATION MARK}{name}\N{RIGHT DOUBLE QUOTATION MARK}"


def whole(value: float | None) -> str:
    return _typeset(numbers.whole(value))


def fixed(value: float | None, decimals: int) -> str:
    return _typeset(numbers.fixed(value, decimals))


def first_rows(rows: Sequence[Any], things: str) -> tuple[Sequence[Any], str]:
    """As many as a page can hold, and a note if that is not all."""
    note = f"The first {MAX_ROWS:,} of {len(rows):,} {things}; the job's result has them all."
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
        names = list(value)[: most and MAX_FIELDS]
        parts = [f"{_laid_out(name, '', None)}: {_laid_out(value[name], inner, most)}" for name in names]
    else:
        parts = [_laid_out(each, inner, most) for each in value[:most]]
    if len(parts) < len(value):
        parts.append(f"… {len(value) - len(parts):,} more")
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    if isinstance(value, list) and not isinstance(value[0], dict):
        return f"[{', '.join(parts)}]"
    return f"{opening}\n{inner}" + f",\n{inner}".join(parts) + f"\n{indent}{closing}"
