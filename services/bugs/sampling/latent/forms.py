"""Slots that are linear in the effects, as sparse matrices."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array

from services.bugs.graph.graph import NONE, Graph, Mask, expanded
from services.bugs.operations.arithmetic import ADD, MULTIPLY, SUBTRACT
from services.bugs.operations.design import DESIGN
from services.bugs.operations.reductions import DOT, SUM
from services.bugs.sampling.analysis.linear import Entries, linearize
from services.bugs.sampling.analysis.precision import numbered
from services.compiled.frames import Ints
from services.geometry.hierarchy import Unsuited

CHUNK = 2**16  # rows, so that a large matrix is never held as a list of entries
FEW_SYMBOLS = 32


@dataclass(frozen=True)
class Forms:
    """A column stands for a symbol times an effect; or for the symbol alone, if its effect is NONE."""

    effects: Ints
    """Positions among the effects."""
    symbols: Ints
    chunks: list[csr_array]


def _over_fewer_symbols(graph: Graph, entries: Entries) -> Entries:
    """Symbols that differ from row to row are mostly sums of data times a few others."""
    symbols, symbol_of = numbered(entries.symbols)
    if len(symbols) <= FEW_SYMBOLS:
        return entries

    def is_final(slots: Ints) -> Mask:
        ends = graph.end_operands(slots)
        scaled = graph.made_by(slots, MULTIPLY, DOT) & (
            graph.is_constant(ends[0]) | graph.is_constant(ends[1])
        )
        return ~(scaled | graph.made_by(slots, ADD, SUBTRACT, SUM, DESIGN)) | (graph.place[slots] != NONE)

    unknown = ~graph.is_constant(np.arange(graph.size))
    parts, failed = linearize(graph, Entries.of(graph, symbols), unknown, is_final, offsets=True)
    if len(failed) or len(np.unique(parts.slots)) >= len(symbols) or (parts.symbols != graph.one).any():
        return entries
    parts = parts[np.argsort(parts.rows, kind="stable")]
    counts = np.bincount(parts.rows, minlength=len(symbols))
    which, part = expanded((np.cumsum(counts) - counts)[symbol_of], counts[symbol_of])
    numbers = entries.numbers[which] * parts.numbers[part]
    return Entries(entries.rows[which], entries.slots[which], numbers, parts.slots[part])


def forms_of(graph: Graph, slots: Ints, effects: Ints, moving: Mask) -> Forms:
    width, position, chunks, labels = len(effects) + 1, np.zeros(len(moving), np.int32), [], []
    position[effects] = 1 + np.arange(len(effects))
    for start in range(0, max(len(slots), 1), CHUNK):
        rows = Entries.of(graph, slots[start : start + CHUNK])
        entries, failed = linearize(graph, rows, moving, lambda each: position[each] > 0, offsets=True)
        if len(failed) or not np.isfinite(entries.numbers).all():
            raise Unsuited
        entries = _over_fewer_symbols(graph, entries)
        symbols, symbol_of = numbered(entries.symbols)
        keys, columns = numbered(symbol_of * width + position[entries.slots])
        cells = entries.rows.astype(np.int32), columns.astype(np.int32)
        chunks.append(coo_array((entries.numbers, cells), shape=(len(rows), len(keys))).tocsr())
        labels.append(symbols[keys // width] * width + keys % width)
    keys = np.unique(np.concatenate(labels))
    for number, (chunk, own) in enumerate(zip(chunks, labels, strict=True)):
        columns = np.searchsorted(keys, own).astype(np.int32)[chunk.indices]
        chunks[number] = csr_array((chunk.data, columns, chunk.indptr), shape=(chunk.shape[0], len(keys)))
    return Forms(keys % width - 1, keys // width, chunks)
