"""Indicators that switch unknowns of their own, against marginal likelihoods."""

from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from services.inference.chains import build_chain
from tests.bugs.programs import assert_mean, spec
from tests.models.running import bound, run_job
from tests.modes.running import codes, job

BLOCK = "for (j in 1:length(y)) { y[j] ~ dnorm(g * b[j], 100)  b[j] ~ dnorm(0, 0.01) }  g ~ dbern(0.5)"
SCALED = """for (j in 1:length(y)) { y[j] ~ dnorm(g * b[j], 1)  b[j] ~ dnorm(0, t) }  g ~ dbern(0.5)
    t ~ dgamma(a, a)"""


def noise(shape, spread):
    """With exactly this root mean square along the last axis."""
    values = np.random.default_rng(0).normal(size=shape)
    return spread * values / np.sqrt(np.square(values).mean(axis=-1, keepdims=True))


def block_fits(y):
    return [stats.norm.logpdf(y, 0, sd).sum(axis=-1) for sd in (0.1, 100.01**0.5)]


def at_odds(body, data, log_factor, **settings):
    """Runs a program whose prior w gives its gate a posterior probability of 0.4."""
    prior = float(special.expit(special.logit(0.4) - log_factor))
    assert 1e-9 < prior < 1 - 1e-9
    result, draws = job(spec(f"{body}  g ~ dbern(w)", data | {"w": prior}), iterations=2000, **settings)
    assert result.converged and "collapsed_flip" in {step.method for step in result.sampler}
    assert_mean(draws["g"], 0.4)
    return draws


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_block_of_normal_effects_is_switched_on_and_off(seed):
    y = noise(10, 0.305)
    result, draws = job(spec(BLOCK, {"y": y.tolist()}), iterations=2000, seed=seed)
    share = special.softmax(block_fits(y))[1]
    assert result.converged and 0.2 < share < 0.8
    assert_mean(draws["g"], share)
    assert_mean(draws["b[1]"] ** 2, (1 - share) * 100 + share * ((y[0] / 1.0001) ** 2 + 1 / 100.01))


def test_thinning_does_not_hide_the_flips_at_even_odds():
    y = noise(10, 0.305)
    off, on = block_fits(y)
    at_odds(BLOCK.removesuffix("g ~ dbern(0.5)"), {"y": y.tolist()}, on - off, thin=2, monitor=["g"])


@pytest.mark.parametrize(("size", "spread", "scale"), [(20, 0.25, "s ~ dunif(0, 4)"), (300, 0.75, "s <- 2")])
def test_a_block_under_a_poisson_likelihood(size, spread, scale):
    y = np.random.default_rng(1).poisson(8 * np.exp(noise(size, spread)))
    b, s = np.linspace(-24, 24, 9601), np.linspace(0.01, 3.99, 200) if "~" in scale else np.array([2.0])
    priors = stats.norm.pdf(b[:, None], 0, s)
    fits = np.log(stats.poisson.pmf(y[:, None], 8 * np.exp(b)) @ (priors / priors.sum(axis=0))).sum(axis=0)
    factor = special.logsumexp(fits) - np.log(len(s)) - stats.poisson.logpmf(y, 8).sum()
    body = f"for (j in 1:{size}) {{ y[j] ~ dpois(m * exp(g * b[j]))  b[j] ~ dnorm(0, 1 / s^2) }}  {scale}"
    # A second datum on the gate alone offsets the factor, which no prior near 0 or 1 could.
    body += "  offset ~ dnorm(g, 1)"
    draws = at_odds(body, {"y": y.tolist(), "m": 8, "offset": 0.5 - factor}, 0.0, monitor=["g", "s"])
    if len(s) > 1:
        assert_mean(draws["s"], 0.6 * 2 + 0.4 * special.softmax(fits) @ s)


def test_a_block_of_gamma_nodes_under_a_vague_prior():
    y = np.array([0, 0, 1, 14, 3, 0, 9, 5, 0, 12, 2, 7])
    factor = (stats.nbinom.logpmf(y, 0.1, 0.1 / 5.1) - stats.poisson.logpmf(y, 5)).sum()
    body = "for (j in 1:12) { y[j] ~ dpois(5 * ifelse(g, r[j], 1))  r[j] ~ dgamma(0.1, 0.1) }"
    at_odds(body, {"y": y.tolist()}, factor, monitor=["g"])


def test_a_block_of_gamma_nodes_whose_shape_is_unknown():
    y = np.random.default_rng(1).poisson(6 * np.random.default_rng(2).gamma(9, 1 / 9, 100))
    a = np.linspace(0.02, 100, 5000)
    fits = stats.nbinom.logpmf(y[:, None], a, a / (a + 6)).sum(axis=0) + stats.expon.logpdf(a, scale=10)
    factor = special.logsumexp(fits) + np.log(0.02) - stats.poisson.logpmf(y, 6).sum()
    body = "for (j in 1:100) { y[j] ~ dpois(6 * ifelse(g, r[j], 1))  r[j] ~ dgamma(a, a) }  a ~ dexp(0.1)"
    at_odds(body, {"y": y.tolist()}, factor, monitor=["g"])


