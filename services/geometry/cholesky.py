"""The Cholesky factor of a sparse matrix whose pattern is fixed and whose values change."""

import math

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from services.compiled.elementary import log
from services.compiled.frames import Floats, Frame, Ints, unshared
from services.compiled.jit import compiled, inlined
from services.compiled.lowering import address_of, shifted
from services.compiled.vectors import add_scaled, copy, dot, fill, total
from services.geometry.pattern import Pattern

SMALLEST_PIVOT = 1e-13  # as a share of its diagonal entry; below this it is rounding error
FEWEST_FOR_BLAS = 96  # entries of a block

# Linked by name rather than by address, which keeps their callers cacheable.
for _name in ("dsyrk", "dsymm"):
    binding.add_symbol(f"blas_{_name}", get_cython_function_address("scipy.linalg.cython_blas", _name))
_dsyrk = types.ExternalFunction("blas_dsyrk", types.void(*[types.int64] * 10))
_dsymm = types.ExternalFunction("blas_dsymm", types.void(*[types.int64] * 12))


class Factor(Frame):
    """A diagonal entry holds its reciprocal; zero marks a coordinate whose pivot was lost to rounding."""

    size: int
    length: int
    panels: int
    starts: Ints
    rows: Ints
    row_starts: Ints
    row_entries: Ints
    row_columns: Ints
    edges: Ints
    below_starts: Ints
    below: Ints
    block_starts: Ints
    target_count: int
    targets: Ints
    entries: Floats
    work: Floats
    update: Floats
    arguments: Ints  # BLAS takes even its scalars by address: 'L', 'N', a height and a width
    scalars: Floats


def new_factor(pattern: Pattern, entries: Floats | None = None) -> Factor:
    layout, arguments = pattern.layout, unshared(4, np.int64)
    arguments[:2] = ord("L"), ord("N")
    return Factor(
        **{name: array for name, array in vars(layout).items() if name != "places"},
        size=pattern.size,
        length=layout.length,
        panels=len(layout.edges) - 1,
        target_count=len(layout.targets),
        entries=unshared(layout.length) if entries is None else entries,
        work=unshared(pattern.size),
        update=unshared(int(np.diff(layout.below_starts).max()) ** 2),
        arguments=arguments,
        scalars=np.array([0.0, 1.0, -1.0]),
    )


@inlined
def _shape(self: Factor, panel: int) -> tuple[int, int, int]:
    """Its first column, the end of its columns, and the height of its block."""
    return self.edges[panel], self.edges[panel + 1], self.below_starts[panel + 1] - self.below_starts[panel]


@compiled
def _square(self: Factor, block: Floats, height: int, width: int) -> None:
    """The lower triangle of block block', by columns, into `update`."""
    if height * width < FEWEST_FOR_BLAS:
        for j in range(height):
            fill(shifted(self.update, j * height + j), 0.0, height - j)
            for column in range(width):
                rest = shifted(block, column * height + j)
                add_scaled(rest, rest[0], shifted(self.update, j * height + j), height - j)
        return
    self.arguments[2], self.arguments[3] = height, width
    lower, zero, out = address_of(self.arguments), address_of(self.scalars), address_of(self.update)
    rows, one = lower + 16, zero + 8
    _dsyrk(lower, lower + 8, rows, lower + 24, one, address_of(block), rows, zero, out, rows)


@compiled
def _square_reverse(self: Factor, block: Floats, slopes: Floats, height: int, width: int) -> None:
    """Takes the symmetric `update` times the block from the slopes."""
    if height * width < FEWEST_FOR_BLAS:
        for column in range(width):
            for j in range(height):
                at, rest = column * height + j, shifted(self.update, j * height + j)
                slopes[at] -= dot(rest, shifted(block, at), height - j)
                add_scaled(shifted(rest, 1), -block[at], shifted(slopes, at + 1), height - j - 1)
        return
    self.arguments[2], self.arguments[3] = height, width
    lower, one, left = address_of(self.arguments), address_of(self.scalars) + 8, address_of(self.update)
    rows, right, out = lower + 16, address_of(block), address_of(slopes)
    _dsymm(lower, lower, rows, lower + 24, one + 8, left, rows, right, rows, one, out, rows)


@compiled
def factorize(self: Factor, matrix: Floats) -> None:
    """`matrix` has the factor's own layout. A lost pivot's row and column are left out of it."""
    entries, work, target = self.entries, self.work, 0
    copy(matrix, entries, self.length)
    for panel in range(self.panels):
        first, end, height = _shape(self, panel)
        block = shifted(entries, self.block_starts[panel] - first * height)
        for column in range(first, end):
            start, stop, own = self.starts[column], self.starts[column + 1], shifted(block, column * height)
            for entry in range(start, stop):
                work[self.rows[entry]] = entries[entry]
            for item in range(self.row_starts[column], self.row_starts[column + 1]):
                earlier, multiplier = self.row_columns[item], entries[self.row_entries[item]]
                for entry in range(self.row_entries[item], self.starts[earlier + 1]):
                    work[self.rows[entry]] -= multiplier * entries[entry]
                add_scaled(shifted(block, earlier * height), -multiplier, own, height)
            pivot = work[column]
            scale = 1 / math.sqrt(pivot) if SMALLEST_PIVOT * abs(matrix[start]) < pivot < math.inf else 0.0
            entries[start] = scale
            for entry in range(start + 1, stop):
                entries[entry] = work[self.rows[entry]] * scale if scale else 0.0
            for i in range(height):
                own[i] = own[i] * scale if scale else 0.0
        _square(self, shifted(block, first * height), height, end - first)
        for j in range(height):
            places, update = shifted(self.targets, target - j), shifted(self.update, j * height)
            for i in range(j, height):
                entries[places[i]] -= update[i]
            target += height - j


