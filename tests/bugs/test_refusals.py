"""Faulty programs are refused with their place and cause, and nothing crashes the front end."""

import random
import re

import pytest

from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.bugs.model import BugsModel
from tests.bugs.programs import model, posterior
from tests.bugs.test_random_programs import random_program

NORMAL = "mu ~ dnorm(0, 1) "
FAULTS = [
    ("model {\n x ~ dnorm(0, 1\n}", {}, ["line 3, column 1", "')'"]),
    ("model {\r\n /* a\r\n b */ x ~ $ }", {}, ["line 3, column 11", "'$'"]),
    ("model { x ~ dnorm(0, 1)", {}, ["ends too soon", "line 1, column 7"]),
    ("model { /* x ~ dnorm(0, 1) }", {}, ["never closed"]),
    ("model { if (1) { x <- 1 } }", {}, ["ifelse"]),
    ("model { }", {}, ["empty"]),
    ("x <- 1e999", {}, ["too large"]),
    ("x ~ dnrom(0, 1)", {}, ["dnrom", "'dnorm'"]),
    ("x ~ dflat()", {}, ["x ~ dflat()", "no data depend on it"]),
    ("x ~ dgumbel(0, 1)", {}, ["'dgumbel' is not supported", "dloglik"]),
    ("x ~ dloglik(mu) " + NORMAL, {}, ["must be observed"]),
    ("D(x[1], t) <- 1", {}, ["differential equations"]),
    ("x <- 1\ufffd", {}, ["column 15", "not UTF-8"]),
    ("for (i in 1:length(y)) { y[i] ~ dnorm(0, 1) }", {}, ["y is not in the data", "length"]),
    ("n <- length(y)  for (i in 1:n) { y[i] ~ dnorm(0, 1) }", {"Y": [1]}, ["y is not in the data", "'Y'"]),
    ("for (i in 1:N) { y[i] ~ dnorm(0, 1) }", {"y": [1, 2, 3]}, ["'N'", "3 rows of y", "length(y)"]),
    ("for (i in 1:N) { y[i, 1] ~ dnorm(0, 1) }", {"y": [[1, 2]]}, ["1 rows of y", "length(y[,1])"]),
    ("y ~ ddirch(a * exp(mu)) " + NORMAL, {"y": [0.333] * 3, "a": [1] * 3}, ["sum to 0.999, not 1"]),
    ("y ~ dpois(exp(mu)) " + NORMAL, {"y": 3.000001}, ["y = 3.000001", "whole"]),
    ("y ~ dnorm(mu, 1) " + NORMAL, {"y": "Inf"}, ["y = inf", "finite"]),
    ("y <- mu  y ~ dnorm(mu, 1) " + NORMAL, {}, ["defined twice"]),
    ("y <- log(-1)  y ~ dnorm(mu, 1) " + NORMAL, {}, ["NaN"]),
    ("y ~ dround(mu, 1) " + NORMAL, {"y": 0.33}, ["more digits"]),
    ("y ~ dordered.logit(mu, c(2, 1)) " + NORMAL, {"y": 1}, ["increasing order"]),
    ("y ~ dmstate(1, 2, Q)", {"Q": [[-1, 2], [0, 0]]}, ["sum to zero"]),
    ("n ~ dpois(3)  y ~ dbetabin(1, 1, n) T(1,)", {}, ["bound on its size"]),
    ("x <- qnorm(1.5, 0, 1)", {}, ["probability from 0 to 1", "1.5"]),
    ("x ~ car.normal(c(2, 3, 2), c(1, 1, 1), c(1, 1, 1), 1)", {}, ["areas 1 and 2"]),
    ("x ~ car.normal(c(2, 3), c(1, 1), c(1, 1), 1)", {}, ["lists 3", "area 2"]),
    ("x ~ car.normal(c(2, 1), c(1, 1), c(1, 2), 1)", {}, ["add up to 3"]),
    ("x ~ car.proper(v - 1, v, c(2, 1), v, v, 1, 1.5)", {"v": [1, 1]}, ["between -1 and 1"]),
    ("x ~ spatial.exp(v, v, v, 1, 1, 1)", {"v": [1, 1]}, ["sites 1 and 2"]),
    ("x ~ dnorm(0)", {}, ["2 parameter", "precision"]),
    ("x <- sqr(2)", {}, ["'sqrt'"]),
    ("x <- cut(2)", {}, ["'cut' is not supported"]),
    ("logti(p) <- 1", {}, ["'logit'"]),
    ("y ~ dnorm(Mu, 1) " + NORMAL, {"y": 1}, ["column 19", "'Mu'", "'mu'"]),
    ("for (i in 1:3) { y[i] ~ dnorm(x[i + 1], 1) }", {"x": [1, 2, 3]}, ["x[4]", "i = 3"]),
    ("for (i in 1:3) { y[i] ~ dnorm(mu, 1) } " + NORMAL, {"y": [1, 2]}, ["y[3]", "vector of 2"]),
    ("for (i in 1:2) { y[i] ~ dnorm(x[g[i]], 1) }", {"x": [1, 2], "g": [1, 0]}, ["x[0]", "i = 2"]),
    ("y ~ dnorm(x[1.5], 1)", {"x": [1, 2]}, ["whole number", "1.5"]),
    ("y ~ dnorm(x[1], 1)", {"x": [[1, 2], [3, 4]]}, ["2 x 2 matrix", "1 index"]),
    ("y ~ dnorm(sum(x), 1)", {"x": [1, None]}, ["x[2] is missing"]),
    ("x[1] <- 1  x[3] <- 2  y ~ dnorm(x[2], 1)", {}, ["x[2] is never defined"]),
    ("x[1] <- 1\n x[1] ~ dnorm(0, 1)", {}, ["line 2", "x[1] is defined twice", "line 1"]),
    ("x <- 2 " + NORMAL, {"x": 1}, ["x is in the data"]),
    ("a <- b  b <- a " + NORMAL, {}, ["cycle", "a, b"]),
    ("for (i in 1:3) { x[i] ~ dnorm(x[4 - i], 1) }", {}, ["cycle", "x[1]", "x[3]"]),
    ("a ~ dnorm(y, 1)  y ~ dnorm(a, 1)", {"y": 1}, ["cycle"]),
    ("n ~ dpois(3)  for (i in 1:n) { x[i] ~ dnorm(0, 1) }", {}, ["known from the data"]),
    ("x[1:2] <- c(1, 2, 3) " + NORMAL, {}, ["vector of 2", "vector of 3"]),
    ("x ~ dnorm(v, 1)", {"v": [1, 2]}, ["scalar for its mean"]),
    ("x ~ dmnorm(v, M)", {"v": [1, 2], "M": [[1, 2], [2, 1]]}, ["positive definite"]),
    ("x ~ dmnorm(v, M)", {"v": [1, 2], "M": [[1, 0.5], [0, 1]]}, ["symmetric"]),
    ("x ~ dnorm(0, -1)", {}, ["precision = -1", "positive"]),
    ("x ~ dunif(2, 1)", {}, ["lower bound"]),
    ("x ~ dcat(p) T(1, 2)", {"p": [1, 1]}, ["cannot be truncated"]),
    ("for (i in 1:2) { y[i] ~ dpois(exp(mu)) } " + NORMAL, {"y": [1, 2.5]}, ["y[2] = 2.5", "whole"]),
    ("y ~ dgamma(exp(mu), 1) " + NORMAL, {"y": -1}, ["y = -1", "impossible"]),
    ("y ~ dgamma(exp(mu), 1) " + NORMAL, {"y": 0}, ["y = 0", "impossible"]),
    ("y ~ dnorm(mu, 1) T(0,) " + NORMAL, {"y": -1}, ["y = -1", "impossible"]),
    ("y ~ dbern(0) " + NORMAL, {"y": 1}, ["y = 1", "impossible"]),
    ("n ~ dbin(0.5, 8)  y ~ dbin(0.5, n)", {"y": 9}, ["y = 9", "impossible"]),
    (
        "p ~ ddirch(a)  y ~ dmulti(p, 4)",
        {"a": [1, 1], "y": [1, 1]},
        ["y = (1, 1)", "impossible", "sum to 2, not 4"],
    ),
    ("t ~ dexp(exp(mu))  y ~ dinterval(t, 5) " + NORMAL, {"t": 2, "y": 1}, ["y = 1", "impossible"]),
    ("p ~ ddirch(a)", {"a": [1, 1], "p": [0.5, None]}, ["partly observed"]),
    ("z ~ dcat(p)  y ~ dnorm(m[z], 1)", {"p": [1, 1, 1], "m": [0, 1]}, ["from 1 to 3", "1:2"]),
    ("a ~ dmulti(p, 2)  b ~ dpois(2)  y ~ dsum(a[1], b)", {"p": [1, 1], "y": 3}, ["whole, to other dmulti"]),
    ("a ~ dpois(1)  b ~ dpois(1)  y ~ dsum(a, b)  z ~ dsum(a, b)", {"y": 3, "z": 3}, ["in two sums"]),
    ("n ~ dunif(0, 100)  y ~ dbin(0.5, n)", {"y": 5}, ["size must be a whole number"]),
    ("u ~ dunif(1, 2)  y ~ dnorm(m[u], 1)", {"m": [0, 1]}, ["index of m is continuous"]),
    ("y ~ dsum(2 * mu, mu) " + NORMAL, {"y": 1}, ["stochastic nodes"]),
    ("var x[3]; model { mu ~ dnorm(x[1], 1) }", {"x": [1, 2]}, ["declared", "vector of 3"]),
    ("y ~ dnorm(x[1], 1)", {"x": [1, "two"]}, ["x[2]", "'two'"]),
    ("y ~ dnorm(x[1, 1], 1)", {"x": [[1, 2], [3]]}, ["differ in length"]),
    ("y ~ dnorm(0, 1)", {"y": 1}, ["nothing to sample"]),
    ("x[1.0E12] ~ dnorm(0, 1)", {}, ["CHAINYARD_MAX_NODES"]),
    ("x <- sum(1:1.0E12)", {}, ["CHAINYARD_MAX_NODES"]),
    ("x <- rep(1, 1.0E12)", {}, ["CHAINYARD_MAX_NODES"]),
    ("for (i in 1:40000) { x[i] ~ dnorm(0, 1)  y[i] <- sum(x[1:i]) }", {}, ["CHAINYARD_MAX_NODES"]),
    ("x <- " + "(" * 70 + "1" + ")" * 70, {}, ["CHAINYARD_MAX_NESTING"]),
    ("x <- " + "-" * 50_000 + "1", {}, ["CHAINYARD_MAX_NESTING"]),
    ("x <- 1 #" + "." * 300_000, {}, ["CHAINYARD_MAX_PROGRAM_BYTES"]),
]