def test_a_spike_and_a_slab_on_the_precision_of_a_block():
    y = noise(30, 2.2)
    factor = (stats.norm.logpdf(y, 0, 101**0.5) - stats.norm.logpdf(y, 0, 1.0001**0.5)).sum()
    body = "for (j in 1:30) { y[j] ~ dnorm(b[j], 1)  b[j] ~ dnorm(0, ifelse(g, 0.01, 1.0E4)) }"
    at_odds(body, {"y": y.tolist()}, factor, monitor=["g"])


def test_a_field_that_sums_to_zero():
    y, steps = np.cumsum(noise(12, 1.0)), np.diff(np.eye(12), axis=0)
    y, covariance = y - y.mean(), 25 * np.linalg.pinv(steps.T @ steps)
    factor = stats.multivariate_normal(cov=np.eye(12) + covariance).logpdf(y) - stats.norm.logpdf(y).sum()
    body = "u[1:12] ~ car.normal(adj, ones, num, 0.04)  for (j in 1:12) { y[j] ~ dnorm(g * u[j], 1) }"
    adjacent = [k for j in range(1, 13) for k in (j - 1, j + 1) if 1 <= k <= 12]
    data = {"y": y.tolist(), "adj": adjacent, "ones": [1] * 22, "num": [1, *[2] * 10, 1]}
    at_odds(body, data, factor, monitor=["g"])


def test_each_of_many_blocks_has_its_own_indicator():
    y = noise((12, 10), np.linspace(0.295, 0.315, 12)[:, None])
    body = """for (k in 1:12) { g[k] ~ dbern(0.5)
        for (j in 1:10) { y[k, j] ~ dnorm(g[k] * b[k, j], 100)  b[k, j] ~ dnorm(0, 0.01) } }"""
    result, draws = job(spec(body, {"y": y.tolist()}), iterations=2000, monitor=["g"])
    assert result.converged
    for k, share in enumerate(special.softmax(block_fits(y), axis=0)[1]):
        assert_mean(draws[f"g[{k + 1}]"], share)


def test_rival_predictors_change_places_under_very_vague_priors():
    generator = np.random.default_rng(4)
    x = generator.normal(size=(60, 9))
    x[:, 1] = x[:, 0] + 0.05 * generator.normal(size=60)
    y = x[:, 0] + generator.normal(size=60)
    body = """for (j in 1:9) { g[j] ~ dbern(0.5)  b[j] ~ dnorm(0, 1.0E-6)  e[j] <- g[j] * b[j] }
        for (i in 1:60) { y[i] ~ dnorm(inprod(x[i, ], e), 1) }"""
    result, draws = job(spec(body, {"x": x.tolist(), "y": y.tolist()}), iterations=5000, monitor=["g"])
    subsets, fits = np.array(list(product([0, 1], repeat=9))), []
    for z in (1000 * x * g for g in subsets):
        precision = np.eye(9) + z.T @ z
        fits.append((y @ z @ np.linalg.solve(precision, z.T @ y) - np.linalg.slogdet(precision)[1]) / 2)
    assert result.converged
    assert_mean(draws["g[2]"], special.softmax(fits) @ subsets[:, 1])


@pytest.mark.parametrize("mean", ["m[i, k]", "ifelse(k == 1, m[i, 1], ifelse(k == 2, m[i, 2], m[i, 3]))"])
def test_a_choice_among_models_with_their_own_parameters(mean):
    x, logs = np.linspace(-1, 1, 20), np.linspace(-3, 4, 150)
    y, fits = 1 + 0.8 * x + 0.9 * x * x + noise(20, 0.5), []
    for design in (x[:, None] ** np.arange(size) for size in (1, 2, 3)):
        laws = (stats.multivariate_normal(cov=np.eye(20) / np.exp(t) + 1e3 * design @ design.T) for t in logs)
        fits.append(special.logsumexp([each.logpdf(y) for each in laws] + 0.1 * (logs - np.exp(logs))))
    body = f"""for (i in 1:20) {{ y[i] ~ dnorm({mean}, tau[k])
            m[i, 1] <- b[1]  m[i, 2] <- b[2] + b[3] * x[i]  m[i, 3] <- b[4] + b[5] * x[i] + b[6] * x[i]^2 }}
        for (j in 1:6) {{ b[j] ~ dnorm(0, 0.001) }}  for (j in 1:3) {{ tau[j] ~ dgamma(0.1, 0.1) }}
        k ~ dcat(w)"""
    data = {"x": x.tolist(), "y": y.tolist(), "w": special.softmax(np.log([2, 3, 5]) - fits).tolist()}
    result, draws = job(spec(body, data), iterations=2000, monitor=["k"])
    assert result.converged
    assert_mean(draws["k"] == 1, 0.2)
    assert_mean(draws["k"] == 3, 0.5)


def test_the_evidence_counts_both_values_of_a_gate():
    y = noise(10, 0.305)
    document = {"kind": "evidence", "candidates": [spec(BLOCK, {"y": y.tolist()})], "seed": 1}
    (found,), exact = run_job(document).candidates, special.logsumexp(block_fits(y)) - np.log(2)
    assert found.mcse < 0.15 and abs(found.log_evidence - exact) < 4 * found.mcse


