"""Discrete unknowns against sums over all their values."""

from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from tests.bugs.programs import assert_mean, posterior
from tests.bugs.quadrature import COUNTS, Y, expectation, grid, total

PROPOSALS = pytest.mark.parametrize("proposal", ["auto", "gibbs"])


@PROPOSALS
@pytest.mark.parametrize("coupling", ["0", "-0.4 * sum(z)"])
def test_enumeration_of_a_hidden_chain_in_batches_or_in_turn(coupling, proposal):
    body = f"""
        z[1] ~ dcat(c(1, 3))
        for (t in 2:12) {{ z[t] ~ dcat(P[z[t - 1], ]) }}
        for (t in 1:12) {{ y[t] ~ dnorm(m[z[t]], 1) }}
        w ~ dnorm({coupling}, 1)
    """
    y, p = np.resize(Y, 12), np.array([[0.7, 0.3], [0.2, 0.8]])
    draws, methods = posterior(
        body, {"y": y.tolist(), "P": p.tolist(), "m": [0, 1.5], "w": -6}, iterations=4000, proposal=proposal
    )
    z = np.array(list(product((0, 1), repeat=12)))
    log_density = (
        np.log(1 + 2 * z[:, 0]) + np.log(p[z[:, :-1], z[:, 1:]]).sum(1) - ((y - 1.5 * z) ** 2).sum(1) / 2
    )
    log_density -= (coupling != "0") * (-6 + 0.4 * (z + 1).sum(1)) ** 2 / 2
    assert methods == {"summed_out" if (proposal, coupling) == ("auto", "0") else "enumeration"}
    for t in (0, 3, 11):
        assert_mean(draws[f"z[{t + 1}]"] - 1, expectation(z[:, t], log_density))
    assert_mean(draws["z[3]"] == draws["z[4]"], expectation(z[:, 2] == z[:, 3], log_density))


@PROPOSALS
def test_a_mixture_with_unknown_means_precisions_and_weights(proposal):
    body = """
        for (i in 1:5) { z[i] ~ dcat(w)  y[i] ~ dnorm(m[z[i]], tau[z[i]])  c[i] ~ dpois(rate[z[i]]) }
        for (k in 1:2) { m[k] ~ dnorm(k, tau[k])  tau[k] ~ dgamma(2, 2)  rate[k] ~ dgamma(k, 1) }
        w ~ ddirch(c(1, 2))
    """
    y, c = np.array(Y), np.array([*COUNTS, 2])
    draws, methods = posterior(body, {"y": Y, "c": c.tolist()}, proposal=proposal)
    exact = {"enumeration", "conjugate_normal", "conjugate_gamma", "conjugate_dirichlet"}
    assert methods > ({"summed_out"} if proposal == "auto" else exact)
    z, logs, means = np.array(list(product((1, 2), repeat=5))), np.zeros(32), np.zeros(32)
    for row, k in product(range(32), (1, 2)):
        mine, n = z[row] == k, (z[row] == k).sum()
        if n:
            logs[row] += stats.multivariate_t.logpdf(y[mine], np.full(n, k), np.eye(n) + 1, 4)
        logs[row] += (
            special.gammaln(k + n) + special.gammaln(k + c[mine].sum()) - (k + c[mine].sum()) * np.log(1 + n)
        )
        means[row] = (k + y[mine].sum()) / (1 + n)
    assert_mean(draws["m[2]"], expectation(means, logs))
    assert_mean(draws["w[1]"], expectation((1 + (z == 1).sum(1)) / 8, logs))


@PROPOSALS
def test_unknown_binomial_sizes_start_unaided(proposal):
    body = "for (i in 1:2) { n[i] ~ dpois(3)  y[i] ~ dbin(0.4, n[i]) }"
    draws, methods = posterior(body, {"y": [2, 5000]}, proposal=proposal)
    assert methods == {"summed_out" if proposal == "auto" else "slice"}
    assert_mean(draws["n[1]"], 3.8)
    assert_mean(draws["n[2]"], 5001.8)


@PROPOSALS
def test_survivors_that_the_data_force_start_unaided(proposal):
    body = """
        for (i in 1:60) {
            z[i, 1] <- 1
            for (t in 2:15) { z[i, t] ~ dbern(phi * z[i, t - 1])  y[i, t] ~ dbern(0.5 * z[i, t]) }
        }
        phi ~ dbeta(1, 20)
    """
    last = np.arange(60) % 14 + 1
    y = (np.arange(15) == last[:, None]).astype(int).tolist()
    draws, methods = posterior(
        body, {"y": y}, monitor=["phi"], iterations=1000, burn_in=200, proposal=proposal
    )
    (phi,), unseen = grid((0, 1)), [1.0]
    for _ in range(13):
        unseen.append(1 - phi + phi * 0.5 * unseen[-1])
    assert methods == ({"summed_out", "slice"} if proposal == "auto" else {"enumeration", "conjugate_beta"})
    log_density = 19 * np.log1p(-phi) + total(lambda t: t * np.log(phi) + np.log(unseen[14 - t]), last)
    assert_mean(draws["phi"], expectation(phi, log_density))