@pytest.mark.parametrize(("body", "data", "words"), FAULTS, ids=[fault[0][:40] for fault in FAULTS])
def test_a_fault_is_named(body, data, words):
    with pytest.raises(InvalidInput) as caught:
        code = body if "model" in body else f"model {{ {body} }}"
        BugsModel(code, data, Limits(max_nodes=100_000)).default_monitor()
    assert all(word in caught.value.detail for word in words), caught.value.detail


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"monitor": ["sigam"]}, "'sigma'"),
        ({"monitor": ["y[3]"]}, "out of range"),
        ({"init": {"sigma": -1}}, "support"),
        ({"init": {"tau": 1}}, "not a stochastic node"),
        ({"init": {"y": [1, 2]}}, "y[1] is in the data"),
        ({"init": {"y": [1, 2, 3]}}, "vector of 3"),
        ({"init": {"sigma": 0.5}}, "init makes this impossible"),
    ],
)
def test_faulty_names_and_starts(settings, words):
    body = "for (i in 1:2) { y[i] ~ dunif(-sigma, sigma) }  sigma ~ dexp(1)  tau <- 1 / sigma"
    with pytest.raises(InvalidInput, match=re.escape(words)):
        posterior(body, {"y": [1, None]}, **settings)


def test_data_that_no_start_can_explain_name_their_node():
    with pytest.raises(InvalidInput, match=r"y\[\d\] = \d ~ dbern.*no values"):
        posterior("z ~ dbern(0.5)  y[1] ~ dbern(z)  y[2] ~ dbern(z)", {"y": [0, 1]})


