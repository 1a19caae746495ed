"""Exponentials, logarithms and trigonometry."""

import math

import numpy as np

from services.bugs.operations.base import between, elementwise, increasing
from services.compiled.elementary import exp, log, log1p, logistic, softplus

NOT_POSITIVE = between(-math.inf, 0)

EXP = elementwise("exp", lambda a: exp(a), lambda y, a: y, bounds=increasing(np.exp), with_numpy=np.exp)
LOG = elementwise(
    "log",
    lambda a: log(a),
    lambda y, a: 1 / a,
    bounds=increasing(lambda a: np.log(np.maximum(a, 0))),
    with_numpy=np.log,
)
LOG1P = elementwise("log1p", lambda a: log1p(a), lambda y, a: 1 / (1 + a), with_numpy=np.log1p)
ILOGIT = elementwise("ilogit", lambda a: logistic(a), lambda y, a: y * logistic(-a), bounds=between(0, 1))
SOFTPLUS = elementwise(
    "softplus", lambda a: softplus(a), lambda y, a: logistic(a), bounds=between(0, math.inf)
)
# 1 - exp(-a), and its logarithm, for a >= 0
SATURATE = elementwise("saturate", lambda a: -math.expm1(-a), lambda y, a: math.exp(-a), bounds=between(0, 1))
LOG_SATURATE = elementwise(
    "log_saturate",
    lambda a: math.log(-math.expm1(-a)) if a < 0.7 else math.log1p(-math.exp(-a)),
    lambda y, a: 1 / math.expm1(a),
    bounds=NOT_POSITIVE,
)

TRIGONOMETRY = {
    operation.name: operation
    for operation in (
        elementwise("sin", lambda a: math.sin(a), lambda y, a: math.cos(a), bounds=between(-1, 1)),
        elementwise("cos", lambda a: math.cos(a), lambda y, a: -math.sin(a), bounds=between(-1, 1)),
        elementwise("tan", lambda a: math.tan(a), lambda y, a: 1 + y * y),
        elementwise("sinh", lambda a: math.sinh(a), lambda y, a: math.cosh(a)),
        elementwise("cosh", lambda a: math.cosh(a), lambda y, a: math.sinh(a), bounds=between(1, math.inf)),
        elementwise("tanh", lambda a: math.tanh(a), lambda y, a: 1 - y * y, bounds=between(-1, 1)),
        elementwise("asin", lambda a: math.asin(a), lambda y, a: 1 / math.sqrt(1 - a * a)),
        elementwise("acos", lambda a: math.acos(a), lambda y, a: -1 / math.sqrt(1 - a * a)),
        elementwise("atan", lambda a: math.atan(a), lambda y, a: 1 / (1 + a * a)),
        elementwise("asinh", lambda a: math.asinh(a), lambda y, a: 1 / math.sqrt(a * a + 1)),
        elementwise("acosh", lambda a: math.acosh(a), lambda y, a: 1 / math.sqrt(a * a - 1)),
        elementwise("atanh", lambda a: math.atanh(a), lambda y, a: 1 / (1 - a * a)),
    )
}
