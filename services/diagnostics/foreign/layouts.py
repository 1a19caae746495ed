"""Which way a dataset holds its chains: as CODA files, arrays, a column for each, or a table."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from schemas.errors import InvalidInput
from services.compiled.frames import Floats
from services.datasets.chains import BURN_IN_DRAWS, coda
from services.datasets.columns import listed
from services.datasets.dataset import Columns, Dataset, is_text
from services.datasets.sizes import check_columns
from services.diagnostics.foreign.statistics import ForeignChains, sorted_out
from services.diagnostics.foreign.tables import read_table

ColumnRole = Literal["parameters", "chains"] | None

# chain1, mu.chain.2, "Chain 3: mu"; and 1.mu or X1.mu, as R flattens an array of draws.
CHAIN_IN_NAME = re.compile(r"(?i:[\W_]*(?<![a-z])chain[\W_]*\d+[\s_.:)]*)|^X?\d+\.(?=[^\W\d])")
UNNAMED = re.compile(r"(?:V|X|var)?\d+")
NUMBER_AT_END = re.compile(r"[\s_.]*\d+$")


def from_datasets(datasets: Sequence[Dataset], columns: ColumnRole = None) -> list[ForeignChains]:
    indexes = [each.columns for each in datasets if coda.is_index(each.columns)]
    if not indexes:
        return [from_dataset(each, columns) for each in datasets]
    chains = [each.columns for each in datasets if coda.is_chain(each.columns)]
    if len(chains) + 1 < len(datasets):
        raise InvalidInput("give one CODA index, and with it only its chain files, of iterations and values")
    notes: list[str] = []
    return [sorted_out(coda.join_chains(indexes[0], chains, notes), notes)]


def from_dataset(dataset: Dataset, columns: ColumnRole = None) -> ForeignChains:
    """`columns` says what a table's columns, or an array's second axis, are, where that is in doubt."""
    found = dict(dataset.columns)
    if any(each.ndim > 1 for each in found.values()):
        return _from_arrays(found, columns)
    if len({each.shape for each in found.values()}) > 1 or next(iter(found.values())).ndim != 1:
        raise InvalidInput("the dataset must be a table with a row for each draw, or arrays of chain by draw")
    if not columns and coda.is_chain(found) and _counts_again(found["V1"]):
        raise InvalidInput("this looks like a CODA chain file; list its index among the datasets too")
    notes: list[str] = []
    values, burn_in = read_table(found, notes)
    is_one_chain = all(len(chains) == 1 for chains in values.values())
    if columns == "chains":
        if not is_one_chain:
            raise InvalidInput("the table numbers its chains already, so its columns are parameters")
        values = _columns_as_chains(values)
    elif columns is None and is_one_chain:
        _ask_about_chain_names(list(values))
    is_in_doubt = columns is None and is_one_chain and len(values) > 1 and all(map(UNNAMED.fullmatch, values))
    return replace(sorted_out(values, notes, burn_in), may_be_chains=is_in_doubt)


def _counts_again(iterations: Floats) -> bool:
    """Whether the same rising numbers come several times."""
    restarts = np.flatnonzero(np.diff(iterations) <= 0) + 1
    period = restarts[0] if restarts.size else 0
    return period > 10 and np.array_equal(iterations[period:], iterations[:-period])


def _from_arrays(arrays: Columns, columns: ColumnRole) -> ForeignChains:
    """Chain by draw by the variable's own shape, whose elements are counted from 1."""
    burn_in = 0
    if BURN_IN_DRAWS in arrays and not arrays[BURN_IN_DRAWS].ndim and not is_text(arrays[BURN_IN_DRAWS]):
        burn_in = int(np.nan_to_num(arrays.pop(BURN_IN_DRAWS)).clip(0, 2**53))
    others = [name for name, each in arrays.items() if each.ndim < 2 or is_text(each)]
    notes = [f"Arrays that are not numbers by chain and draw were left out: {listed(others)}."] * bool(others)
    values: dict[str, Floats] = {}
    for name, array in arrays.items():
        if name not in others:
            check_columns(len(values) + int(np.prod(array.shape[2:])))
            array = array.swapaxes(0, 1) if columns == "chains" else array
            for place in np.ndindex(array.shape[2:]):
                subscripts = f"[{','.join(str(index + 1) for index in place)}]" if place else ""
                if name + subscripts in values:
                    raise InvalidInput(f"the name {name[:80] + subscripts!r} is given twice")
                values[name + subscripts] = array[:, :, *place]
    return sorted_out(values, notes, burn_in)


def _by_parameter(names: Sequence[str], chain: re.Pattern[str]) -> dict[str, list[str]]:
    grouped: dict[str, list[str]] = {}
    for name in names:
        grouped.setdefault(chain.sub("", name, 1), []).append(name)
    return grouped


def _ask_about_chain_names(names: Sequence[str]) -> None:
    for group in _by_parameter(names, CHAIN_IN_NAME).values():
        if len(group) > 1:
            raise InvalidInput(
                f'is each of the columns {listed(group)} a chain? If so, add "columns": "chains" to the '
                'spec; if they are different parameters, add "columns": "parameters"'
            )


def _columns_as_chains(values: dict[str, Floats]) -> dict[str, Floats]:
    """Columns whose names differ only in the chain's number are one parameter. Without numbers, all are."""
    names, grouped = list(values), {"": list(values)}
    for chain in (NUMBER_AT_END, CHAIN_IN_NAME):
        if all(map(chain.search, names)) and not all(map(UNNAMED.fullmatch, names)):
            grouped = _by_parameter(names, chain)
    return {name or "x": np.concatenate([values[each] for each in group]) for name, group in grouped.items()}
