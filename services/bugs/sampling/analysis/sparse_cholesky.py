"""The Cholesky factor of a sparse precision matrix whose pattern is fixed and whose values change."""

import math
from dataclasses import dataclass

import numpy as np

from services.compiled.frames import Floats, Frame, Ints, unshared
from services.compiled.jit import compiled, kernel

SMALLEST_PIVOT = 1e-13  # as a share of its diagonal entry; below this it is rounding error


@kernel
def _fill_in(rows: Ints, columns: Ints, parents: Ints, visited: Ints, keys: Ints) -> int:
    """Row i of the factor is the paths up the elimination tree from the entries of row i."""
    size, total = len(parents), 0
    for entry in range(len(rows)):
        row, column = rows[entry], columns[entry]
        while column < row and visited[column] != row:
            if total == len(keys):
                return -1
            visited[column], keys[total] = row, column * size + row
            total += 1
            if parents[column] < 0:
                parents[column] = row
            column = parents[column]
    return total


@dataclass(frozen=True)
class Pattern:
    """The lower triangle by columns, each with its diagonal entry first."""

    size: int
    keys: Ints
    """column * size + row, ascending."""

    @staticmethod
    def of(size: int, rows: Ints, columns: Ints, most_entries: int) -> "Pattern | None":
        """For a matrix with these entries in its lower triangle. None if too much fills in."""
        order, keys = np.argsort(rows, kind="stable"), np.empty(most_entries, np.int64)
        total = _fill_in(rows[order], columns[order], np.full(size, -1), np.full(size, -1), keys)
        diagonal = np.arange(size) * (size + 1)
        return None if total < 0 else Pattern(size, np.sort(np.concatenate([keys[:total], diagonal])))

    def positions(self, rows: Ints, columns: Ints) -> Ints:
        return np.searchsorted(self.keys, columns * self.size + rows)

    @property
    def operations(self) -> float:
        return float(np.square(np.bincount(self.keys // self.size), dtype=float).sum())

    def factor(self) -> "Factor":
        columns, rows = np.divmod(self.keys, self.size)
        by_row = np.argsort(rows, kind="stable")
        by_row = by_row[rows[by_row] != columns[by_row]]
        edges = np.arange(self.size + 1)
        return Factor(
            size=self.size,
            starts=np.searchsorted(columns, edges),
            rows=rows,
            row_starts=np.searchsorted(rows[by_row], edges),
            row_entries=by_row,
            row_columns=columns[by_row],
            entries=unshared(len(rows)),
            work=unshared(self.size),
        )


class Factor(Frame):
    """A diagonal entry holds its reciprocal; zero marks a coordinate whose pivot was lost to rounding."""

    size: int
    starts: Ints
    rows: Ints
    row_starts: Ints
    row_entries: Ints
    row_columns: Ints
    entries: Floats
    work: Floats


@compiled
def factorize(self: Factor, matrix: Floats) -> None:
    """`matrix` has the factor's own pattern. A lost pivot's row and column are left out of it."""
    for column in range(self.size):
        first, end = self.starts[column], self.starts[column + 1]
        for entry in range(first, end):
            self.work[self.rows[entry]] = matrix[entry]
        for item in range(self.row_starts[column], self.row_starts[column + 1]):
            multiplier = self.entries[self.row_entries[item]]
            for entry in range(self.row_entries[item], self.starts[self.row_columns[item] + 1]):
                self.work[self.rows[entry]] -= multiplier * self.entries[entry]
        pivot = self.work[column]
        scale = 1 / math.sqrt(pivot) if SMALLEST_PIVOT * matrix[first] < pivot < math.inf else 0.0
        self.entries[first] = scale
        for entry in range(first + 1, end):
            self.entries[entry] = self.work[self.rows[entry]] * scale if scale else 0.0


@compiled
def solve_forward(self: Factor, vector: Floats) -> None:
    for column in range(self.size):
        value = vector[column] = vector[column] * self.entries[self.starts[column]]
        for entry in range(self.starts[column] + 1, self.starts[column + 1]):
            vector[self.rows[entry]] -= value * self.entries[entry]


@compiled
def solve_backward(self: Factor, vector: Floats) -> None:
    for column in range(self.size - 1, -1, -1):
        value = vector[column]
        for entry in range(self.starts[column] + 1, self.starts[column + 1]):
            value -= self.entries[entry] * vector[self.rows[entry]]
        vector[column] = value * self.entries[self.starts[column]]


@compiled
def multiply_transposed(self: Factor, vector: Floats) -> None:
    """The inverse of `solve_backward`."""
    for column in range(self.size):
        value = vector[column] / self.entries[self.starts[column]]
        for entry in range(self.starts[column] + 1, self.starts[column + 1]):
            value += self.entries[entry] * vector[self.rows[entry]]
        vector[column] = value


@compiled
def factorize_reverse(self: Factor, slopes: Floats) -> None:
    """Turns slopes in the factor's entries, with its diagonal as it truly is, into slopes in the matrix's."""
    for column in range(self.size - 1, -1, -1):
        first, end = self.starts[column], self.starts[column + 1]
        scale, diagonal = self.entries[first], slopes[first]
        for entry in range(first + 1, end):
            slopes[entry] = self.work[self.rows[entry]] = slopes[entry] * scale
            diagonal -= slopes[entry] * self.entries[entry]
        slopes[first] = self.work[column] = diagonal * scale / 2
        for item in range(self.row_starts[column], self.row_starts[column + 1]):
            at, total = self.row_entries[item], 0.0
            for entry in range(at, self.starts[self.row_columns[item] + 1]):
                total += self.work[self.rows[entry]] * self.entries[entry]
                slopes[entry] -= self.work[self.rows[entry]] * self.entries[at]
            slopes[at] -= total