def test_sums_that_are_observed():
    body = """
        a ~ dpois(1)  b ~ dpois(2)  c ~ dpois(5)  n ~ sum(c(a, b), c)
        u ~ dgamma(2, 1)  v ~ dgamma(0.8, 1)  s ~ dsum(u, v)
        k ~ dmulti(c(1, 1, 2), 6)  y ~ dpois(k[1] + 0.5)
    """
    draws, methods = posterior(body, {"n": 40, "s": 0.5, "y": 5})
    assert methods == {"sum_preserving_slice"}
    assert (draws["a"] + draws["b"] + draws["c"] == 40).all() and np.allclose(draws["u"] + draws["v"], 0.5)
    assert_mean(draws["b"], 10)
    assert_mean(draws["u"], 0.5 * 2 / 2.8)
    k = np.arange(7)
    assert_mean(
        draws["k[1]"], expectation(k, stats.binom.logpmf(k, 6, 0.25) + stats.poisson.logpmf(5, k + 0.5))
    )


def test_an_indicator_moves_with_the_child_that_pins_it():
    body = """
        g ~ dbern(0.1)  b ~ dnorm(0, ifelse(g, 0.1, 1.0E10))  y ~ dnorm(b, 1)
        for (i in 1:3) { z[i] ~ dbern(0.9)  n[i] ~ dpois(30 * z[i])  seen[i] ~ dbin(0.1, n[i]) }
    """
    draws, methods = posterior(body, {"y": 3, "seen": [0, 4, 0]})
    assert "joint_redraw" in methods and draws["z[2]"].all()
    assert_mean(
        draws["g"], special.expit(stats.norm.logpdf(3, 0, 11**0.5) - stats.norm.logpdf(3) - np.log(9))
    )
    assert_mean(draws["z[3]"], special.expit(np.log(9) - 3))


def test_a_redraw_that_makes_its_child_invalid_is_rejected():
    draws, methods = posterior(
        "z ~ dbern(0.5)  u ~ dlogis(0, 1 - 2 * z)  y ~ dnorm(u, 0.01)", {"y": 1}, iterations=500
    )
    assert "joint_redraw" in methods and not draws["z"].any()


def test_indicators_that_share_their_data_are_redrawn_in_turn():
    body = """
        for (k in 1:12) { g[k] ~ dbern(0.3)  b[k] ~ dnorm(0, ifelse(g[k], 1, 1.0E10)) }
        y ~ dnorm(sum(b), 1)  count <- sum(g)
    """
    draws, _ = posterior(body, {"y": 6}, monitor=["count"], iterations=2000)
    k = np.arange(13)
    assert_mean(
        draws["count"],
        expectation(k, stats.binom.logpmf(k, 12, 0.3) + stats.norm.logpdf(6, 0, (k + 1) ** 0.5)),
    )


def test_a_negative_binomial_of_size_zero_is_zero():
    draws, _ = posterior("z ~ dbern(0.6)  y ~ dnegbin(0.5, 2 * z)  again ~ dnegbin(0.5, 2 * z)", {"y": 0})
    assert_mean(draws["z"], 0.15 / 0.55)
    assert_mean(draws["again"], 2 * 0.15 / 0.55)


def open_population(size, sites, shape, generator):
    """Counts over three years at each site, and the log likelihood on a grid by the forward algorithm."""
    sizes = [generator.poisson(size, sites)]
    for _ in range(2):
        sizes.append(generator.binomial(sizes[-1], 0.6) + generator.poisson(0.4 * size, sites))
    y = generator.binomial(np.transpose(sizes)[..., None], 0.5, (sites, 3, 2))
    n, means, seen = (
        np.arange(2 * size + 70),
        size * np.exp(np.linspace(-4, 4, 41) / shape**0.5),
        np.linspace(0.02, 0.98, 49),
    )
    log_density = np.empty((len(means), len(seen)))
    fits = stats.binom.pmf(y[None, ..., None], n, seen[:, None, None, None, None]).prod(axis=3)
    for row, mean in enumerate(means):
        step = stats.binom.pmf(n, n[:, None], 0.6) @ stats.poisson.pmf(n - n[:, None], 0.4 * mean)
        forward = stats.poisson.pmf(n, mean) * fits[:, :, 0]
        for year in (1, 2):
            forward = forward @ step * fits[:, :, year]
        with np.errstate(divide="ignore"):
            log_density[row] = np.log(forward.sum(axis=2)).sum(axis=1)
    return y, means[:, None], seen, log_density + (shape * (np.log(means) - means / size))[:, None]


