"""The language's operators and functions."""

import math
from collections.abc import Callable
from functools import partial, reduce
from operator import add, mul, neg, truediv

import numpy as np

from services.bugs.distributions.base import DEFINITE, Misuse, Ragged
from services.bugs.distributions.categories import matrix_exponential
from services.bugs.distributions.neighbours import scaled_links
from services.bugs.distributions.observed_functions import Interval, Rounded
from services.bugs.distributions.symmetric import Normal
from services.bugs.graph import algebra
from services.bugs.graph.algebra import at_most, equal, exp, floor, ifelse, less, select, total
from services.bugs.graph.logarithms import log, log_complement, rest_of_sum
from services.bugs.graph.values import Value, apply, apply_to_rows, concatenate
from services.bugs.language.arguments import (
    Function,
    aligned,
    conformed,
    describe_shape,
    describe_shapes,
    scalar_function,
    with_rank,
)
from services.bugs.language.distribution_functions import distribution_functions
from services.bugs.operations import arithmetic, reductions, rising, special, transcendental


def _flat(value: Value) -> Value:
    """Elements in column-major order, as JAGS reads an array into a vector."""
    reordered = value.rearranged(lambda held: held.transpose(0, *range(held.ndim - 1, 0, -1)))
    return reordered.flattened(len(value.shape) - 1)


def _over_all(build: Callable[[Value], Value], arity: int | None = None, fewest: int = 1) -> Function:
    def reduction(*values: Value) -> Value:
        elements = concatenate([_flat(value) for value in values])
        if elements.shape[1] < fewest:
            raise Misuse(f"needs at least {fewest} values, and has {elements.shape[1]}")
        return build(elements)

    return Function(reduction, arity)


def _of_rank(build: Callable[[Value], Value], rank: int) -> Function:
    return Function(lambda value: build(with_rank(value, rank, "its argument")), 1)


def _of_definite_matrix(build: Callable[[Value], Value]) -> Function:
    def checked(matrix: Value) -> Value:
        result = build(matrix)
        if result.numbers is not None and np.isnan(result.numbers).any():
            raise Misuse(f"needs a matrix that is {DEFINITE.words}")
        return result

    return _of_rank(checked, 2)


def _mean(values: Value) -> Value:
    return total(values) / values.shape[1]


def _sd(values: Value) -> Value:
    return algebra.sqrt(total(algebra.square(values - _mean(values)[:, None])) / (values.shape[1] - 1))


def _order(values: Value) -> Value:
    return apply_to_rows(reductions.ORDER, values)


def _sort(values: Value) -> Value:
    if values.numbers is not None:
        return values.like(np.sort(values.numbers))
    return select(_order(values), values[:, None, :])


def _ranked(values: Value, rank: Value) -> Value:
    values, rank = _with_position(values, rank)
    return select(rank, _sort(values))


def _rank_of_one(values: Value, position: Value) -> Value:
    values, position = _with_position(values, position)
    return total(at_most(values, select(position, values)[:, None]))


def _with_position(values: Value, position: Value) -> tuple[Value, Value]:
    values, position = with_rank(values, 1, "its values"), with_rank(position, 0, "its position")
    if position.numbers is not None and not np.isin(position.numbers, np.arange(values.shape[1]) + 1).all():
        raise Misuse(f"needs a position from 1 to {values.shape[1]}")
    return values, position


def _dependence_bound(end: int, *arguments: Value) -> Value:
    """Where a proper CAR's dependence must stop."""
    links, _ = scaled_links(*(with_rank(each, 1, "each argument") for each in arguments))
    return arguments[0].like(1 / np.linalg.eigvalsh(links.toarray())[[end]])


def _inner_product(left: Value, right: Value) -> Value:
    if math.prod(left.shape[1:]) != math.prod(right.shape[1:]):
        raise Misuse(f"cannot combine {describe_shapes([left, right])}")
    return algebra.dot(_flat(left), _flat(right)) if all(left.shape) else left.like(np.zeros(1))


