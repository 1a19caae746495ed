"""CODA files: an index of `name first last` lines, and for each chain a file of `iteration value` lines."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from pathlib import PurePosixPath

import numpy as np

from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.dataset import Columns, is_text, text_column
from services.datasets.sizes import check_cells, check_columns
from services.datasets.text import decode_text

INDEX_LINE = re.compile(r'\s*+(?:"([^"\n]++)"|(\S++))[ \t]++(\d{1,12})[ \t]++(\d{1,12})[ \t]*+(?:\n|\Z)')
CHAIN_START = re.compile(r"\s*+\d++[ \t]++\S++[ \t]*+(?:\n|\Z)")
INDEX_COLUMNS, CHAIN_COLUMNS = ["V1", "V2", "V3"], ["V1", "V2"]
"""As in any table without a header."""


def read_index(text: str) -> Columns | None:
    """None unless all the text is an index. A table's reader could take its first line for names."""
    entries: list[tuple[str, int, int]] = []
    end = 0
    while line := INDEX_LINE.match(text, end):
        if int(line[3]) != (entries[-1][2] + 1 if entries else 1):
            return None
        entries.append((line[1] or line[2], int(line[3]), int(line[4])))
        end = line.end()
    if not entries or text[end:].strip():
        return None
    names, *rows = zip(*entries, strict=True)
    index = dict(zip(INDEX_COLUMNS, [text_column(names), *np.array(rows, np.float64)], strict=True))
    return index if is_index(index) and not all(name[0] in "0123456789+-" for name in names) else None


def is_index(columns: Columns) -> bool:
    if list(columns) != INDEX_COLUMNS or [is_text(each) for each in columns.values()] != [True, False, False]:
        return False
    names, first, last = columns.values()
    return names.ndim == 1 and np.array_equal(first, np.append(0, last[:-1]) + 1) and all(last >= first)


def is_chain(columns: Columns) -> bool:
    return list(columns) == CHAIN_COLUMNS and all(
        each.shape == (columns["V1"].size,) and not is_text(each) for each in columns.values()
    )


def join_chains(index: Columns, chains: Sequence[Columns], notes: list[str]) -> Columns:
    """Arrays of chain by draw, over the iterations that every variable has."""
    names, firsts, lasts = (each.tolist() for each in index.values())
    check_columns(len(names))
    if len(set(names)) < len(names):
        raise InvalidInput("the CODA index lists a name twice")
    if not chains:
        raise InvalidInput("a CODA index holds no draws; give its chain files with it")
    for number, chain in enumerate(chains, 1):
        if len(chain["V1"]) != lasts[-1]:
            raise InvalidInput(
                f"CODA chain {number} has {len(chain['V1']):,} lines, but the index describes "
                f"{int(lasts[-1]):,}; the file is cut short, or from another run"
            )
    iterations, values = chains[0]["V1"], np.array([chain["V2"] for chain in chains])
    spans = [slice(int(first) - 1, int(last)) for first, last in zip(firsts, lasts, strict=True)]
    for name, span in zip(names, spans, strict=True):
        if not all((np.diff(chain["V1"][span]) > 0).all() for chain in chains):
            raise InvalidInput(
                f"the iterations of {name[:80]!r} do not rise, so this CODA index is not that of these chains"
            )
    if all(np.array_equal(iterations[span], iterations[spans[0]]) for span in spans):
        return {name: values[:, span] for name, span in zip(names, spans, strict=True)}
    shared = reduce(np.intersect1d, (iterations[span] for span in spans))
    if not shared.size:
        raise InvalidInput("the CODA files' variables share no iterations; monitor them together")
    notes.append(
        f"The variables were monitored unequally, so only {shared.size:,} shared iterations are kept."
    )
    return {
        name: values[:, span][:, np.isin(iterations[span], shared)]
        for name, span in zip(names, spans, strict=True)
    }


def read_archive(members: Mapping[str, bytes], limits: Limits, notes: list[str]) -> Columns | None:
    """None if there is no index. Programs name the files differently, so they are told by their content."""
    texts = {}
    for name in sorted(members, key=lambda name: (len(name), name)):
        if members[name] and not PurePosixPath(name).name.startswith("."):
            texts[name] = ""
            with suppress(InvalidInput):
                texts[name] = decode_text(members[name], None, [])
    indexes = {name: index for name, text in texts.items() if (index := read_index(text))}
    if not indexes:
        return None
    if len(indexes) > 1:
        raise InvalidInput("the archive holds several CODA indexes; zip one run at a time")
    chains = {
        name: _read_chain(name, text, limits) for name, text in texts.items() if CHAIN_START.match(text)
    }
    notes.append(f"Format: CODA, with {len(chains)} chain{'s' * (len(chains) != 1)}.")
    if others := [name[:80] for name in texts if name not in indexes and name not in chains]:
        notes.append(f"Other files left out: {', '.join(others[:10])}.")
    return join_chains(indexes.popitem()[1], list(chains.values()), notes)


def _read_chain(name: str, text: str, limits: Limits) -> Columns:
    check_cells(text.count("\n"), limits)
    try:
        rows = np.loadtxt(text.replace("NA\n", "nan\n").splitlines(), ndmin=2)
    except ValueError as error:
        raise InvalidInput(
            f"{name[:80]} is not a CODA chain of iterations and values: {error!s:.120}"
        ) from None
    return dict(zip(CHAIN_COLUMNS, rows.T, strict=True))