def test_flips_resume_exactly_from_a_checkpoint():
    body = """for (j in 1:10) { y[j] ~ dpois(exp(a + g * b[j]))  b[j] ~ dnorm(0, t) }
        a ~ dnorm(0, 0.1)  t ~ dgamma(0.5, 0.5)  g ~ dbern(0.5)"""

    def chain():
        return build_chain(*bound(spec(body, {"y": [2, 9, 4, 1, 6, 3, 8, 2, 5, 10]}), burn_in=50), 0)[0]

    pieces, resumed = [], chain()
    for size in (1, 30, 40, 129):
        pieces.append(resumed.advance(size))
        checkpoint, resumed = resumed.save(), chain()
        resumed.restore(checkpoint)
    np.testing.assert_array_equal(np.hstack(pieces), chain().advance(200))
    assert "collapsed_flip" in {step.method for step in resumed.steps}


@pytest.mark.parametrize("monitor", ["g", "mu"])
def test_a_gate_that_cannot_move_is_not_called_certain(monitor):
    document = spec(f"{BLOCK}  mu ~ dnorm(g, 1)", {"y": noise(10, 0.305).tolist()}, proposal="gibbs")
    result, _ = job(document, iterations=1000, monitor=[monitor], init={"g": 0})
    assert not result.converged and "constant" not in codes(result)
    assert [each.parameters for each in result.warnings if each.code == "pinned_indicator"] == [["g"]]


def test_a_gate_on_a_block_of_counts_is_not_called_certain():
    y = 1.2 + noise(30, 1)
    body = """for (j in 1:30) { n[j] ~ dpois(5)  y[j] ~ dnorm(g * n[j], 1) }
        g ~ dbern(0.5)  offset ~ dnorm(g, 1)"""
    fits = special.logsumexp(
        stats.norm.logpdf(y[:, None] - range(60)) + stats.poisson.logpmf(range(60), 5), 1
    )
    data = {"y": y.tolist(), "offset": 0.5 - (fits - stats.norm.logpdf(y)).sum()}
    result, _ = job(spec(body, data), iterations=1000, monitor=["g"])
    assert not result.converged and "pinned_indicator" in codes(result)


def test_a_prior_that_overflows_while_idle_rules_out_convergence():
    result, _ = job(spec(SCALED, {"y": noise(30, 1.45).tolist(), "a": 0.001}), iterations=1000, monitor=["g"])
    assert not result.converged and "numerical_failure" in codes(result)


CERTAIN = {
    "no effects": (BLOCK, {"y": noise(10, 0.1)}),
    "clear effects": (SCALED, {"y": noise(30, 6), "a": 1}),
    "a clear predictor": (
        "for (i in 1:30) { y[i] ~ dnorm(g * b * i, 1) }  b ~ dnorm(0, 0.01)  g ~ dbern(0.5)",
        {"y": np.arange(1, 31) + noise(30, 1)},
    ),
    "occupied sites": (
        """for (j in 1:20) { g[j] ~ dbern(0.5)  e[j] ~ dnorm(0, 1)  y[j] ~ dbin(g[j] * ilogit(e[j]), 4) }""",
        {"y": np.arange(20) % 4},
    ),
    "separate clusters": (
        """for (j in 1:6) { y[j] ~ dnorm(m[g[j]], 1)  g[j] ~ dcat(c(1, 1)) }
        m[1] ~ dnorm(-10, 1)  m[2] ~ dnorm(10, 1)""",
        {"y": np.repeat([-10, 10], 3) + noise(6, 1)},
    ),
    "a sharp change point": (
        """for (j in 1:90) { y[j] ~ dpois(r[1 + (j > g)]) }  g ~ dcat(rep(1, 90))
        for (k in 1:2) { r[k] ~ dgamma(0.1, 0.1) }""",
        {"y": np.repeat([1, 40], [30, 60])},
    ),
}


@pytest.mark.parametrize("proposal", ["auto", "gibbs"])
@pytest.mark.parametrize("name", CERTAIN)
def test_what_the_data_leave_in_no_doubt_raises_no_alarm(name, proposal):
    body, data = CERTAIN[name]
    data = {key: np.asarray(value).tolist() for key, value in data.items()}
    init = {"g": 1, "b": 1} if name == "a clear predictor" else {}
    result, _ = job(spec(body, data, proposal=proposal, init=init), iterations=2000, monitor=["g"])
    assert "constant" in codes(result) and not codes(result) & {"stuck", "pinned_indicator"}


def test_optimize_sums_out_a_gate_that_samplers_keep():
    y = np.linspace(2, 4, 10)
    body = "for (j in 1:10) { y[j] ~ dnorm(g * b[j], 1)  b[j] ~ dnorm(0, 0.01) }  g ~ dbern(0.5)"
    result = run_job(spec(body, {"y": y.tolist()}, kind="optimize", objective="posterior"))
    assert list(result.estimate.values()) == pytest.approx(y / 1.01, abs=1e-4)
