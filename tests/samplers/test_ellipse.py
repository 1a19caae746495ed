"""Elliptical slices take over only where the density is nearly normal, and leave it as it is."""

import numpy as np
from scipy import stats

from tests.bugs.programs import assert_mean, spec
from tests.models.running import sample


def run(body, data, iterations):
    draws, chains = sample(spec(body, data), iterations=iterations)
    return draws, np.mean([chain.steps[-1].settings()["share_left_to_ellipses"] for chain in chains])


def test_a_skewed_posterior_keeps_its_moments_and_tails():
    body = "a ~ dlogis(0, 1)  b ~ dlogis(0, 1)  y ~ dpois(exp(a + b))  z ~ dpois(exp(a - b))"
    draws, share = run(body, {"y": 6, "z": 9}, 20_000)
    a, b = np.meshgrid(*[np.linspace(-4, 5, 901)] * 2)
    weights = stats.logistic.pdf(a) * stats.logistic.pdf(b)
    weights *= stats.poisson.pmf(6, np.exp(a + b)) * stats.poisson.pmf(9, np.exp(a - b))
    assert share > 0.8
    for function in (lambda a, b: a, lambda a, b: b * b, lambda a, b: np.exp(-2 * (a + b))):
        assert_mean(function(draws["a"], draws["b"]), np.average(function(a, b), weights=weights))


def test_a_curved_posterior_is_left_to_nuts():
    _, share = run("a ~ dlogis(0, 1)  b ~ dlogis(0, 0.1)  y ~ dnorm(b - a * a, 4)", {"y": 0}, 10)
    assert share == 0
