"""The summed density, its gradient and the states that are drawn back, against brute force."""

import numpy as np
import pytest
from scipy import special, stats

from services.bugs.names import starting_coordinates
from services.samplers.step import Clock
from tests.bugs.hidden import HiddenProgram
from tests.bugs.programs import model

DRAWS = 3000


class Summed:
    """A chain held at given values of the continuous nodes."""

    def __init__(self, code, data, values):
        self.built, self.values = model(code, **data), values
        self.state = self.built.start(np.random.SeedSequence(0), Clock(burn_in=0), {})
        self.target = self.state.marginal_target(("likelihood",))
        self.likelihood = self.state.log_likelihood()
        self.move_to(values)

    def move_to(self, values):
        free, numbers = starting_coordinates(self.built.network, values)
        self.state.frame.values[self.built.network.graph.place[free]] = numbers
        self.target.pull()

    def log_likelihood(self):
        self.likelihood.refresh()
        return self.likelihood.source[0]

    def check_density(self, truth, rel=1e-9):
        assert self.target.exclusive
        assert self.log_likelihood() == pytest.approx(truth(self.values), rel=rel, abs=1e-9)
        for name, value in self.values.items():
            ends = [self.values | {name: value + step * max(abs(value), 0.1)} for step in (1e-6, -1e-6)]
            self.target.density_and_gradient()
            gradient, positions = self.target.gradient.copy(), []
            for end in (*ends, self.values):
                self.move_to(end)
                positions.append(self.target.position.copy())
            change = truth(ends[0]) - truth(ends[1])
            noise = 1e-11 + 100 * rel * 1e-6 * abs(truth(self.values))
            assert gradient @ (positions[0] - positions[1]) == pytest.approx(change, rel=1e-5, abs=noise), (
                name
            )

    def draws(self, names):
        recorder, draws = self.state.recorder(self.built.quantities(names)), []
        for _ in range(DRAWS):
            self.target.push()
            recorder.refresh()
            draws.append(recorder.source.copy())
        return np.array(draws)


def assert_frequencies(drawn, log_weights):
    """A chi-squared test at the level 1e-5, with rare cells pooled."""
    expected = special.softmax(log_weights) * len(drawn)
    counts = np.bincount(drawn, minlength=len(expected))
    assert not counts[np.isneginf(log_weights)].any()
    cells = np.unique(np.where(expected > 20, np.cumsum(expected), 0), return_inverse=True)[1]
    counts, expected = np.bincount(cells, counts), np.bincount(cells, expected)
    assert ((counts - expected) ** 2 / (expected + 1)).sum() < stats.chi2.isf(1e-5, max(len(counts) - 1, 1))


def check_density(program, summed):
    summed.check_density(program.log_likelihood)


