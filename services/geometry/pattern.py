"""Where the Cholesky factor of a sparse matrix is not zero, and how to lay it out for speed.

Columns are grouped into panels. Within a panel the factor is sparse; the rows below it are one dense
block, padded with zeros, so that its update of later columns is one call to BLAS.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spilu

from services.compiled.frames import Floats, Ints
from services.compiled.jit import inlined, kernel

MOST_ENTRIES = 6_000_000
PANEL_SLACK = 1.5  # a panel stops growing once it is this much less efficient than it has been


def _minimum_degree(size: int, rows: Ints, columns: Ints) -> Ints:
    """SuperLU's order. Crowded rows go last, as in AMD, since they would make it quadratic."""
    degrees = np.bincount(np.concatenate([rows, columns]), minlength=size)
    is_crowded = degrees > min(10 * math.sqrt(size), size / 2)
    sparse, crowded = np.flatnonzero(~is_crowded), np.flatnonzero(is_crowded)
    kept, number = ~(is_crowded[rows] | is_crowded[columns]), np.cumsum(~is_crowded) - 1
    if kept.any() and len(sparse) > 3:  # the order of so few changes nothing
        links = coo_array(
            (np.ones(kept.sum()), (number[rows[kept]], number[columns[kept]])), shape=(len(sparse),) * 2
        )
        matrix = (links + links.T + diags_array(np.full(len(sparse), 2.0 * size))).tocsc()
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        sparse = sparse[np.argsort(spilu(matrix, drop_tol=1, fill_factor=1, **options).perm_c)]
    return np.concatenate([sparse, crowded[np.argsort(degrees[crowded], kind="stable")]])


@kernel
def _fill_in(rows: Ints, columns: Ints, parents: Ints, filled_rows: Ints, filled_columns: Ints) -> int:
    """Row i of the factor is the paths up the elimination tree from the entries of row i."""
    visited, total = np.full(len(parents), -1), 0
    for entry in range(len(rows)):
        row, column = rows[entry], columns[entry]
        while column < row and visited[column] != row:
            if total == len(filled_rows):
                return -1
            visited[column], filled_rows[total], filled_columns[total] = row, row, column
            total += 1
            if parents[column] < 0:
                parents[column] = row
            column = parents[column]
    return total


@kernel
def _postorder(parents: Ints, sizes: Ints, ranks: Ints) -> None:
    """Each subtree in one stretch, with its largest child last, which brings the leaves together."""
    size = len(parents)
    largest, free = np.full(size, -1), np.zeros(size, np.int64)
    for node in range(size):
        parent = parents[node]
        if parent >= 0:
            sizes[parent] += sizes[node]
            if largest[parent] < 0 or sizes[node] >= sizes[largest[parent]]:
                largest[parent] = node
    end = size
    for node in range(size - 1, -1, -1):
        parent = parents[node]
        if parent < 0:
            ranks[node], end = end - 1, end - sizes[node]
        elif largest[parent] == node:
            ranks[node] = ranks[parent] - 1
        else:
            ranks[node], free[parent] = free[parent] - 1, free[parent] - sizes[node]
        free[node] = ranks[node] - (sizes[largest[node]] if largest[node] >= 0 else 0)


@inlined
def _panel_work(width: int, below: int, inside: int) -> float:
    """In about nanoseconds, with a few solves. `inside` counts entries between the panel's own columns."""
    update = below * below * (0.7 + 0.03 * width)
    return 150 + width * (10 + 0.7 * below) + update + inside * (6 + 0.12 * below + 0.4 * inside / width)


@kernel
def _partition(starts: Ints, rows: Ints, ends: Ints, works: Floats) -> int:
    """Each panel is as wide as makes its work least, relative to that of its entries alone."""
    size = len(starts) - 1
    seen, counts, first, panels = np.full(size, -1), np.zeros(size, np.int64), 0, 0
    while first < size:
        below, inside, ideal, best = 0, 0, 0.0, math.inf
        for column in range(first, size):
            if seen[column] == first:
                below, inside = below - 1, inside + counts[column]
            for entry in range(starts[column], starts[column + 1]):
                row = rows[entry]
                if seen[row] != first:
                    seen[row], counts[row], below = first, 0, below + 1
                counts[row] += 1
            length = starts[column + 1] - starts[column]
            ideal += 10 + length * (0.7 + 0.03 * length)
            work = _panel_work(column + 1 - first, below, inside)
            if work / ideal <= best:
                best, ends[panels], works[panels] = work / ideal, column + 1, work
            elif work / ideal > PANEL_SLACK * best:
                break
        first, panels = ends[panels], panels + 1
    return panels


