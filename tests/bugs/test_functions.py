"""Each function against NumPy, both folded from data and on a tape, and its gradient."""

import re

import numpy as np
import pytest
from scipy import linalg, special

from services.bugs.language.distribution_functions import distribution_functions
from services.bugs.language.functions import FUNCTIONS
from services.bugs.tape.tape import Sums
from tests.bugs.programs import assert_gradient, bound_tape, model

a, b = 0.37, 1.62
v, w = np.array([0.8, -1.3, 2.4, 0.1]), np.array([1.5, 0.4, -0.7, 3.1])
M = np.array([[0.9, -0.4, 1.1, 0.3], [0.2, 1.7, -0.6, 0.5]])
S = M @ M.T
VALUES = {"a": a, "b": b, "v": v, "w": w, "M": M}
PRIORS = """
    a ~ dnorm(0, 1)  b ~ dnorm(0, 1)
    for (j in 1:4) { v[j] ~ dnorm(0, 1)  w[j] ~ dnorm(0, 1)  for (i in 1:2) { M[i, j] ~ dnorm(0, 1) } }
"""
CASES = {
    "a + b - v * w / b": a + b - v * w / b,
    "-b^2 + 2^-a + b**a^2 + +a": -(b**2) + 2**-a + b ** (a**2) + a,
    "pow(v, 3) + pow(b, -2) + pow(b, 0.5) + pow(b, -0.5) + pow(b, -1)": v**3
    + b**-2
    + b**0.5
    + b**-0.5
    + 1 / b,
    "v %% b + v %/% b": v % b + v // b,
    "(v < w) + 2 * (v <= w) + 4 * (v > a) + 8 * (v >= a)": 3 * (v < w) + 12 * (v > a),
    "(round(v) == 1) + 2 * (trunc(v) != 0)": [1, 2, 2, 0],
    "(v > 0 && w > 0) + 2 * (v < 0 || w < 0) + 4 * (!v > 0)": [1, 6, 2, 1],
    "equals(0.1 + 0.2 + step(-a), 0.3) + 2 * step(round(a)) + 4 * round(-1.5 + step(-a))": -1,
    "ifelse(v > 0, log(v), w)": np.where(v > 0, np.log(abs(v)), w),
    "abs(v) + exp(v) + sqrt(b) + logfact(b) + loggam(a)": abs(v)
    + np.exp(v)
    + b**0.5
    + special.gammaln([b + 1, a]).sum(),
    "ilogit(v) + logit(a) + phi(w) + probit(a)": special.expit(v)
    + special.logit(a)
    + special.ndtr(w)
    + special.ndtri(a),
    "icloglog(v) + cloglog(a)": -np.expm1(-np.exp(v)) + np.log(-np.log1p(-a)),
    "log(ilogit(v)) + log(1 - phi(v)) + log(icloglog(v)) + log(1 - exp(-b))": np.log(
        special.expit(v) * special.ndtr(-v) * -np.expm1(-np.exp(v)) * -np.expm1(-b)
    ),
    "log(exp(a) * exp(v) / sqrt(b)) + log(pow(exp(a), b)) + log(v * v)": a
    + v
    - np.log(b) / 2
    + a * b
    + np.log(v * v),
    "sin(v) + cos(v) + tan(v) + sinh(v) + cosh(v) + tanh(v)": sum(
        f(v) for f in (np.sin, np.cos, np.tan, np.sinh, np.cosh, np.tanh)
    ),
    "asin(a) + 2 * acos(a) + atan(v) + asinh(v) + acosh(b) + atanh(a)": np.arcsin(a)
    + 2 * np.arccos(a)
    + np.arctan(v)
    + np.arcsinh(v)
    + np.arccosh(b)
    + np.arctanh(a),
    "c(arcsin(a), arccos(a), arctan(a), arcsinh(a), arccosh(b), arctanh(a))": [
        np.arcsin(a),
        np.arccos(a),
        np.arctan(a),
        np.arcsinh(a),
        np.arccosh(b),
        np.arctanh(a),
    ],
    "c(sum(v, M), prod(v, a), mean(M), sd(v), max(v, b), min(M))": [
        v.sum() + M.sum(),
        v.prod() * a,
        M.mean(),
        v.std(ddof=1),
        v.max(),
        M.min(),
    ],
    "c(M, a)": [*M.T.ravel(), a],
    "c(rep(v[1:2], 2), rep(w[1:2], c(1, 2)))": [*v[:2], *v[:2], w[0], w[1], w[1]],
    "c(sort(v), order(v), rank(v))": [*np.sort(v), 2, 4, 1, 3, 3, 1, 4, 2],
    "rank(c(round(a), 5, round(a), -1, 5))": [2, 4, 3, 1, 5],
    "c(inprod(v, w), v %*% w, M %*% v, w[1:2] %*% M, inprod(v, 1:4))": [
        v @ w,
        v @ w,
        *M @ v,
        *w[:2] @ M,
        v @ [1, 2, 3, 4],
    ],
    "inverse(M %*% t(M)) + logdet(M %*% t(M))": np.linalg.inv(S) + np.linalg.slogdet(S)[1],
    "c(interp.lin(a, sort(v), w), interp.lin(9 * b, sort(v), w))": np.interp([a, 9 * b], np.sort(v), w),
    "a * c(length(M), dim(M), dim(v), length(M[1, ]), length(v[2:1]))": a * np.array([8, 2, 4, 4, 4, 0]),
    "c(dinterval(a, sort(v)), dsum(a, b))": [2, a + b],
    "c(v[c(4, 1)], M[2, 2:3], M[, 4], v[1 + (a < b)], M[1 + (a < b), 3 + (a > b)], M[1 + (a > b), ])": [
        v[3],
        v[0],
        *M[1, 1:3],
        *M[:, 3],
        v[1],
        M[1, 2],
        *M[0],
    ],
    "c(ranked(v, 2), ranked(v, 3 + (a < b)), rank(v, 1), inprod(M[, 1:2], v))": [
        v[3],
        v[2],
        3,
        M[:, :2].T.ravel() @ v,
    ],
    "dround(v + w / 7, 1) + dround(2.5 + step(-a), 0) + dround(-3.5 + step(-a), 0)": (v + w / 7).round(1) - 2,
    "mexp(M[, 1:2]) + mexp(-3 * M[, 3:4])": linalg.expm(M[:, :2]) + linalg.expm(-3 * M[:, 2:]),
    "a * (1:4 - 1) + (-1:2)": a * np.arange(4) + np.arange(-1, 3),
    "(a > b) * log(a - b)": 0,
}


