"""Starts that the data constrain, found by propagation alone."""

import numpy as np
import pytest

from schemas.errors import InvalidInput
from services.bugs.sampling.starting.local_search import LocalSearch
from services.samplers.step import Clock
from tests.bugs.programs import model, posterior

RANDOM = np.random.default_rng(1)
LAST = np.arange(60) % 29 + 1
PROGRAMS = {
    "a chain that a total ties together": (
        """for (i in 1:60) { z[i, 1] <- 1
               for (t in 2:30) { z[i, t] ~ dbern(phi * z[i, t - 1])  y[i, t] ~ dbern(0.5 * z[i, t]) } }
           phi ~ dbeta(1, 20)  w ~ dnorm(sum(z), 0.001)""",
        {"y": (np.arange(30) == LAST[:, None]) * 1, "w": 900},
    ),
    "a chain of counts": (
        """for (i in 1:20) { n[i, 1] ~ dpois(1)
               for (t in 2:8) { s[i, t] ~ dbin(0.5, n[i, t - 1])  g[i, t] ~ dpois(1)
                                n[i, t] <- s[i, t] + g[i, t] }
               for (t in 1:8) { y[i, t] ~ dbin(p, n[i, t]) } }
           p ~ dunif(0, 1)""",
        {"y": RANDOM.integers(0, 3000, (20, 8))},
    ),
    "counts that can only fall": (
        """for (i in 1:10) { n[i, 1] ~ dpois(2)  for (t in 2:12) { n[i, t] ~ dbin(p, n[i, t - 1]) }
               y[i] ~ dbin(p, n[i, 12]) }
           p ~ dunif(0, 1)""",
        {"y": np.arange(10) * 50},
    ),
    "stages whose young are counted together": (
        """a[1] ~ dpois(5)  b[1] ~ dpois(5)
           for (t in 2:15) { a[t] ~ dbin(s, total[t - 1])  b[t] ~ dbin(s, a[t - 1] + b[t - 1]) }
           for (t in 1:15) { g[t] ~ dbin(0.2, a[t])  h[t] ~ dbin(0.6, b[t])  total[t] ~ dsum(g[t], h[t]) }
           s ~ dunif(0, 1)""",
        {"total": np.arange(15) * 3 + 20},
    ),
    "times behind step() and ifelse()": (
        """for (i in 1:200) { t[i] ~ dexp(r)
               late[i] ~ dbern(step(t[i] - c[i]) * ifelse(t[i] < c[i] + 0.01, 1, 0)) }
           r ~ dgamma(1, 1)""",
        {"c": RANDOM.uniform(0, 500, 200), "late": np.ones(200)},
    ),
}


def start_of(built, name, chain):
    state = built.start(np.random.SeedSequence(0, spawn_key=(chain,)), Clock(burn_in=0), {})
    recorder = state.recorder(built.quantities([name]))
    recorder.refresh()
    return recorder.source[recorder.places]


@pytest.mark.parametrize("name", PROGRAMS)
def test_every_chain_starts_where_the_data_are_possible(name, monkeypatch):
    monkeypatch.setattr(LocalSearch, "__call__", lambda *_: pytest.fail("it was left to luck"))
    built = model(PROGRAMS[name][0], **PROGRAMS[name][1])
    for seed in range(4):
        likelihood = built.start(np.random.SeedSequence(seed), Clock(burn_in=0), {}).log_likelihood()
        likelihood.refresh()
        assert np.isfinite(likelihood.source[0])


def test_abundances_start_at_the_foot_of_their_ridge():
    """A draw from this prior has thousands of animals where a dozen were counted."""
    body = """for (i in 1:10) { n[i, 1] ~ dpois(m)
                  for (t in 2:5) { n[i, t] ~ dpois(g * n[i, t - 1]) }
                  for (t in 1:5) { y[i, t] ~ dbin(p, n[i, t]) } }
              m ~ dunif(0, 100)  g ~ dunif(0, 5)  p ~ dunif(0, 1)"""
    built = model(body, y=(y := RANDOM.poisson(4, (10, 5))))
    for seed in range(4):
        state = built.start(np.random.SeedSequence(seed), Clock(burn_in=0), {})
        counts = state.recorder(built.quantities(["n"]))
        counts.refresh()
        assert counts.source[counts.places].max() == y.max()


@pytest.mark.parametrize(
    "rest", ["", "for (j in 1:3) { u[j] ~ dnorm(x, t)  c[j] ~ dpois(exp(u[j])) }  t ~ dexp(1)"]
)
def test_init_rescues_a_program_that_cannot_start_unaided(rest):
    body = f"x ~ dnorm(0, 1)  ok ~ dbern(step(1.0E-6 - abs(sin(x) - sin(0.7))))  {rest}"
    given = {"ok": 1, "c": [1, 4, 2]}
    with pytest.raises(InvalidInput, match="give init"):
        posterior(body, given, iterations=50)
    draws, _ = posterior(body, given, iterations=50, init={"x": 0.7})
    np.testing.assert_allclose(np.sin(draws["x"]), np.sin(0.7), atol=1e-6)
    assert draws["x"].std() > 0


def test_chains_start_on_both_sides_of_a_rare_indicator_that_cannot_move():
    """From its prior every chain would start with it off, stay there, and agree."""
    body = """g ~ dbern(0.05)
              for (i in 1:100) { b[i] ~ dnorm(0, ifelse(g, 1, 100))  y[i] ~ dnorm(b[i], 1) }"""
    built = model(body, y=np.random.default_rng(2).normal(0, 1.3, 100))
    assert {start_of(built, "g", chain)[0] for chain in range(4)} == {0, 1}


def test_a_mixtures_vague_means_start_among_its_data():
    """From their prior most would be far from any observation, and their components would stay empty."""
    body = """for (i in 1:120) { z[i] ~ dcat(c(1, 1, 1))  y[i] ~ dnorm(m[z[i]], 1) }
              for (k in 1:3) { m[k] ~ dnorm(0, 1.0E-6) }"""
    built = model(body, y=np.random.default_rng(3).normal(np.repeat([500, 510, 520], 40)))
    for chain in range(4):
        np.testing.assert_allclose(start_of(built, "m", chain), [500, 510, 520], atol=4)