@compiled
def log_scale(self: Factor) -> float:
    """The log determinant of the factor's inverse."""
    for column in range(self.size):
        self.work[column] = self.entries[self.starts[column]]
    for column in range(self.size):
        self.work[column] = log(self.work[column])
    return total(self.work, self.size)


@compiled
def solve_forward(self: Factor, vector: Floats) -> None:
    entries, sums = self.entries, self.work
    for panel in range(self.panels):
        first, end, height = _shape(self, panel)
        for column in range(first, end):
            value = vector[column]
            for item in range(self.row_starts[column], self.row_starts[column + 1]):
                value -= entries[self.row_entries[item]] * vector[self.row_columns[item]]
            vector[column] = value * entries[self.starts[column]]
        block, below = (
            shifted(entries, self.block_starts[panel]),
            shifted(self.below, self.below_starts[panel]),
        )
        fill(sums, 0.0, height)
        for k in range(end - first):
            add_scaled(shifted(block, k * height), vector[first + k], sums, height)
        for i in range(height):
            vector[below[i]] -= sums[i]


@inlined
def _gather_below(self: Factor, panel: int, vector: Floats) -> None:
    for i in range(self.below_starts[panel + 1] - self.below_starts[panel]):
        self.work[i] = vector[self.below[self.below_starts[panel] + i]]


@inlined
def _column_times(self: Factor, panel: int, column: int, vector: Floats) -> float:
    """Off the diagonal, once the vector's entries below the panel are in `work`."""
    first, _, height = _shape(self, panel)
    value = dot(
        shifted(self.entries, self.block_starts[panel] + (column - first) * height), self.work, height
    )
    for entry in range(self.starts[column] + 1, self.starts[column + 1]):
        value += self.entries[entry] * vector[self.rows[entry]]
    return value


@compiled
def solve_backward(self: Factor, vector: Floats) -> None:
    for panel in range(self.panels - 1, -1, -1):
        _gather_below(self, panel, vector)
        for column in range(self.edges[panel + 1] - 1, self.edges[panel] - 1, -1):
            rest = vector[column] - _column_times(self, panel, column, vector)
            vector[column] = rest * self.entries[self.starts[column]]


@compiled
def multiply_transposed(self: Factor, vector: Floats) -> None:
    """The inverse of `solve_backward`."""
    for panel in range(self.panels):
        _gather_below(self, panel, vector)
        for column in range(self.edges[panel], self.edges[panel + 1]):
            own = vector[column] / self.entries[self.starts[column]]
            vector[column] = own + _column_times(self, panel, column, vector)


@compiled
def outer_products(self: Factor, a: Floats, b: Floats, c: Floats, d: Floats, result: Floats) -> None:
    """-(a b' + c d'), in the factor's layout."""
    for panel in range(self.panels):
        first, end, height = _shape(self, panel)
        _gather_below(self, panel, c)
        copy(self.work, self.update, height)
        _gather_below(self, panel, a)
        for column in range(first, end):
            own = shifted(result, self.block_starts[panel] + (column - first) * height)
            one, other = -b[column], -d[column]
            for entry in range(self.starts[column], self.starts[column + 1]):
                result[entry] = a[self.rows[entry]] * one + c[self.rows[entry]] * other
            for i in range(height):
                own[i] = self.work[i] * one + self.update[i] * other
    result[self.length - 1] = 0.0


@compiled
def add_outer_product(self: Factor, a: Floats, b: Floats, result: Floats) -> None:
    for panel in range(self.panels):
        first, end, height = _shape(self, panel)
        _gather_below(self, panel, a)
        for column in range(first, end):
            for entry in range(self.starts[column], self.starts[column + 1]):
                result[entry] += a[self.rows[entry]] * b[column]
            own = shifted(result, self.block_starts[panel] + (column - first) * height)
            add_scaled(self.work, b[column], own, height)


@compiled
def factorize_reverse(self: Factor, slopes: Floats) -> None:
    """Turns slopes in the factor's entries, with its diagonal as it truly is, into slopes in the matrix's."""
    entries, work, target = self.entries, self.work, self.target_count
    for panel in range(self.panels - 1, -1, -1):
        first, end, height = _shape(self, panel)
        for j in range(height - 1, -1, -1):
            target -= height - j
            places, update = shifted(self.targets, target - j), shifted(self.update, j * height)
            for i in range(j, height):
                update[i] = slopes[places[i]]
            update[j] *= 2
        block, changes = shifted(entries, self.block_starts[panel]), shifted(slopes, self.block_starts[panel])
        _square_reverse(self, block, changes, height, end - first)
        for column in range(end - 1, first - 1, -1):
            start, stop = self.starts[column], self.starts[column + 1]
            scale, own = entries[start], shifted(changes, (column - first) * height)
            for i in range(height):
                own[i] *= scale
            diagonal = slopes[start] - dot(own, shifted(block, (column - first) * height), height)
            for entry in range(start + 1, stop):
                slopes[entry] = work[self.rows[entry]] = slopes[entry] * scale
                diagonal -= slopes[entry] * entries[entry]
            slopes[start] = work[column] = diagonal * scale / 2
            for item in range(self.row_starts[column], self.row_starts[column + 1]):
                at, offset = self.row_entries[item], (self.row_columns[item] - first) * height
                change = dot(own, shifted(block, offset), height)
                add_scaled(own, -entries[at], shifted(changes, offset), height)
                for entry in range(at, self.starts[self.row_columns[item] + 1]):
                    change += work[self.rows[entry]] * entries[entry]
                    slopes[entry] -= work[self.rows[entry]] * entries[at]
                slopes[at] -= change
