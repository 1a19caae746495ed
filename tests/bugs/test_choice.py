"""Programs whose indicators are better left out of the first sum, against exact answers."""

import itertools

import numpy as np
from scipy import special, stats

from services.diagnostics.mixing import mcse_mean
from tests.bugs.programs import spec
from tests.modes.running import job


def test_variable_selection_under_vague_priors_keeps_its_exact_draws():
    generator = np.random.default_rng(0)
    x = generator.normal(size=(50, 6))
    y = x[:, 0] + 0.45 * x[:, 3] + generator.normal(size=50)
    body = """for (j in 1:6) { g[j] ~ dbern(0.5)  b[j] ~ dnorm(0, 0.01)  e[j] <- g[j] * b[j] }
        for (i in 1:50) { y[i] ~ dnorm(inprod(x[i, ], e), 1) }"""
    result, draws = job(spec(body, {"x": x.tolist(), "y": y.tolist()}), iterations=5000, monitor=["g"])
    assert {step.method for step in result.sampler} == {"enumeration", "conjugate_normal", "collapsed_flip"}
    subsets = np.array(list(itertools.product([0, 1], repeat=6)))
    fits = [stats.multivariate_normal(cov=np.eye(50) + 100 * (x * g) @ x.T).logpdf(y) for g in subsets]
    exact = special.softmax(fits) @ subsets[:, 3]
    assert abs(draws["g[4]"].mean() - exact) < 4 * mcse_mean(draws["g[4]"])


def test_counts_that_an_indicator_multiplies_are_summed_with_it():
    generator = np.random.default_rng(0)
    y = generator.binomial((generator.poisson(5, 60) * (generator.random(60) < 0.7))[:, None], 0.45, (60, 3))
    body = """m ~ dexp(0.2)  p ~ dunif(0, 1)
        for (i in 1:60) { z[i] ~ dbern(0.7)  a[i] ~ dpois(m)
            for (j in 1:3) { y[i, j] ~ dbin(p, z[i] * a[i]) } }"""
    result, draws = job(spec(body, {"y": y.tolist()}), iterations=1500, monitor=["p"])
    assert result.converged and any("widest_window" in step.settings for step in result.sampler)
    m, p, counts = np.linspace(1, 40, 400), np.linspace(0.02, 0.9, 200), np.arange(100)
    prior = 0.7 * stats.poisson.pmf(counts[:, None], m) + 0.3 * (counts[:, None] == 0)
    fits = sum(np.log(stats.binom.pmf(row[:, None, None], counts, p[:, None]).prod(0) @ prior) for row in y)
    exact = special.softmax(fits - 0.2 * m).sum(axis=1) @ p
    assert abs(draws["p"].mean() - exact) < 4 * mcse_mean(draws["p"])
