"""Slices, NUTS, censoring and hierarchies against quadrature."""

import numpy as np
import pytest
from scipy import special, stats

from tests.bugs.programs import assert_mean, posterior, spec
from tests.bugs.quadrature import COUNTS, Y, expectation, grid, total
from tests.models.running import sample


@pytest.mark.parametrize("extra", ["", "for (i in 1:4) { w[i] ~ dnorm(1.0E-9 * t[i], 1) }"])
def test_censoring_on_either_side_integrated_out_or_carried(extra):
    body = f"""
        for (i in 1:4) {{ t[i] ~ dweib(shape, rate)  k[i] ~ dinterval(t[i], c(1, 1.1)) }}
        shape ~ dgamma(3, 2)  rate ~ dgamma(1, 0.001) {extra}
    """
    draws, methods = posterior(body, {"t": [0.4, None, None, None], "k": [0, 0, 1, 2], "w": [0] * 4})
    shape, rate = grid((0, 12), (0, 10))
    first, second = np.exp(-rate), np.exp(-rate * 1.1**shape)
    log_density = (
        3 * np.log(shape) - 2 * shape + np.log(rate) - 0.001 * rate + shape * np.log(0.4) - rate * 0.4**shape
    )
    log_density += np.log((1 - first) * (first - second) * second)
    assert ("slice" if extra else "truncated_simulation") in methods
    assert_mean(draws["shape"], expectation(shape, log_density))
    assert_mean(draws["rate"], expectation(rate, log_density))
    assert_mean(draws["t[4]"] > 2, expectation(np.exp(-rate * 2**shape) / second, log_density))
    assert draws["t[3]"].min() > 1 and draws["t[3]"].max() <= 1.1


def test_interval_notation_censors_where_truncation_renormalises():
    body = """
        a ~ dnorm(0, 1)  x ~ dnorm(a, 1) I(1,)
        b ~ dnorm(0, 1)  y ~ dnorm(b, 1) T(1,)  w ~ dnorm(y, 1.0E-12)
    """
    draws, _ = posterior(body, {"w": 0})
    (a,) = grid((-7, 7))
    assert_mean(draws["a"], expectation(a, -(a**2) / 2 + special.log_ndtr(a - 1)))
    assert_mean(draws["b"], 0)


def test_a_density_with_jumps_is_sliced():
    body = """
        for (i in 1:5) { y[i] ~ dnorm(2 * step(i - change), 1)  e[i] ~ dunif(0, top) }
        change ~ dunif(0, 6)  top ~ dexp(1)
    """
    draws, methods = posterior(body, {"y": Y, "e": [1, 300, 2, 3, 4]})
    (change,), (top,) = grid((0, 6)), grid((300, 320))
    assert methods == {"slice"}
    assert_mean(
        draws["change"],
        expectation(change, total(lambda i: -((Y[i] - 2 * (i + 1 >= change)) ** 2) / 2, range(5))),
    )
    assert_mean(draws["top"], expectation(top, -top - 5 * np.log(top)))


@pytest.mark.parametrize(
    "proposal",
    [
        "auto",
        "gibbs",
        "nuts",
        "slice",
        "random_walk",
        {"type": "random_walk", "space": "natural"},
        {"type": "independence", "distribution": "laplace"},
    ],
    ids=str,
)
def test_every_proposal_beside_a_discrete_node_and_a_prediction(proposal):
    body = """
        for (i in 1:4) { c[i] ~ dpois(rate * pow(shrink, i * on)) }
        rate ~ dgamma(2, 1) T(, 9)  shrink ~ dbeta(4, 1)  on ~ dbern(0.8)  ahead ~ dnorm(rate, 100)
    """
    draws, _ = posterior(body, {"c": COUNTS[::-1]}, proposal=proposal)
    rate, shrink, on = np.meshgrid(*grid((0, 9)), *grid((0, 1)), [0, 1])
    log_density = np.log(rate) - rate + 3 * np.log(shrink) + on * np.log(4)
    log_density += total(lambda i: stats.poisson.logpmf(COUNTS[-i], rate * shrink ** (i * on)), range(1, 5))
    for name, values in (("rate", rate), ("shrink", shrink), ("on", on)):
        assert_mean(draws[name], expectation(values, log_density))
    assert_mean((draws["ahead"] - draws["rate"]) ** 2, 0.01)