def test_every_function_is_covered():
    used = set(re.findall(r"([\w.]+)\(", " ".join(CASES)))
    named = {name for name in FUNCTIONS if name[0].isalpha() and " " not in name}
    assert named - used == {*distribution_functions(), "min.bound", "max.bound"}  # these have their own tests


@pytest.mark.parametrize("expression", CASES)
def test_value_and_gradient(expression):
    expected, code = np.ravel(CASES[expression]), f"{PRIORS} y <- {expression}"
    folded = model(code, **VALUES).network
    np.testing.assert_allclose(folded.graph.value[folded.variables["y"].slots], expected, rtol=1e-12)
    built = model(code)
    tape = bound_tape(built, Sums.of_each(built.network.variables["y"].slots), VALUES)
    tape.routine("evaluate")()
    np.testing.assert_allclose(tape.outputs, expected, rtol=1e-12)
    assert_gradient(tape)


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        ("log", np.exp(a)),
        ("logit", special.expit(a)),
        ("probit", special.ndtr(a)),
        ("cloglog", 1 - np.exp(-np.exp(a))),
    ],
)
def test_links_on_the_left(link, expected):
    network = model(f"{link}(y) <- a", a=a).network
    assert network.graph.value[network.variables["y"].slots] == pytest.approx([expected])