def _matrix_product(left: Value, right: Value) -> Value:
    fault = Misuse(f"cannot multiply {describe_shapes([left, right])}")
    if max(len(left.shape), len(right.shape)) > 3 or 0 in (*left.shape, *right.shape):
        raise fault
    if min(len(left.shape), len(right.shape)) == 1:
        return mul(*aligned([left, right]))
    left = left[:, None, :] if len(left.shape) == 2 else left
    right = right[:, :, None] if len(right.shape) == 2 else right
    if left.shape[2] != right.shape[1]:
        raise fault
    return algebra.matrix_product(left, right)


def _transpose(value: Value) -> Value:
    if len(value.shape) > 3:
        raise Misuse(f"needs a matrix, not {describe_shape(value.shape[1:])}")
    return value.transposed() if len(value.shape) == 3 else value


def _interpolate(point: Value, knots: Value, heights: Value) -> Value:
    point = with_rank(point, 0, "the point")
    if knots.shape[1:] != heights.shape[1:] or len(knots.shape) != 2 or not knots.shape[1]:
        raise Misuse(f"needs two vectors of one length, not {describe_shapes([knots, heights])}")
    widths = knots[:, 1:] - knots[:, :-1]
    if (widths.high <= 0).any():
        raise Misuse("needs its second argument in increasing order")
    shares = algebra.clamp((point[:, None] - knots[:, :-1]) / widths, 0.0, 1.0)
    return heights[:, 0] + algebra.dot(shares, heights[:, 1:] - heights[:, :-1])


def _repeat(values: Value, times: Value) -> Value:
    values, counts = _flat(values), _flat(times).numbers
    if counts is None or not ((counts >= 0) & (counts == np.floor(counts))).all():
        raise Misuse("needs counts that are whole numbers, known from the data")
    if (counts != counts[0]).any():
        raise Ragged(np.unique(counts, axis=0, return_inverse=True)[1].reshape(-1))
    if counts.shape[1] not in (1, values.shape[1]):
        raise Misuse(f"needs one count, or one for each of its {values.shape[1]} values")
    values.graph.check_room(slots=counts[0].mean() * math.prod(values.shape))
    positions, repeats = np.arange(values.shape[1]), counts[0].astype(np.int64)
    return values[:, np.tile(positions, repeats[0]) if len(repeats) == 1 else np.repeat(positions, repeats)]


def _difference(left: Value, right: Value) -> Value:
    """loggam(a + x) - loggam(a) is taken in one step, as in a negative binomial that is written out."""
    graph, shape = left.graph, np.broadcast_shapes(left.shape, right.shape)
    if all(
        each.numbers is None and graph.made_by(each.slots, special.LOG_GAMMA).all() for each in (left, right)
    ):
        whole, part = (
            Value(graph, graph.rows(each.broadcast(*shape).slots, 1).ravel()) for each in (left, right)
        )
        if (rest := rest_of_sum(part, whole)) and (rest.low >= 0).all():
            return apply(rising.LOG_RISING, part, rest).reshape(*shape)
    return left - right


def _not(x: Value) -> Value:
    return equal(x, 0.0)


def _probit(p: Value) -> Value:
    return Normal().quantile(log(p), log_complement(p), p.like(0.0), p.like(1.0))


