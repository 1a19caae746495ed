"""Mathematical functions of values, in terms of the primitive operations."""

import math
from collections.abc import Callable

import numpy as np

from services.bugs.graph.graph import Graph, distinct_numbers, distinct_rows, expanded, groups
from services.bugs.graph.values import Operand, Value, apply, apply_to_rows, concatenate, stack
from services.bugs.graph.walks import ancestors
from services.bugs.operations import arithmetic, matrices, reductions, special, transcendental
from services.bugs.operations.base import Operation
from services.compiled.frames import Floats, Ints

SPARSE, FEWEST_SPARSE = 0.2, 8  # the share of products that are not zero; rows and columns
ROWS_PER_VECTOR = 1024  # with fewer, a batch for each of several vectors costs more than their slots


def _elementwise(operation: Operation) -> Callable[..., Value]:
    return lambda *operands: apply(operation, *operands)


exp = _elementwise(transcendental.EXP)
log1p = _elementwise(transcendental.LOG1P)
ilogit = _elementwise(transcendental.ILOGIT)
softplus = _elementwise(transcendental.SOFTPLUS)
log_saturate = _elementwise(transcendental.LOG_SATURATE)
sqrt = _elementwise(arithmetic.SQRT)
square = _elementwise(arithmetic.SQUARE)
magnitude = _elementwise(arithmetic.ABS)
floor = _elementwise(arithmetic.FLOOR)
less = _elementwise(arithmetic.LESS)
at_most = _elementwise(arithmetic.AT_MOST)
equal = _elementwise(arithmetic.EQUAL)
ifelse = _elementwise(arithmetic.IFELSE)
if_negative = _elementwise(arithmetic.IF_NEGATIVE)
supported = _elementwise(arithmetic.SUPPORTED)
log_gamma = _elementwise(special.LOG_GAMMA)
log_beta = _elementwise(special.LOG_BETA)

_CHEAP_POWERS: dict[float, Callable[[Value], Value]] = {1: lambda x: x, 2: square, 0.5: sqrt}


def power(base: Value, exponent: Value) -> Value:
    shape = np.broadcast_shapes(base.shape, exponent.shape)
    for number, cheap in _CHEAP_POWERS.items():
        if exponent.is_always(number):
            return cheap(base).broadcast(*shape)
        if exponent.is_always(-number):
            return (1 / cheap(base)).broadcast(*shape)
    return apply(arithmetic.POWER, base, exponent)


def largest(rows: Value) -> Value:
    return apply_to_rows(reductions.MAXIMUM, rows)


def smallest(rows: Value) -> Value:
    return -largest(-rows)


def clamp(x: Value, low: Operand, high: Operand) -> Value:
    if not (x.low >= x.like(low).high).all():
        x = largest(stack([x, low]))
    return x if (x.high <= x.like(high).low).all() else smallest(stack([x, high]))


def log_sum_exp(rows: Value) -> Value:
    return apply_to_rows(reductions.LOG_SUM_EXP, rows)


def select(index: Value, table: Value) -> Value:
    """The entry of the table's last axis at `index`, counted from 1; NaN if there is none."""
    return apply_to_rows(reductions.SELECT, concatenate([index[..., None], table]))


def _design_products(graph: Graph, matrix: Floats, vector: Ints) -> Ints:
    rows, which = distinct_numbers(matrix)
    slots = graph.add_design(rows.T, vector)
    return slots if which is None else slots[which]