# Written as a t with huge degrees of freedom, the same likelihood is no longer conjugate.
@pytest.mark.parametrize("law", ["dnorm(u[i], 1)", "dt(u[i], 1, 1.0E7)"])
@pytest.mark.parametrize(
    ("effects", "shape"),
    [
        ("for (i in 1:10) { u[i] ~ dnorm(mu, tau) }", np.eye(10)),
        (
            "u[1] ~ dnorm(mu, tau)  for (i in 2:10) { u[i] ~ dnorm(u[i - 1], tau) }",
            np.minimum.outer(*[np.arange(1, 11)] * 2),
        ),
        ("u ~ dmnorm.vcov(rep(mu, 10), K / tau)", 0.5 + np.eye(10)),
        (
            "for (j in 1:5) { v[j] ~ dnorm(mu, tau) }"
            "for (i in 1:10) { u[i] ~ dnorm(v[trunc((i + 1) / 2)], tau) }",
            np.eye(10) + np.kron(np.eye(5), np.ones((2, 2))),
        ),
    ],
    ids=["independent", "series", "vector", "nested"],
)
def test_a_scale_near_zero(effects, shape, law):
    body = f"""
        {effects}  for (i in 1:10) {{ y[i] ~ {law} }}
        mu ~ dnorm(0, 1)  log.sd ~ dnorm(-3, 0.25)  tau <- exp(-2 * log.sd)
    """
    y = np.resize(Y, 10) / 1.6
    draws, methods = posterior(
        body, {"y": y.tolist(), "K": shape.tolist()}, monitor=["log.sd", "mu"], iterations=2500
    )
    (log_sd,) = grid((-15, 5))
    covariances = [np.exp(2 * each) * shape + 1 + np.eye(10) for each in log_sd]
    log_density = (
        np.array([stats.multivariate_normal.logpdf(y, cov=each) for each in covariances])
        - (log_sd + 3) ** 2 / 8
    )
    assert methods == {"latent_gaussian"}
    assert_mean(draws["log.sd"], expectation(log_sd, log_density))
    assert_mean(draws["log.sd"] < -6, expectation(log_sd < -6, log_density))
    assert_mean(
        draws["mu"],
        expectation(np.array([np.linalg.solve(each, y).sum() for each in covariances]), log_density),
    )


@pytest.mark.parametrize(
    ("constraint", "data"),
    [
        ("k ~ dinterval(x[8], x[1:7])", {"k": 7}),
        ("for (i in 1:7) { one[i] ~ dbern(step(x[i + 1] - x[i])) }", {"one": [1] * 7}),
    ],
)
def test_order_constraints(constraint, data):
    draws, _ = posterior(f"for (i in 1:8) {{ x[i] ~ dnorm(0, 1) }} {constraint}", data, iterations=5000)
    (x,) = grid((-6, 6))
    assert_mean(draws["x[1]"], expectation(x, -(x**2) / 2 + 7 * special.log_ndtr(-x)))


@pytest.mark.parametrize(
    ("likelihood", "log_density"),
    [
        ("dbin(exp(b + a * x[i]), 10)", lambda y, x, a, b: stats.binom.logpmf(y, 10, np.exp(b + a * x))),
        ("dnorm(b + 9 * sqrt(a * x[i]), 0.1)", lambda y, x, a, b: -0.05 * (y - b - 9 * np.sqrt(a * x)) ** 2),
    ],
    ids=["a wall", "an infinite slope"],
)
def test_nuts_does_not_diverge_at(likelihood, log_density):
    body = f"for (i in 1:3) {{ y[i] ~ {likelihood} }}  a ~ dunif(0, 1)  b ~ dnorm(-1, 1)"
    draws, chains = sample(spec(body, {"x": [0, 1, 2], "y": [5, 8, 10]}), iterations=3000)
    a, b = np.meshgrid(grid((0, 1))[0], np.linspace(-5, 4, 9001))
    exact = np.nan_to_num(
        total(lambda pair: log_density(*pair, a, b), [(5, 0), (8, 1), (10, 2)]), nan=-np.inf
    )
    assert chains[0].steps[-1].method == "nuts" and not any(chain.clock.divergences for chain in chains)
    assert_mean(draws["a"], expectation(a, exact - (b + 1) ** 2 / 2))