FUNCTIONS: dict[str, Function] = {
    "+": scalar_function(add, 2),
    "-": scalar_function(_difference, 2),
    "*": scalar_function(mul, 2),
    "/": scalar_function(truediv, 2),
    "^": scalar_function(algebra.power, 2),
    "**": scalar_function(algebra.power, 2),
    "%%": scalar_function(lambda a, b: a - b * floor(a / b), 2),
    "%/%": scalar_function(lambda a, b: floor(a / b), 2),
    "%*%": Function(_matrix_product, 2),
    "<": scalar_function(less, 2),
    "<=": scalar_function(at_most, 2),
    ">": scalar_function(lambda a, b: less(b, a), 2),
    ">=": scalar_function(lambda a, b: at_most(b, a), 2),
    "==": scalar_function(equal, 2),
    "!=": scalar_function(lambda a, b: _not(equal(a, b)), 2),
    "&&": scalar_function(lambda a, b: _not(_not(a) + _not(b)), 2),
    "||": scalar_function(lambda a, b: _not(_not(a) * _not(b)), 2),
    "unary !": scalar_function(_not),
    "unary -": scalar_function(neg),
    "unary +": scalar_function(lambda x: x),
    "abs": scalar_function(algebra.magnitude),
    "cloglog": scalar_function(lambda p: log(-log_complement(p))),
    "equals": scalar_function(partial(apply, arithmetic.NEARLY_EQUAL), 2),
    "exp": scalar_function(exp),
    "icloglog": scalar_function(lambda x: apply(transcendental.SATURATE, exp(x))),
    "ifelse": scalar_function(ifelse, 3),
    "ilogit": scalar_function(algebra.ilogit),
    "log": scalar_function(log),
    "logfact": scalar_function(lambda x: algebra.log_gamma(x + 1)),
    "loggam": scalar_function(algebra.log_gamma),
    "logit": scalar_function(lambda p: log(p) - log_complement(p)),
    "phi": scalar_function(partial(apply, special.PHI)),
    "pow": scalar_function(algebra.power, 2),
    "probit": scalar_function(_probit),
    "round": scalar_function(lambda x: floor(x + 0.5)),
    "sqrt": scalar_function(algebra.sqrt),
    "step": scalar_function(lambda x: at_most(0.0, x)),
    "trunc": scalar_function(partial(apply, arithmetic.TRUNC)),
    **{
        spelling: scalar_function(partial(apply, operation))
        for name, operation in transcendental.TRIGONOMETRY.items()
        for spelling in (name, name.replace("a", "arc", name.startswith("a")))
    },
    "c": _over_all(lambda values: values, fewest=0),
    "max": _over_all(algebra.largest),
    "mean": _over_all(_mean, 1),
    "min": _over_all(algebra.smallest),
    "prod": _over_all(lambda values: apply_to_rows(reductions.PRODUCT, concatenate([values, 1.0])), fewest=0),
    "sd": _over_all(_sd, 1, fewest=2),
    "sum": _over_all(total, fewest=0),
    "dinterval": Function(lambda *values: Interval().function(*conformed(Interval(), values)), 2),
    "dround": scalar_function(Rounded().function, 2),
    "dsum": Function(lambda *values: reduce(add, aligned(values)), None),
    "inprod": Function(_inner_product, 2),
    "interp.lin": Function(_interpolate, 3),
    "inverse": _of_definite_matrix(algebra.inverse),
    "logdet": _of_definite_matrix(algebra.log_determinant),
    "max.bound": Function(partial(_dependence_bound, -1), 4),
    "mexp": _of_rank(matrix_exponential, 2),
    "min.bound": Function(partial(_dependence_bound, 0), 4),
    "order": _of_rank(_order, 1),
    "rank": _of_rank(lambda values: _order(_order(values)), 1),
    "ranked": Function(_ranked, 2),
    "rep": Function(_repeat, 2),
    "sort": _of_rank(_sort, 1),
    "t": Function(_transpose, 1),
    **distribution_functions(),
}
SHAPE_FUNCTIONS = ("length", "dim")
OVERLOADS = {("rank", 2): Function(_rank_of_one, 2)}
"""By name and number of arguments: WinBUGS's meaning, where JAGS has another."""
# OpenBUGS's, with advice.
UNSUPPORTED_FUNCTIONS = {
    "cut": "; what it samples depends on the sampler, so fit the two parts in turn",
    **dict.fromkeys(["density", "cumulative", "deviance"], "; use dnorm(x, ...), pnorm(x, ...) and the like"),
    **dict.fromkeys(["post.p.value", "prior.p.value", "replicate.post"], "; add a replicate as a new node"),
    **dict.fromkeys(["ode", "integral", "solution", "eigen.vals", "gammap", "p.valueM"], ""),
}