def check_states(program, summed):
    size, log_joint = len(program.hidden), program.log_joint(program.values)
    draws = summed.draws([f"z{k}" for k in range(size)]).reshape(DRAWS, size, program.units)
    codes = 4 ** np.arange(size)[::-1]
    for unit in {0, program.units // 2, program.units - 1}:
        # States with no data below them are simulated, not drawn back, so they are summed over here.
        drawn = [k for k in range(size) if is_summed(summed, f"z{k}", unit)]
        cells, which = np.unique(codes[drawn] @ program.grid[drawn, 0], return_inverse=True)
        log_weights = np.array(
            [special.logsumexp(log_joint[unit, which == cell]) for cell in range(len(cells))]
        )
        assert_frequencies(np.searchsorted(cells, draws[:, drawn, unit] @ codes[drawn]), log_weights)


def is_summed(summed, name, unit):
    return summed.built.network.variables[name].slots[unit] in summed.built.plan.marginal().free


@pytest.mark.parametrize("seed", range(80))
def test_random_programs_agree_with_enumeration(seed, monkeypatch):
    # The sums must be right for sharp gates too, although those are better left in the chain.
    monkeypatch.setattr("services.bugs.sampling.marginal.marginal.sharp_gates", lambda _: np.empty(0, int))
    program = HiddenProgram(seed)
    summed = Summed(program.code, program.data, program.values)
    check_density(program, summed)
    check_states(program, summed)


@pytest.mark.parametrize("check", [check_density, check_states])
def test_the_checks_catch_a_program_that_is_slightly_off(check):
    caught = 0
    for program in map(HiddenProgram, range(12)):
        code = program.code.replace("~ dbern(", "~ dbern(0.7 * ").replace("~ dbin(", "~ dbin(0.7 * ")
        try:
            check(program, Summed(code, program.data, program.values))
        except AssertionError:
            caught += 1
            assert code != program.code
    assert caught >= 2


def gate(weights):
    return np.log(weights, out=np.full(np.shape(weights), -np.inf), where=np.greater(weights, 0))


TALLIES = np.array(
    [[0, 0, 0], [3, 1, 4], [2, 2, 2], [0, 9, 5], [0, 0, 1], [30, 41, 35], [1, 0, 0], [3, 1, 4], [7, 6, 0]]
)


def visits(v, count=3, y=TALLIES):
    return sum(stats.binom.logpmf(y[:, j], v["n"], v["p"]) for j in range(count))


def poisson(v):
    return stats.poisson.logpmf(v["n"], v["m"])


def negative_binomial(v):
    return stats.nbinom.logpmf(v["n"], v["r"], v["r"] / (v["r"] + v["m"]))


THREE, ONE = "for (j in 1:3) { y[i, j] ~ dbin(p, n[i]) }", "y[i, 1] ~ dbin(p, n[i])"
COUNTS = {
    "Poisson": (f"n[i] ~ dpois(m) {THREE}", lambda v: poisson(v) + visits(v)),
    "thinned Poisson": (f"n[i] ~ dpois(m) {ONE}", lambda v: poisson(v) + visits(v, 1)),
    "negative binomial": (
        f"n[i] ~ dnegbin(r / (r + m), r) {THREE}",
        lambda v: negative_binomial(v) + visits(v),
    ),
    "thinned negative binomial": (
        f"n[i] ~ dnegbin(r / (r + m), r) {ONE}",
        lambda v: negative_binomial(v) + visits(v, 1),
    ),
    "binomial": (
        f"n[i] ~ dbin(m / 9000, 9000) {THREE}",
        lambda v: stats.binom.logpmf(v["n"], 9000, v["m"] / 9000) + visits(v),
    ),
    "thinned binomial": (
        f"n[i] ~ dbin(m / 9000, 9000) {ONE}",
        lambda v: stats.binom.logpmf(v["n"], 9000, v["m"] / 9000) + visits(v, 1),
    ),
    "truncated": (
        f"n[i] ~ dpois(m / 50) T(2, 60) {THREE}",
        lambda v: (
            (w := stats.poisson.logpmf(v["n"], v["m"] / 50) + gate((v["n"] >= 2) & (v["n"] <= 60)))
            - special.logsumexp(w)
            + visits(v)
        ),
    ),
    "Poisson sightings": (
        "n[i] ~ dpois(m)  for (j in 1:3) { y[i, j] ~ dpois(p * n[i]) }",
        lambda v: poisson(v) + sum(stats.poisson.logpmf(TALLIES[:, j], v["p"] * v["n"]) for j in range(3)),
    ),
    "zero-inflated": (
        f"on[i] ~ dbern(r / 2)  n[i] ~ dpois(on[i] * m) {THREE}",
        lambda v: (
            np.logaddexp(np.log(v["r"] / 2) + poisson(v), np.log(1 - v["r"] / 2) + gate(v["n"] == 0))
            + visits(v)
        ),
    ),
    "counts above counts": (
        "n[i] ~ dpois(m)  for (j in 1:3) { near[i, j] ~ dbin(r / 2, n[i])  y[i, j] ~ dbin(p, near[i, j]) }",
        lambda v: poisson(v) + visits(v | {"p": v["p"] * v["r"] / 2}),
    ),
}


@pytest.mark.parametrize("mean", [6.0, 900.0])
@pytest.mark.parametrize("kind", COUNTS)
def test_counts_agree_with_a_long_sum(kind, mean):
    body, counts = COUNTS[kind][0], np.arange(int(mean * (30 if "negative" in kind else 2)) + 400)[:, None]

    def log_joint(values):
        return COUNTS[kind][1](values | {"n": counts})

    values = {"m": mean, "p": 3 / mean, "r": 0.7}
    code = f"m ~ dexp(0.01)  p ~ dunif(0, 1)  r ~ dunif(0, 2)  for (i in 1:9) {{ {body} }}"
    summed = Summed(code, {"y": TALLIES}, values)
    summed.check_density(lambda v: special.logsumexp(log_joint(v), axis=0).sum(), rel=1e-8)
    draws, log_weights = summed.draws(["n"]).astype(int), log_joint(values)
    for site in (0, 3, 5):
        # Neighbouring values are pooled, or a wide distribution would have nothing but rare cells.
        width = max(1, int(draws[:, site].std() / 4))
        assert_frequencies(
            draws[:, site] // width, np.logaddexp.reduceat(log_weights[:, site], counts[::width, 0])
        )


J = np.arange(1, 61)
SERIES = np.random.default_rng(1).poisson(np.where(J <= 25, 3.0, 2.0))
YEARS = np.cumsum(np.random.default_rng(2).integers(0, 3, 60))
CHANGES = {
    "ifelse(j <= k, a, b)": lambda k, v: np.where(k >= J, v["a"], v["b"]),
    "exp(log(a) + b * step(j - k - 0.5) / 9)": lambda k, v: v["a"] * np.exp(v["b"] * (k < J) / 9),
    "pair[1 + (year[k] < year[j])]": lambda k, v: np.where(YEARS[k - 1] < YEARS, v["b"], v["a"]),
    "a + j / 60 * b * (k >= j) * (j > k - 4)": lambda k, v: (
        v["a"] + J / 60 * v["b"] * ((k >= J) & (k - 4 < J))
    ),
    "a + b * equals(j, k) + j / 99 * (2 * k > j)": lambda k, v: (
        v["a"] + v["b"] * (k == J) + J / 99 * (2 * k > J)
    ),
    "(a + b * (j < k)) * (j < k + 20)": lambda k, v: (v["a"] + v["b"] * (k > J)) * (k + 20 > J),
}


@pytest.mark.parametrize("rate", CHANGES)
def test_change_points_agree_with_enumeration(rate):
    code = (
        f"a ~ dexp(1)  b ~ dexp(1)  pair <- c(a, b)  k ~ dcat(w)  for (j in 1:60) {{ y[j] ~ dpois({rate}) }}"
    )
    weights, values = J % 7, {"a": 2.8, "b": 2.1}

    def log_joint(v):
        return gate(weights / weights.sum()) + stats.poisson.logpmf(SERIES, CHANGES[rate](J[:, None], v)).sum(
            1
        )

    summed = Summed(code, {"y": SERIES, "w": weights, "year": YEARS}, values)
    summed.check_density(lambda v: special.logsumexp(log_joint(v)))
    assert_frequencies(summed.draws(["k"])[:, 0].astype(int) - 1, log_joint(values))


def test_a_long_chain_whose_likelier_state_underflows_on_the_way():
    code = """
        p ~ dunif(0, 1)  a ~ dnorm(0, 1)  z[1] <- 1
        for (t in 2:600) { z[t] ~ dbern(p * z[t - 1])  y[t] ~ dnorm(a * z[t], 1) }
    """
    y = np.repeat([4.0, 0.0, 4.0, 0.0], [100, 150, 300, 50])

    def log_joint(v):
        gains = np.cumsum(
            np.r_[0, stats.norm.logpdf(y[1:], v["a"]) - stats.norm.logpdf(y[1:]) + np.log(v["p"])]
        )
        return stats.norm.logpdf(y[1:]).sum() + gains + np.log1p(-v["p"]) * (np.arange(600) < 599)

    summed = Summed(code, {"y": y}, {"p": 0.9, "a": 4.0})
    summed.check_density(lambda v: special.logsumexp(log_joint(v)))
    assert_frequencies(summed.draws(["z"]).sum(1).astype(int) - 1, log_joint(summed.values))