def test_a_long_order_constraint_starts_unaided():
    body = "for (i in 1:14) { x[i] ~ dnorm(0, 1) }  for (i in 1:13) { one[i] ~ dbern(step(x[i + 1] - x[i])) }"
    draws, _ = posterior(body, {"one": [1] * 13}, burn_in=0, iterations=1)
    assert (np.diff(list(draws.values()), axis=0) > 0).all()


def test_nuts_comes_back_from_a_long_flat_tail_without_diverging():
    body = """
        for (i in 1:5) { p[i] ~ dbeta(mode * extra + 1, (1 - mode) * extra + 1)  y[i] ~ dbin(p[i], 10) }
        mode ~ dbeta(1, 1)  extra ~ dgamma(0.05, 0.05)  log.extra <- log(extra)
    """
    y = [2, 7, 8, 5, 9]
    draws, chains = sample(spec(body, {"y": y}), monitor=["mode", "log.extra"])
    mode, log_extra = np.meshgrid(*grid((0, 1)), np.linspace(-400, 8, 4081))
    a, b = mode * np.exp(log_extra) + 1, (1 - mode) * np.exp(log_extra) + 1
    log_density = 0.05 * (log_extra - np.exp(log_extra)) + total(
        lambda k: special.betaln(a + k, b + 10 - k) - special.betaln(a, b), y
    )
    assert not any(chain.clock.divergences for chain in chains)
    assert all(chain.steps[-1].settings()["share_halved"] for chain in chains)
    assert_mean(draws["mode"], expectation(mode, log_density))
    assert_mean(draws["log.extra"], expectation(log_extra, log_density))


def test_a_growth_curve_with_vague_priors_starts_unaided():
    body = """
        for (i in 1:30) { y[i] ~ dnorm(top / (1 + exp(shift - exp(log.rate) * x[i])), 1) }
        top ~ dnorm(0, 1.0E-6)  shift ~ dnorm(0, 1.0E-4)  log.rate ~ dnorm(0, 1.0E-4)
    """
    x = np.linspace(100, 1600, 30)
    y = np.random.default_rng(1).normal(200 * special.expit(x / 350 - 2))
    draws, _ = posterior(body, {"x": x.tolist(), "y": y.tolist()}, iterations=2000)
    shift, log_rate = grid((1.8, 2.2), (-6, -5.7))
    shape = special.expit(np.exp(log_rate)[..., None] * x - shift[..., None])
    precision = (shape**2).sum(-1) + 1e-6  # of `top`, which is integrated out
    log_density = (shape @ y) ** 2 / precision / 2 - np.log(precision) / 2 - 5e-5 * (shift**2 + log_rate**2)
    assert_mean(draws["log.rate"], expectation(log_rate, log_density))


def test_a_breakpoint_moves_with_its_slope():
    body = """for (i in 1:40) { y[i] ~ dnorm(b * (i - c) * step(i - c), 1) }
              c ~ dunif(1, 39)  b ~ dnorm(0, 1)"""
    x = np.arange(1, 41)
    y = np.random.default_rng(1).normal(0.3 * np.maximum(x - 15, 0))
    draws, methods = posterior(body, {"y": y.tolist()}, iterations=2000)
    b, c = np.meshgrid(np.linspace(0, 1, 400), np.linspace(1, 39, 800))
    log_density = -(np.square(y - b[..., None] * np.maximum(x - c[..., None], 0)).sum(axis=2) + b * b) / 2
    assert "elliptical_slice" in methods
    assert_mean(draws["c"], expectation(c, log_density))
    assert_mean(draws["b"] * draws["c"] ** 2, expectation(b * c**2, log_density))


@pytest.mark.parametrize("proposal", ["auto", "gibbs"])
def test_a_component_that_holds_one_value_does_not_shrink_for_ever(proposal):
    body = """for (i in 1:5) { y[i] ~ dnorm(m[z[i]], pow(s[z[i]], -2))  z[i] ~ dcat(c(1, 1)) }
              for (k in 1:2) { m[k] ~ dnorm(0, 0.01)  s[k] ~ dgamma(0.1, 0.1) }"""
    init = {"m": [0, 7.3], "s": [1, 1e-15], "z": [1, 1, 1, 1, 2]}
    data = {"y": [-1, 0.2, 0.5, 1.1, 7.3]}
    draws, _ = posterior(body, data, init=init, proposal=proposal, monitor=["s"], iterations=200, burn_in=100)
    assert (
        1e-100 < min(each.min() for each in draws.values()) < max(each.max() for each in draws.values()) < 300
    )
