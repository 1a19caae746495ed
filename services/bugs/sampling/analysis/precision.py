"""Finds where a density is quadratic, and writes its precision matrix as sums of slots."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from services.bugs.graph.graph import NONE, Graph, Mask
from services.bugs.graph.values import times
from services.bugs.graph.walks import NOTHING
from services.bugs.network.terms import Terms
from services.bugs.operations.arithmetic import EQUAL, MULTIPLY, SQUARE
from services.bugs.sampling.analysis.linear import MAX_ENTRIES, Entries, linearize
from services.bugs.sampling.posterior import Posterior
from services.bugs.tape.tape import Sums
from services.compiled.frames import Floats, Ints
from services.geometry.pattern import Pattern

# A factor beyond these costs more than NUTS would.
MAX_WORK, WORK_PER_TERM = 5e6, 150  # about nanoseconds


@dataclass(frozen=True)
class Quadratic:
    """The log density's products of two linear forms: row r of `left` times row r of `right`."""

    free: Ints
    products: Entries
    left: Entries
    right: Entries


def quadratic_form(posterior: Posterior, free: Ints, terms: Terms) -> Quadratic | Ints:
    """The terms' quadratic part in these coordinates; or the slots of those terms that are not quadratic."""
    graph, moving = posterior.graph, posterior.changing_with(free)
    terms = terms[moving[terms.slots]]
    merged = Sums.of_all(terms.weights, terms.slots).merged()

    def is_coordinate(slots: Ints) -> Mask:
        return graph.place[slots] != NONE

    def is_final(slots: Ints) -> Mask:
        left, right = graph.end_operands(slots)
        return is_coordinate(slots) | (graph.made_by(slots, MULTIPLY, SQUARE) & moving[left] & moving[right])

    products, failed = linearize(graph, Entries.of(graph, merged.slots, merged.weights), moving, is_final)
    products = products[~is_coordinate(products.slots)]
    first, second = graph.end_operands(products.slots)
    left, left_failed = linearize(graph, Entries.of(graph, first), moving, is_coordinate)
    right, right_failed = (
        (left, NOTHING)
        if (first == second).all()
        else linearize(graph, Entries.of(graph, second), moving, is_coordinate)
    )
    failed = np.concatenate([failed, products.rows[left_failed], products.rows[right_failed]])
    return merged.slots[failed] if len(failed) else Quadratic(free, products, left, right)


def numbered(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys, and which of them each is."""
    if len(keys) and keys.max() - keys.min() < 4 * len(keys):  # quicker than sorting
        present = np.bincount(keys - keys.min()) > 0
        return np.flatnonzero(present) + keys.min(), (np.cumsum(present) - 1)[keys - keys.min()]
    return np.unique(keys, return_inverse=True)


def _exclusive(graph: Graph, left: Ints, right: Ints) -> Mask:
    """Pairs of indicators that one index has two different values, whose product is always zero."""
    both = graph.made_by(left, EQUAL) & graph.made_by(right, EQUAL)
    a, b = graph.rows(left[both], 2), graph.rows(right[both], 2)
    both[both] = (a[:, 0] == b[:, 0]) & (abs(graph.value[a[:, 1]] - graph.value[b[:, 1]]) > 0)
    return both


def _precision_entries(graph: Graph, form: Quadratic) -> tuple[Ints, Ints, Floats, Ints] | None:
    """Q[i, j] += number * symbol, with i and j as positions in `free`; each pair in either order.

    A column for each (coordinate, symbol, weight) lets one sparse product add up the data's part.
    """
    count, position = len(form.products), np.full(graph.size, NONE)
    position[form.free] = np.arange(len(form.free))
    if (
        np.bincount(form.left.rows, minlength=count) @ np.bincount(form.right.rows, minlength=count)
        > 20 * MAX_ENTRIES
    ):
        return None
    weights, weight_of = numbered(form.products.symbols)
    sides, labels = [], []
    for side in (form.left, form.right)[: 1 if form.left is form.right else 2]:
        symbols, symbol_of = numbered(side.symbols)
        kinds, kind_of = numbered(symbol_of * len(weights) + weight_of[side.rows])
        columns, column_of = numbered(kind_of * len(form.free) + position[side.slots])
        sides.append(coo_array((side.numbers, (side.rows, column_of)), shape=(count, len(columns))).tocsr())
        kind, coordinate = np.divmod(columns, len(form.free))
        labels.append((coordinate, symbols[kinds[kind] // len(weights)], weights[kinds[kind] % len(weights)]))
    if (
        (np.bincount(labels[0][2]) ** 2.0).sum()
        > MAX_ENTRIES
        < np.diff(sides[0].indptr) @ np.diff(sides[-1].indptr).astype(float)
    ):
        return None
    product = (sides[0].T @ sides[-1].multiply(-form.products.numbers[:, None]).tocsr()).tocoo()
    (i, left, weight), (j, right, _) = (
        [each[at] for each in label]
        for label, at in zip((labels[0], labels[-1]), product.coords, strict=True)
    )
    kept = ~_exclusive(graph, left, right)
    pairs = times(graph, np.minimum(left, right)[kept], np.maximum(left, right)[kept])
    return i[kept], j[kept], (product.data * (1 + (i == j)))[kept], times(graph, weight[kept], pairs)


@dataclass(frozen=True)
class Precision:
    """`free` is in the matrix's order, and `entries` in the pattern's."""

    free: Ints
    pattern: Pattern
    entries: Sums


def sparse_precision(graph: Graph, form: Quadratic) -> Precision | None:
    """None if the matrix would be too dear to factor."""
    size, entries = len(form.free), _precision_entries(graph, form)
    if entries is None:
        return None
    i, j, numbers, symbols = entries
    pattern, affordable = Pattern.of(size, i, j), MAX_WORK + WORK_PER_TERM * len(form.products)
    if pattern is None or (pattern.work > affordable and (symbols != graph.one).any()):
        return None
    sums = Sums(pattern.layout.length, pattern.positions(i, j), numbers, symbols)
    return Precision(form.free[pattern.order], pattern, sums)