@kernel
def _find_targets(below_starts: Ints, below: Ints, keys: Ints, places: Ints, targets: Ints) -> None:
    """`keys` ascend, and end with one that is too large. Its place is for updates that are only padding."""
    size, total = int(math.sqrt(keys[-1]) + 0.5), 0
    for panel in range(len(below_starts) - 1):
        for j in range(below_starts[panel], below_starts[panel + 1]):
            at = np.searchsorted(keys, below[j] * (size + 1))
            for i in range(j, below_starts[panel + 1]):
                while keys[at] < below[j] * size + below[i]:
                    at += 1
                targets[total] = places[at if keys[at] == below[j] * size + below[i] else len(keys) - 1]
                total += 1


@dataclass(frozen=True)
class Layout:
    """The entries inside the panels by columns, diagonal first; then each panel's block; then one spare."""

    starts: Ints
    rows: Ints
    row_starts: Ints
    row_entries: Ints
    row_columns: Ints
    edges: Ints
    below_starts: Ints
    below: Ints
    block_starts: Ints
    targets: Ints
    places: Ints
    """Of each of the pattern's keys."""

    @property
    def length(self) -> int:
        return int(self.block_starts[-1]) + 1


@dataclass(frozen=True)
class Pattern:
    size: int
    order: Ints
    """The matrix's coordinates, in the order in which they are eliminated. All else here follows it."""
    keys: Ints
    """column * size + row over the lower triangle, ascending."""
    edges: Ints
    work: float
    """Of one factorisation and a few solves, in about nanoseconds."""

    @staticmethod
    def of(size: int, rows: Ints, columns: Ints) -> "Pattern | None":
        """For a symmetric matrix with these entries, each in either triangle. None if too much fills in."""
        pairs = np.unique((np.maximum(rows, columns) * size + np.minimum(rows, columns))[rows != columns])
        rows, columns = np.divmod(pairs, size)
        order = _minimum_degree(size, rows, columns)
        rank = np.argsort(order)
        rows, columns = np.maximum(rank[rows], rank[columns]), np.minimum(rank[rows], rank[columns])
        by_row, parents, ranks = np.argsort(rows, kind="stable"), np.full(size, -1), np.empty(size, np.int64)
        filled = np.empty((2, min(MOST_ENTRIES + len(pairs), size * size)), np.int64)
        if (total := _fill_in(rows[by_row], columns[by_row], parents, *filled)) < 0:
            return None
        _postorder(parents, np.ones(size, np.int64), ranks)
        keys = np.sort(ranks[filled[1, :total]] * size + ranks[filled[0, :total]])
        ends, works = np.empty(size, np.int64), np.empty(size)
        panels = _partition(np.searchsorted(keys, np.arange(size + 1) * size), keys % size, ends, works)
        keys = np.sort(np.concatenate([keys, np.arange(size) * (size + 1)]), kind="stable")
        edges = np.concatenate([[0], ends[:panels]])
        return Pattern(size, order[np.argsort(ranks)], keys, edges, float(works[:panels].sum()))

    @cached_property
    def rank(self) -> Ints:
        """Each coordinate's place in the order."""
        return np.argsort(self.order)

    def positions(self, rows: Ints, columns: Ints) -> Ints:
        """Where these entries, numbered as the matrix was given, are stored."""
        rows, columns = self.rank[rows], self.rank[columns]
        keys = np.minimum(rows, columns) * self.size + np.maximum(rows, columns)
        return self.layout.places[np.searchsorted(self.keys, keys)]

    @cached_property
    def layout(self) -> Layout:
        size, edges, widths = self.size, self.edges, np.diff(self.edges)
        columns, rows = np.divmod(self.keys, size)
        panels = np.repeat(np.arange(len(widths)), widths)[columns]
        is_inside = rows < edges[1:][panels]
        outside, panels = columns[~is_inside], panels[~is_inside]
        labels, label_of = np.unique(panels * size + rows[~is_inside], return_inverse=True)
        below_starts = np.searchsorted(labels, np.arange(len(edges)) * size)
        heights, rows, columns = np.diff(below_starts), rows[is_inside], columns[is_inside]
        block_starts = len(rows) + np.concatenate([[0], np.cumsum(heights * widths)])
        places = np.append(np.cumsum(is_inside) - 1, block_starts[-1])
        places[:-1][~is_inside] = (
            block_starts[panels]
            + (outside - edges[panels]) * heights[panels]
            + label_of
            - below_starts[panels]
        )
        targets = np.empty((heights * (heights + 1) // 2).sum(), np.int64)
        _find_targets(below_starts, labels % size, np.append(self.keys, size * size), places, targets)
        by_row = np.argsort(rows, kind="stable")
        by_row = by_row[rows[by_row] != columns[by_row]]
        return Layout(
            starts=np.searchsorted(columns, np.arange(size + 1)),
            rows=rows,
            row_starts=np.searchsorted(rows[by_row], np.arange(size + 1)),
            row_entries=by_row,
            row_columns=columns[by_row],
            edges=edges,
            below_starts=below_starts,
            below=labels % size,
            block_starts=block_starts,
            targets=targets,
            places=places[:-1],
        )
