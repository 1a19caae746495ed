"""Random small programs with hidden states, each with its own density in NumPy."""

import random
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special, stats

PRIORS = "a ~ dnorm(0, 1)  b ~ dnorm(0, 1)  p ~ dbeta(2, 2)  q ~ dunif(0, 1)"
# Each form is its text and its value. U and V are earlier nodes, as indicators; S is one as it stands.
PROBABILITIES = [
    ("p", lambda v: v["p"]),
    ("U * p", lambda v: v["U"] * v["p"]),
    ("ifelse(U, q, 0)", lambda v: v["U"] * v["q"]),
    ("pair[U + 1]", lambda v: np.where(v["U"], v["q"], v["p"])),
    ("U * p + (1 - U) * q", lambda v: np.where(v["U"], v["p"], v["q"])),
    ("ilogit(a + b * x[i] * U - V)", lambda v: special.expit(v["a"] + v["b"] * v["x"] * v["U"] - v["V"])),
    ("1 - U * V * q", lambda v: 1 - v["U"] * v["V"] * v["q"]),
    ("prod(c(U, V, p))", lambda v: v["U"] * v["V"] * v["p"]),
    ("max(U, V) * q", lambda v: np.maximum(v["U"], v["V"]) * v["q"]),
    ("inprod(c(U, 1 - U), pair) * step(S - 1)", lambda v: np.where(v["U"], v["p"], v["q"]) * (v["S"] >= 1)),
    ("sum(c(U, V, q)) / 3", lambda v: (v["U"] + v["V"] + v["q"]) / 3),
]
HIDDEN = [
    ("dbern(P)", (0, 1), lambda x, v: stats.bernoulli.logpmf(x, v["P"])),
    ("dbern(P)", (0, 1), lambda x, v: stats.bernoulli.logpmf(x, v["P"])),
    ("dbin(P, 2)", (0, 1, 2), lambda x, v: stats.binom.logpmf(x, 2, v["P"])),
    (
        "dcat(c(P, q, 1 - U))",
        (1, 2, 3),
        lambda x, v: np.log(np.choose(x - 1, w := np.broadcast_arrays(v["P"], v["q"], 1 - v["U"])) / sum(w)),
    ),
]
SEEN = [
    ("dbern(P)", lambda v: stats.bernoulli(v["P"])),
    ("dbin(P, 3)", lambda v: stats.binom(3, v["P"])),
    ("dpois(U * exp(a) + V)", lambda v: stats.poisson(v["U"] * np.exp(v["a"]) + v["V"])),
    ("dnorm(a + b * S, exp(U))", lambda v: stats.norm(v["a"] + v["b"] * v["S"], np.exp(-v["U"] / 2))),
    ("dnorm(S + V * a, 2000)", lambda v: stats.norm(v["S"] + v["V"] * v["a"], 2000**-0.5)),  # underflows
]


def _filled(text, parts):
    return "".join(parts.get(letter, letter) for letter in text)


@dataclass
class Relation:
    parents: list[int]
    probability: tuple
    law: tuple

    def text(self):
        names = [f"z{each}[i]" for each in self.parents]
        parts = dict(zip("UV", (f"equals({name}, 1)" for name in names), strict=False)) or {
            "U": "1",
            "V": "1",
        }
        parts["S"] = names[0] if names else "1"
        return _filled(_filled(self.law[0], {"P": f"({self.probability[0]})"}), parts)

    def inputs(self, values, states):
        first, second = [states[each] for each in self.parents] or [1, 1]
        given = values | {"S": first, "U": 1 * (first == 1), "V": 1 * (second == 1)}
        return given | {"P": self.probability[1](given)}


class HiddenProgram:
    """`units` replicates of a few nodes. Some of those are seen too, and some units have the same data."""

    def __init__(self, seed):
        choices, numbers = random.Random(seed), np.random.default_rng(seed)
        self.units, size = choices.choice([1, 2, 11, 30]), choices.randint(1, 6)

        def relation(earlier, laws):
            parents = (
                [choices.choice([earlier - 1, choices.randrange(earlier)]) for _ in "UV"] if earlier else []
            )
            return Relation(parents, choices.choice(PROBABILITIES), choices.choice(laws))

        self.hidden = [relation(k, HIDDEN) for k in range(size)]
        self.seen = [relation(k, SEEN) for k in [size, *(choices.randint(1, size) for _ in range(size))]]
        lines = [f"z{k}[i] ~ {each.text()}" for k, each in enumerate(self.hidden)]
        lines += [f"y{k}[i] ~ {each.text()}" for k, each in enumerate(self.seen)]
        choices.shuffle(lines)
        self.code = (
            f"model {{ {PRIORS}  pair <- c(p, q)\n for (i in 1:{self.units}) {{\n" + "\n".join(lines) + "} }"
        )
        self.values = {
            "a": numbers.normal(),
            "b": numbers.normal(),
            "p": numbers.uniform(0.2, 0.8),
            "q": numbers.uniform(0.2, 0.8),
        }
        self.x = numbers.choice([-1.0, 0.5], self.units)
        self.grid = np.array(list(product(*(each.law[1] for each in self.hidden)))).T[:, None, :]
        self.known, self.y = np.full((size, self.units), np.nan), []
        weights = special.softmax(self.log_joint(self.values), axis=1)
        truth = self.grid[:, 0, [numbers.choice(weights.shape[1], p=row) for row in weights]]
        given = self.values | {"x": self.x}
        self.y = [
            each.law[1](each.inputs(given, truth)).rvs(self.units, random_state=numbers) for each in self.seen
        ]
        self.known = np.where(numbers.random(truth.shape) < choices.choice([0, 0.3]), truth, np.nan)
        self.data = (
            {"x": self.x}
            | {f"z{k}": row for k, row in enumerate(self.known)}
            | {f"y{k}": row for k, row in enumerate(self.y)}
        )

    def log_joint(self, values):
        """Of each unit's data with each joint value of its states."""
        given, total = values | {"x": self.x[:, None]}, np.zeros((self.units, self.grid.shape[2]))
        with np.errstate(all="ignore"):
            for each, x, known in zip(self.hidden, self.grid, self.known[..., None], strict=True):
                total += np.where(
                    np.isnan(known) | (known == x), each.law[2](x, each.inputs(given, self.grid)), -np.inf
                )
            for each, y in zip(self.seen, self.y, strict=False):
                law = each.law[1](each.inputs(given, self.grid))
                total += law.logpmf(y[:, None]) if hasattr(law.dist, "logpmf") else law.logpdf(y[:, None])
        return total

    def log_likelihood(self, values):
        return special.logsumexp(self.log_joint(values), axis=1).sum()
