"""Results as tables, for a terminal or a notebook."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from chainyard.numbers import fixed, number, whole

MOST_ROWS = 60
COMPARED = ("elpd", "se", "elpd_diff", "se_diff", "weight")

Rows = list[list[str]]


def printable(text: str) -> str:
    """Names come from users' files, and must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def parameter_rows(parameters: Mapping[str, Any], interval: float) -> tuple[list[str], Rows]:
    tail, rows = 100 * (1 - interval) / 2, []
    for name, summary in parameters.items():
        low, high = summary["equal_tailed"] or (None, None)
        mean, *quantiles = (
            number(each, spread=summary["sd"]) for each in (summary["mean"], low, summary["median"], high)
        )
        mixing = number(summary["mcse"], 2), whole(summary["ess_bulk"]), fixed(summary["rhat"], 3)
        title = f"{name} {summary.get('label', '')}".rstrip()
        rows.append([title, mean, number(summary["sd"], 3), *quantiles, *mixing])
    ends = f"{tail:.4g}%", f"{100 - tail:.4g}%"
    return ["parameter", "mean", "sd", ends[0], "median", ends[1], "mcse", "ess", "rhat"], rows


def comparison_rows(models: Sequence[Mapping[str, Any]]) -> tuple[list[str], Rows]:
    rows = [
        [model["label"] or model["job"], *(fixed(model[each], 2) for each in COMPARED)] for model in models
    ]
    return ["model", *COMPARED], rows


def warning_text(warning: Mapping[str, Any]) -> str:
    names = warning["parameters"]
    if not names or names[0] in warning["message"]:
        return warning["message"]
    return f"{', '.join(names[:8])}{', ...' * (len(names) > 8)}: {warning['message']}"


@dataclass(frozen=True)
class Table:
    """The first column is text, and the rest numbers."""

    headings: list[str]
    rows: Rows
    title: str = ""
    notes: Sequence[str] = ()

    def _notes(self) -> list[str]:
        more = len(self.rows) - MOST_ROWS
        return [*[f"... and {more:,} more rows"] * (more > 0), *self.notes]

    def text(self) -> str:
        rows = [list(map(printable, row)) for row in (self.headings, *self.rows[:MOST_ROWS])]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows]
        return "\n".join(filter(None, [printable(self.title), *lines, *map(printable, self._notes())]))

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            name, *others = map(escape, cells)
            rest = "".join(f'<{tag} style="text-align:right">{each}</{tag}>' for each in others)
            return f'<tr><th style="text-align:left">{name}</th>{rest}</tr>'

        body = "".join(row("td", each) for each in self.rows[:MOST_ROWS])
        title = f"<p><strong>{escape(self.title)}</strong></p>" * bool(self.title)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self._notes())
        table = f"<table><thead>{row('th', self.headings)}</thead><tbody>{body}</tbody></table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}{notes}</div>'


class Summary(Mapping[str, dict[str, Any]]):
    """Each quantity's statistics, by its name: `summary["b[2]"]["mean"]`."""

    def __init__(self, parameters: Mapping[str, dict[str, Any]], interval: float) -> None:
        self._parameters, self._interval = parameters, interval

    def __getitem__(self, name: str) -> dict[str, Any]:
        return self._parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parameters)

    def __len__(self) -> int:
        return len(self._parameters)

    def to_pandas(self) -> Any:
        """A row for each quantity. Each interval becomes two columns, as `hpd_low` and `hpd_high`."""
        import pandas

        rows = {}
        for name, statistics in self.items():
            row = {
                key: each for key, each in statistics.items() if key not in ("hpd_region", "probabilities")
            }
            for interval in ("equal_tailed", "hpd"):
                row[f"{interval}_low"], row[f"{interval}_high"] = row.pop(interval) or (None, None)
            rows[name] = row
        return pandas.DataFrame.from_dict(rows, orient="index")

    def table(self, title: str = "", notes: Sequence[str] = ()) -> Table:
        return Table(*parameter_rows(self, self._interval), title, notes)

    def __repr__(self) -> str:
        return self.table().text()

    def _repr_html_(self) -> str:
        return self.table().html()