def _by_design(left: Floats, right: Value) -> Value | None:
    """None unless one vector serves all of several rows, or each of several serves very many."""
    graph, width, lead = right.graph, left.shape[-1], np.broadcast_shapes(left.shape, right.shape)[:-1]
    if not (left.size > width and math.prod(lead)):
        return None
    matrix, vectors = left.reshape(-1, width), right.slots.reshape(-1, width)
    if (vectors == vectors[0]).all():
        slots = _design_products(graph, matrix, vectors[0])
        return Value(graph, slots.reshape(left.shape[:-1])).broadcast(*lead)
    if min(len(matrix), math.prod(lead) // 2) < ROWS_PER_VECTOR:
        return None
    vectors, which = distinct_rows(vectors)
    if math.prod(lead) < ROWS_PER_VECTOR * len(vectors):
        return None
    row_of, vector_of = (
        np.broadcast_to(each.reshape(shape[:-1]), lead).reshape(-1)
        for each, shape in (
            (np.arange(len(matrix)), left.shape),
            (np.arange(len(vectors)) if which is None else which, right.shape),
        )
    )
    slots = np.empty(len(row_of), np.int64)
    for vector, group in zip(vectors, groups(vector_of), strict=True):
        everything = np.array_equal(row_of[group], np.arange(len(matrix)))
        slots[group] = _design_products(graph, matrix if everything else matrix[row_of[group]], vector)
    return Value(graph, slots.reshape(lead))


def dot(left: Value, right: Value) -> Value:
    if right.numbers is not None:  # the tape looks for constants on the left
        left, right = right, left
    if left.numbers is not None and right.numbers is None and (products := _by_design(left.numbers, right)):
        return products
    return apply_to_rows(reductions.DOT, concatenate([left, right]))


def pruned(x: Value) -> Value:
    """With a constant for each element that is proven to be zero, as in a sparse matrix times a scalar."""
    return (
        x
        if x.numbers is not None
        else Value(x.graph, np.where((x.low == 0) & (x.high == 0), x.graph.zero, x.slots))
    )


def _sparse_product(left: Value, right: Value) -> Value | None:
    """Of two single matrices; None unless most of the products in it would be zero."""
    graph, (rows, inner), columns = left.graph, left.shape, right.shape[1]
    (i, k), (other_k, j) = (np.nonzero((each.low != 0) | (each.high != 0)) for each in (left, right))
    lengths = np.bincount(other_k, minlength=inner)
    if lengths[k].sum() > SPARSE * rows * inner * columns:
        return None
    graph.check_room(operands=2 * int(lengths[k].sum()))
    first, second = expanded((np.cumsum(lengths) - lengths)[k], lengths[k])
    cells = i[first] * columns + j[second]
    order, counts = np.argsort(cells, kind="stable"), np.bincount(cells, minlength=rows * columns)
    a, b = left[i, k][first[order]], right[other_k, j][second[order]]
    slots = np.full(rows * columns, graph.zero)
    for alike in groups(counts):
        terms = (np.cumsum(counts) - counts)[alike, None] + np.arange(counts[alike[0]])
        if terms.size:
            slots[alike] = (
                dot(a[terms], b[terms]) if terms.shape[1] > 1 else (a[terms] * b[terms])[:, 0]
            ).slots
    return Value(graph, slots.reshape(rows, columns))


def matrix_product(left: Value, right: Value) -> Value:
    single = (
        left.shape[:-2] == right.shape[:-2] == (1,) and min(left.shape[1], right.shape[2]) >= FEWEST_SPARSE
    )
    if single and (product := _sparse_product(left[0], right[0])):
        return product[None]
    return dot(left[..., :, None, :], right.transposed()[..., None, :, :])


def is_shared(tables: Value) -> bool:
    """Whether working on the whole of these rows is little more than on one entry of each."""
    rows = tables.slots.reshape(-1, tables.shape[-1])
    return distinct_rows(rows)[0].size <= max(4 * len(rows), 4096)


def _before_selecting(operation: Operation, rows: Value) -> Value:
    """Apply an operation along the last axis: to each candidate, if a random index chose the row.

    That is less work, and shows that the sum of `p[z, ]` is one whatever `z` may be.
    """
    graph = rows.graph
    if (
        rows.numbers is not None
        or not (chosen := graph.made_by(rows.slots, reductions.SELECT).all(axis=-1)).any()
    ):
        return apply_to_rows(operation, rows)
    if not chosen.all():
        results = np.empty(rows.shape if operation.square_result else chosen.shape, np.int64)
        results[chosen], results[~chosen] = (
            _before_selecting(operation, rows[each]).slots for each in (chosen, ~chosen)
        )
        return Value(graph, results)
    widths = graph.operand_count[rows.slots]
    operands = graph.rows(rows.slots, widths.min())
    index, tables = operands[..., 0], Value(graph, operands[..., 1:])
    if (widths != widths.min()).any() or (index != index[..., :1]).any() or not is_shared(tables):
        return apply_to_rows(operation, rows)
    candidates = _before_selecting(operation, tables.transposed())
    if operation.square_result:
        return select(Value(graph, index), candidates.transposed())
    return select(Value(graph, index[..., 0]), candidates)


def total(rows: Value) -> Value:
    if rows.shape[-1] == 0:
        return rows.like(np.zeros(rows.shape[:-1]))
    return rows[..., 0] if rows.shape[-1] == 1 else _before_selecting(reductions.SUM, rows)


def log_determinant(matrix: Value) -> Value:
    return _before_selecting(matrices.LOG_DETERMINANT, pruned(matrix).flattened(2))


def inverse(matrix: Value) -> Value:
    return _before_selecting(matrices.INVERSE, pruned(matrix).flattened(2)).reshape(*matrix.shape)


def cholesky(matrix: Value) -> Value:
    return _before_selecting(matrices.CHOLESKY, pruned(matrix).flattened(2)).reshape(*matrix.shape)


def is_continuous(x: Value) -> bool:
    """Whether some element is a smooth function of continuous unknowns alone, and so never a whole number."""
    graph = x.graph
    if x.numbers is not None or not len(
        loose := x.slots[~graph.whole[x.slots] & ~graph.is_constant(x.slots)]
    ):
        return False
    return not graph.whole[ancestors(graph, loose[:1])].any()


def log_difference(larger: Value, smaller: Value) -> Value:
    """log(exp(larger) - exp(smaller))."""
    return larger if smaller.is_always(-math.inf) else larger + log_saturate(larger - smaller)
