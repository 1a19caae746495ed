"""Chains as other programs lay them out in files."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput
from services.compiled.frames import Floats, Ints
from services.datasets.dataset import Dataset, is_text, missing_in

CHAIN_COLUMNS = (".chain", "chain__", "chain")
ORDER_COLUMNS = (".iteration", "iter__", "iteration", "iter", ".draw", "draw")
STAN_ELEMENT = re.compile(r"([^.]+)((?:\.\d+)+)")


@dataclass(frozen=True)
class ForeignChains:
    """Each of `values` is chain by draw."""

    values: dict[str, Floats]
    divergent: NDArray[np.bool_] | None = None
    notes: list[str] = field(default_factory=list)


def from_dataset(dataset: Dataset) -> ForeignChains:
    """From a table with a row for each draw, or from arrays of chain by draw."""
    columns = dict(dataset.columns)
    if all(column.ndim == 2 and not is_text(column) for column in columns.values()):
        return ForeignChains(columns)
    if len({column.shape for column in columns.values()}) > 1 or next(iter(columns.values())).ndim != 1:
        raise InvalidInput("the dataset must be a table with a row for each draw, or arrays of chain by draw")
    labels, order = _take(columns, CHAIN_COLUMNS), _take(columns, ORDER_COLUMNS)
    rows = _rows_by_chain(labels, order, len(next(iter(dataset.columns.values()))))
    notes = []
    if text := [name for name, column in columns.items() if is_text(column)]:
        notes.append(f"Columns that are not all numbers were left out: {', '.join(text[:10])}.")
    values = {name: column[rows] for name, column in columns.items() if name not in text}
    return _from_stan(values, notes) if "lp__" in values else ForeignChains(values, notes=notes)


def _take(columns: dict[str, NDArray[Any]], names: tuple[str, ...]) -> NDArray[Any] | None:
    """Remove the columns with these names, and return the first. Dotted names rule out plain ones."""
    spelled = {name.strip().lower(): name for name in columns}
    found = [name for name in names if name in spelled]
    found = [name for name in found if name.startswith(".")] or found
    taken = [columns.pop(spelled[name]) for name in found]
    return taken[0] if taken else None


def _rows_by_chain(labels: NDArray[Any] | None, order: NDArray[Any] | None, size: int) -> Ints:
    if labels is None:
        return np.arange(size)[None]
    if (missing := missing_in(labels)).any():
        raise InvalidInput(f"row {missing.argmax() + 1} has no chain")
    names, chain, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if counts.min() < counts.max():
        short, long = (f"{names[at]}".removesuffix(".0")[:40] for at in (counts.argmin(), counts.argmax()))
        raise InvalidInput(
            f"chains must have one length, but chain {short} has {counts.min():,} draws "
            f"and chain {long} has {counts.max():,}"
        )
    keys = (chain,) if order is None or is_text(order) else (order, chain)
    return np.lexsort(keys).reshape(len(names), -1)


def _from_stan(values: dict[str, Floats], notes: list[str]) -> ForeignChains:
    """Stan's own columns end in two underscores, and it writes `b[2,3]` as `b.2.3`."""
    warm_up = _warm_up_length(values["stepsize__"][0]) if "stepsize__" in values else 0
    if warm_up:
        notes.append(
            f"The first {warm_up:,} draws were left out as warm-up, since the step size was changing."
        )
    return ForeignChains(
        {_bracketed(name): chains[:, warm_up:] for name, chains in values.items() if not name.endswith("__")},
        values["divergent__"][:, warm_up:] > 0 if "divergent__" in values else None,
        notes,
    )


def _warm_up_length(step_sizes: Floats) -> int:
    """Warm-up changes the step size at nearly every draw, and sampling then holds it."""
    changes = np.flatnonzero(step_sizes[1:] != step_sizes[:-1]) + 1
    length = int(changes[-1]) if changes.size else 0
    return length if 2 * changes.size > length and length < step_sizes.size - 1 else 0


def _bracketed(name: str) -> str:
    element = STAN_ELEMENT.fullmatch(name)
    return f"{element[1]}[{element[2][1:].replace('.', ',')}]" if element else name
