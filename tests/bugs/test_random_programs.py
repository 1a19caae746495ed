"""Seeded random programs: the tape against a plain evaluator, and its gradient against differences."""

import random

import numpy as np
import pytest

from schemas.settings import Limits
from services.bugs.language.parser import parse
from services.bugs.names import starting_coordinates
from services.bugs.network.terms import JACOBIAN
from services.bugs.sampling.posterior import Posterior
from services.compiled.rng import seeded
from tests.bugs.plain import Plain
from tests.bugs.programs import assert_gradient, density_tape, model

SKELETON = """
    a ~ dnorm(0, 1)
    for (k in 1:3) { b[k] ~ dnorm(a, s)  w[k] ~ dgamma(2, s) }
    s ~ dgamma(2, 1)
    q ~ dbeta(2, s)
    for (i in 1:n) { z[i] ~ dcat(w[]) }
    for (i in 1:n) { on[i] ~ dbern(q) }
    r[1] <- a
"""
REAL = [
    "a",
    "b[g[i]]",
    "b[z[i]]",
    "x[i]",
    "r[i]",
    "X[i, z[i]]",
    "X[z[i], g[i]]",
    "b[on[i] + 1]",
    "(i - 2) / n",
]
REAL += ["inprod(X[i, ], b[])", "sum(b[1:g[i]])", "mean(r[1:i])", "max(b[], x[i])", "0", "1", "-0.7"]
POSITIVE = ["s", "w[g[i]]", "w[z[i]]", "q", "1.5", "1", "sum(w[])", "(1 - q)", "(on[i] + 1)"]
FORMS = {
    "R": [
        "(R + R)",
        "(R - R)",
        "R * R",
        "R / (P)",
        "sin(R)",
        "log(P)",
        "ifelse(x[i] > R + 0.013, R, R)",
        "(-R)",
    ],
    "P": [
        "exp(sin(R))",
        "(P + P)",
        "P * P",
        "P / (P)",
        "sqrt(P)",
        "(P)^2",
        "(P)^(sin(R))",
        "U",
        "ifelse(on[i], P, P)",
    ],
    "U": ["q", "ilogit(R)", "phi(sin(R))", "icloglog(sin(R))", "(1 - U)", "U * U", "ifelse(g[i] > 1, U, U)"],
}
LAWS = {
    "y": "dnorm(R, P)",
    "t": "dt(R, P, P)",
    "e": "dgamma(P, P)",
    "c": "dpois(P)",
    "h": "dbin(U, 5)",
    "f": "dbeta(P, P)",
}


def expand(form, depth, choices, leaves):
    def part(letter):
        if letter not in FORMS:
            return letter
        if depth <= 0 or choices.random() < 0.25:
            return choices.choice(leaves[letter])
        return expand(choices.choice(FORMS[letter]), depth - 1, choices, leaves)

    return "".join(map(part, form))


def random_program(seed):
    choices, numbers = random.Random(seed), np.random.default_rng(seed)
    n = choices.choice([3, 5, 14, 40])
    leaves = {"R": [each for each in REAL if "r[" not in each], "P": POSITIVE, "U": ["q", "0.3"]}
    lines = SKELETON.strip().splitlines()
    lines.append(f"for (i in 2:n) {{ r[i] <- 0.6 * r[i - 1] + sin({expand('R', 1, choices, leaves)}) }}")
    leaves["R"] = REAL
    lines.append(f"for (i in 1:n) {{ m[i] <- sin({expand('R', 2, choices, leaves)}) }}")
    leaves["R"] = [*REAL, "m[i]", "m[n + 1 - i]"]
    for name in choices.sample(sorted(LAWS), 3):
        lines.append(f"for (i in 1:n) {{ {name}[i] ~ {expand(LAWS[name], 2, choices, leaves)} }}")
    choices.shuffle(lines)
    data = {"n": n, "g": numbers.integers(1, 4, n), "X": numbers.normal(size=(n, 3))}
    data |= {name: numbers.normal(size=n) for name in "xyt"} | {
        name: numbers.uniform(0.1, 0.9, n) for name in "ef"
    }
    data |= {name: numbers.integers(0, 6, n) for name in "ch"}
    unknowns = {"a": numbers.normal(), "b": numbers.normal(size=3), "w": numbers.uniform(0.5, 2, 3)}
    unknowns |= {"s": numbers.uniform(0.5, 2), "q": numbers.uniform(0.2, 0.8)}
    unknowns |= {"z": numbers.integers(1, 4, n), "on": numbers.integers(0, 2, n)}
    return "model {\n" + "\n".join(lines) + "\n}", data, unknowns


@pytest.mark.parametrize("seed", range(60))
def test_tape_agrees_with_the_plain_evaluator(seed):
    code, data, unknowns = random_program(seed)
    built, expected = model(code, **data), Plain(parse(code, Limits()), data | unknowns).log_density()
    assert np.isfinite(expected)
    assert density_tape(built, unknowns).routine("evaluate")() == pytest.approx(expected, rel=1e-9), code

    # The samplers' own tapes drop, merge and factor terms, and hold the discrete nodes still.
    posterior, graph = Posterior(built.network), built.network.graph
    free, numbers = starting_coordinates(built.network, unknowns)
    state, continuous = np.zeros(graph.state_size), free[~graph.whole[free]]
    state[graph.place[free]] = numbers
    terms = built.network.terms[built.network.terms.parts != JACOBIAN]
    tape = posterior.density(terms, continuous, gradient=True).bind(state, seeded(np.random.SeedSequence(0)))
    assert tape.routine("pull", "evaluate")() == pytest.approx(expected, rel=1e-9), code
    assert_gradient(tape)