@pytest.mark.parametrize(
    ("size", "sites", "shape", "method"), [(5, 25, 5, "summed_out"), (120, 2, 30, "relaxed_nuts")]
)
def test_chains_of_counts_move_along_their_ridge(size, sites, shape, method):
    body = """
        m ~ dgamma(shape, shape / size)  p ~ dunif(0, 1)
        for (i in 1:sites) {
            n[i, 1] ~ dpois(m)
            for (t in 2:3) {
                s[i, t] ~ dbin(0.6, n[i, t - 1])  g[i, t] ~ dpois(0.4 * m)  n[i, t] <- s[i, t] + g[i, t]
            }
            for (t in 1:3) { for (j in 1:2) { y[i, t, j] ~ dbin(p, n[i, t]) } }
        }
    """
    y, means, seen, log_density = open_population(size, sites, shape, np.random.default_rng(1))
    data = {"y": y.tolist(), "size": size, "sites": sites, "shape": shape}
    draws, methods = posterior(body, data, monitor=["m", "p"], iterations=1000, burn_in=300)
    assert method in methods
    assert_mean(draws["m"], expectation(means + 0 * seen, log_density))
    assert_mean(draws["p"], expectation(seen + 0 * means, log_density))
    assert_mean((draws["m"] - size) ** 2, expectation((means - size) ** 2 + 0 * seen, log_density))


def test_counts_whose_terms_are_no_series_are_summed_in_windows():
    body = """
        for (i in 1:40) { n[i] ~ dpois(m)  y[i] ~ dbin(1 - (1 - r)^n[i], 5) }
        m ~ dexp(0.5)  r ~ dbeta(2, 4)
    """
    y = np.resize([0, 1, 3, 2, 0, 4, 2, 5, 1, 3], 40)
    draws, methods = posterior(body, {"y": y.tolist()}, monitor=["m", "r"], iterations=3000)
    m, r, n = np.linspace(0.3, 20, 200)[:, None, None], np.linspace(0.005, 0.8, 160)[:, None], np.arange(60)
    fits = [
        np.log((stats.poisson.pmf(n, m) * stats.binom.pmf(k, 5, 1 - (1 - r) ** n)).sum(axis=2))
        for k in range(6)
    ]
    m, r = np.broadcast_arrays(m[..., 0], r[:, 0])
    log_density = sum(fits[k] for k in y) - m / 2 + stats.beta.logpdf(r, 2, 4)
    assert "summed_out" in methods
    assert_mean(draws["m"], expectation(m, log_density))
    assert_mean(draws["r"], expectation(r, log_density))


@PROPOSALS
def test_two_change_points_are_weighed_by_running_sums(proposal):
    body = """
        for (j in 1:40) { y[j] ~ dpois(rate[1 + (j > a) + (j > b)]) }
        for (k in 1:3) { rate[k] ~ dgamma(k + 1, 1) }  a ~ dcat(rep(1, 40))  b ~ dbin(0.6, 40)
    """
    y = np.random.default_rng(3).poisson(np.repeat([1, 3, 5], [12, 14, 14]))
    draws, methods = posterior(body, {"y": y.tolist()}, iterations=3000, proposal=proposal)
    a, b, j = np.meshgrid(np.arange(1, 41), np.arange(41), np.arange(1, 41), indexing="ij")
    log_density = stats.binom.logpmf(b[..., 0], 40, 0.6)
    for k in (1, 2, 3):
        mine = 1 + (j > a) + (j > b) == k
        log_density += special.gammaln(k + 1 + mine @ y) - (k + 1 + mine @ y) * np.log(1 + mine.sum(axis=2))
    assert methods == {"enumeration", "conjugate_gamma"}
    assert_mean(draws["a"], expectation(a[..., 0], log_density))
    assert_mean(draws["b"], expectation(b[..., 0], log_density))


def test_well_separated_states_keep_their_exact_draws():
    body = """
        for (i in 1:300) { z[i] ~ dbern(w)  y[i] ~ dnorm(m[z[i] + 1], 1) }
        w ~ dbeta(1, 1)  m ~ dmnorm(c(0, gap), M)
    """
    noise = np.random.default_rng(1).normal(size=300)
    for gap, method in ((12, "enumeration"), (1, "summed_out")):
        data = {"y": (noise + gap * (np.arange(300) % 2)).tolist(), "gap": gap, "M": [[25, 0], [0, 25]]}
        assert method in posterior(body, data, iterations=1, chains=1)[1]


def test_a_lone_node_with_hundreds_of_values_is_summed_out():
    body = "for (i in 1:3) { k[i] ~ dbin(p, n) }  p ~ dbeta(1, 1)  n ~ dcat(rep(1, 400))"
    draws, methods = posterior(body, {"k": [16, 22, 27]}, iterations=2000)
    n, p = np.meshgrid(np.arange(27, 401), np.linspace(0.001, 0.999, 1000))
    assert "summed_out" in methods
    assert_mean(draws["n"], expectation(n, sum(stats.binom.logpmf(k, n, p) for k in (16, 22, 27))))
