"""log(x) and log(1 - x), worked out from how x was made.

log(exp(a)) is a, and log(a b) is log(a) + log(b). Besides saving work and digits, this is what
makes a conjugate density linear in the logarithm of its parameter.
"""

from collections.abc import Callable

import numpy as np

from services.bugs.graph.algebra import ifelse, is_shared, log1p, log_saturate, select, softplus
from services.bugs.graph.graph import NONE, distinct_rows, groups
from services.bugs.graph.values import Value, apply
from services.bugs.operations.arithmetic import ADD, DIVIDE, IFELSE, MULTIPLY, POWER, SQRT, SQUARE, SUBTRACT
from services.bugs.operations.base import Operation
from services.bugs.operations.reductions import SELECT
from services.bugs.operations.special import LOG_PHI, PHI
from services.bugs.operations.transcendental import EXP, ILOGIT, LOG, SATURATE
from services.compiled.frames import Ints

MAX_DEPTH = 8


def _not_negative(x: Value) -> bool:
    return bool((x.low >= 0).all())


def _is_indicator(x: Value) -> bool:
    return _not_negative(x) and bool((x.high <= 1).all() and x.graph.whole[x.slots].all())


def _through_choice(operation: Operation, rows: Value, inner: Callable[[Value], Value]) -> Value | None:
    if operation is IFELSE:
        return ifelse(rows[:, 0], inner(rows[:, 1]), inner(rows[:, 2]))
    if operation is SELECT and is_shared(rows[:, 1:]):
        return select(rows[:, 0], inner(rows[:, 1:]))
    return None


def rest_of_sum(part: Value, whole: Value) -> Value | None:
    """b, if the whole is part + b. The share a / (a + b) rounds to one long before b / a is lost."""
    graph = part.graph
    if whole.numbers is not None or not graph.made_by(whole.slots, ADD).all():
        return None
    addends = graph.rows(whole.slots, 2)
    same = (addends == part.slots[:, None]) | (graph.value[addends] == graph.value[part.slots][:, None])
    rest = np.where(same[:, 0], addends[:, 1], addends[:, 0])
    return Value(graph, rest) if same.any(axis=1).all() else None


def _log_rule(operation: Operation, rows: Value, depth: int) -> Value | None:
    a, b = rows[:, 0], rows[:, -1]
    if operation is DIVIDE and (rest := rest_of_sum(a, b)):
        return -log1p(rest / a)
    if operation is EXP:
        return a
    if operation is ILOGIT:
        return -softplus(-a)
    if operation is PHI:
        return apply(LOG_PHI, a)
    if operation is SATURATE:
        return log_saturate(a)
    if operation is SUBTRACT and a.is_always(1):
        return log_complement(b, depth)
    if operation is SQRT:
        return 0.5 * log(a, depth)
    if operation in (SQUARE, POWER) and _not_negative(a):
        return (2 if operation is SQUARE else b) * log(a, depth)
    if operation in (MULTIPLY, DIVIDE) and _not_negative(rows):
        return log(a, depth) + log(b, depth) if operation is MULTIPLY else log(a, depth) - log(b, depth)
    return _through_choice(operation, rows, lambda x: log(x, depth))


def _log_complement_rule(operation: Operation, rows: Value, depth: int) -> Value | None:
    a, b = rows[:, 0], rows[:, -1]
    if operation is DIVIDE and (rest := rest_of_sum(a, b)):
        return -log1p(a / rest)
    if operation is EXP:
        return log_saturate(-a)
    if operation is ILOGIT:
        return -softplus(a)
    if operation is PHI:
        return apply(LOG_PHI, -a)
    if operation is SATURATE:
        return -a
    if operation is SUBTRACT and a.is_always(1):
        return log(b, depth)
    if operation is MULTIPLY and (_is_indicator(a) or _is_indicator(b)):
        return a * log_complement(b, depth) if _is_indicator(a) else b * log_complement(a, depth)
    return _through_choice(operation, rows, lambda x: log_complement(x, depth))


def _by_rule(
    x: Value,
    known: Callable[[Ints], Ints],
    rule: Callable[[Operation, Value, int], Value | None],
    plainly: Callable[[Value], Value],
    depth: int,
) -> Value:
    if x.numbers is not None:
        return plainly(x)
    graph = x.graph
    distinct, which = distinct_rows(x.slots.reshape(-1, 1))
    slots = distinct[:, 0]
    results = known(slots)
    pending = np.flatnonzero((results == NONE) & (graph.batch[slots] >= 0) & (graph.place[slots] == NONE))
    for group in groups(graph.batch[slots[pending]]) if depth else ():
        chosen = slots[pending[group]]
        batch = graph.batches[graph.batch[chosen[0]]]
        if batch.operation.elementwise or batch.operation is SELECT:
            rewritten = rule(batch.operation, Value(graph, graph.rows(chosen, batch.width)), depth - 1)
            if rewritten:
                results[pending[group]] = rewritten.slots
    rest = results == NONE
    results[rest] = plainly(Value(graph, slots[rest])).slots
    return Value(graph, (results if which is None else results[which]).reshape(x.shape))


def log(x: Value, depth: int = MAX_DEPTH) -> Value:
    return _by_rule(x, x.graph.log_of, _log_rule, lambda rest: apply(LOG, rest), depth)


def log_complement(x: Value, depth: int = MAX_DEPTH) -> Value:
    """log(1 - x)."""
    return _by_rule(x, x.graph.log_complement_of, _log_complement_rule, lambda rest: log1p(-rest), depth)


def log_odds_behind(probability: Value) -> Value | None:
    """The linear predictor, if the probability comes through a logit link."""
    graph = probability.graph
    if probability.numbers is not None or (graph.log_of(probability.slots) != NONE).any():
        return None
    linked = graph.made_by(probability.slots, ILOGIT).all()
    return Value(graph, graph.rows(probability.slots, 1)[..., 0]) if linked else None