def test_an_infinite_predictor_is_named():
    with pytest.raises(InvalidInput) as caught:
        posterior("y ~ dnorm(mu * x[2], 1) " + NORMAL, {"y": 1, "x": [1, "Inf"]})
    assert "x[2] is infinite" in caught.value.detail


def test_an_index_that_may_leave_its_range_is_warned_of():
    built = model("k ~ dpois(1)  y ~ dnorm(m[k + 1], 1)", y=0, m=[0, 1, 2])
    assert [warning.code for warning in built.network.warnings] == ["index_range"]


def test_criteria_are_refused_where_an_observation_is_only_a_constraint():
    with pytest.raises(InvalidInput, match="over only constrains"):
        posterior("m ~ dexp(1)  n ~ dpois(m)  over ~ dinterval(n, 3)", {"over": 1}, criteria=True)


def test_a_misspelt_outcome_is_warned_of():
    warnings = model("mu ~ dnorm(0, 1)  y ~ dnorm(mu, 1)", Y=1).network.warnings
    assert [warning.code for warning in warnings] == ["unused_data", "no_observations"]
    assert "did you mean 'y'" in warnings[0].message


def test_a_long_sum_is_not_deep_nesting():
    assert model("x ~ dnorm(0, 1)  y <- x" + " + x" * 1500).default_monitor() == ["x"]


JUNK = [
    "(",
    ")",
    "[",
    "]",
    "{",
    "}",
    ",",
    ":",
    "~",
    "<-",
    "T(",
    "I(0,)",
    "for",
    "in",
    "model",
    "data",
    "var",
    "0",
    "-1",
]
JUNK += [
    "1e300",
    "0.5",
    "%*%",
    "^",
    "/*",
    "#",
    "\x00",
    "é",
    "c",
    "t",
    "rep",
    "dim",
    "length",
    "inverse",
    "sort",
    "dmnorm",
]
JUNK += [
    "ddirch",
    "dmulti",
    "dwish",
    "dsum",
    "dinterval",
    "dunif",
    "interp.lin",
    "X",
    "X[,]",
    "b[]",
    "z[i]",
    "1:0",
    "n",
]


def test_mutated_programs_are_built_or_refused():
    choices, outcomes = random.Random(1), {"built": 0, "refused": 0}
    for case in range(500):
        code, data, _ = random_program(case % 20)
        tokens = re.findall(r"[\w.]+|<-|\S", code)
        for _ in range(choices.choice([1, 1, 2, 4])):
            at = choices.randrange(len(tokens))
            alike = [each for each in (*JUNK, *tokens) if each[0].isalnum() == tokens[at][0].isalnum()]
            tokens[at : at + choices.choice([0, 1, 1, 1])] = [choices.choice(alike)] * choices.choice(
                [0, 1, 1, 1]
            )
        try:
            BugsModel(" ".join(tokens), data, Limits(max_nodes=10_000))
            outcomes["built"] += 1
        except InvalidInput:
            outcomes["refused"] += 1
    assert min(outcomes.values()) > 25
