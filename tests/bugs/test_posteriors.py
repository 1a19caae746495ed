"""Each rule of the table against an exact posterior, in Monte Carlo errors."""

from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from services.inference.chains import build_chain
from tests.bugs.programs import assert_mean, posterior, spec
from tests.models.running import bound, sample

Y = [0.3, 2.1, -0.4, 1.2, 4.0]
COUNTS = [0, 3, 1, 7]


def grid(*axes):
    return np.meshgrid(
        *(np.linspace(*axis, 401)[:-1] + (axis[1] - axis[0]) / 800 for axis in axes), indexing="ij"
    )


def expectation(values, log_density):
    weights = np.exp(log_density - log_density.max())
    return (values * weights).sum() / weights.sum()


def total(log_density, observations):
    return sum(log_density(each) for each in observations)


def test_gamma_and_beta_conjugacy_through_products_and_complements():
    body = """
        for (i in 1:4) { c[i] ~ dpois(rate * i / 2) }  e ~ dweib(2, 3 * rate)  rate ~ dgamma(0.5, 2)
        a ~ dbin(1 - p, 9)  b ~ dnegbin(p, 2.5)  p ~ dunif(0, 1)
    """
    draws, methods = posterior(body, {"c": COUNTS, "e": 0.5, "a": 8, "b": 3})
    assert methods == {"conjugate_gamma", "conjugate_beta"}
    assert_mean(np.log(draws["rate"]), special.psi(12.5) - np.log(7.75))
    assert_mean(draws["p"], 4.5 / 16.5)


def test_a_tiny_shape_does_not_underflow():
    draws, _ = posterior("y ~ dpois(rate)  rate ~ dgamma(0.001, 1)  l <- log(rate)", {"y": 0}, monitor=["l"])
    assert_mean(draws["l"], special.psi(0.001) - np.log(2))


def test_dirichlet_conjugacy_with_a_structural_zero():
    body = "p ~ ddirch(a)  y ~ dmulti(p, 5)  for (i in 1:2) { k[i] ~ dcat(p) }"
    draws, methods = posterior(body, {"a": [0.5, 0, 2, 1], "y": [0, 0, 4, 1], "k": [1, 3]})
    assert methods == {"conjugate_dirichlet"} and not draws["p[2]"].any()
    assert_mean(draws["p[1]"], 1.5 / 10.5)
    assert_mean(draws["p[4]"], 2 / 10.5)


@pytest.mark.parametrize("proposal", ["auto", "nuts"])
def test_wishart(proposal):
    y, r = np.random.default_rng(1).normal(size=(4, 3)), np.array([[2, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 3]])
    body = "for (i in 1:4) { y[i, ] ~ dmnorm(rep(0, 3), 2 * W) }  W ~ dwish(R, 4)"
    if proposal == "auto":
        body = body.replace("2 * W", "W")
    draws, methods = posterior(body, {"y": y.tolist(), "R": r.tolist()}, proposal=proposal, iterations=3000)
    assert methods == {"conjugate_wishart" if proposal == "auto" else "nuts"}
    mean = 8 * np.linalg.inv(r + (1 if proposal == "auto" else 2) * y.T @ y)
    for i, j in product(range(3), repeat=2):
        assert_mean(draws[f"W[{i + 1},{j + 1}]"], mean[i, j])


def test_a_gaussian_block_with_a_series_a_vector_and_missing_values():
    body = """
        x[1] ~ dnorm(1, 0.5)
        for (t in 2:5) { x[t] ~ dnorm(0.8 * x[t - 1] + b[1], 2) }
        b ~ dmnorm(c(0, 1), P)
        for (t in 1:5) { y[t] ~ dnorm(x[t] - t * b[2] / 2, 3) }
        v ~ dmnorm(b, P)
    """
    p = np.array([[2.0, 1.0], [1.0, 1.5]])
    draws, methods = posterior(body, {"y": [*Y[:2], None, *Y[3:]], "P": p.tolist(), "v": [0.5, None]})
    assert methods == {"conjugate_normal", "forward_simulation"}
    e, root = np.eye(8), np.linalg.cholesky(p).T  # x, b and v[2]; each row below is a standard residual
    rows = [(0.5**0.5 * e[0], 0.5**0.5), *((2**0.5 * (e[t] - 0.8 * e[t - 1] - e[5]), 0) for t in range(1, 5))]
    rows += [(3**0.5 * (e[t] - (t + 1) * e[6] / 2), 3**0.5 * Y[t]) for t in (0, 1, 3, 4)]
    rows += [*zip(root @ e[5:7], root @ [0, 1], strict=True)]
    rows += [*zip(root @ [e[5], e[6] - e[7]], root @ [0.5, 0], strict=True)]
    design, response = map(np.array, zip(*rows, strict=True))
    covariance = np.linalg.inv(design.T @ design)
    mean, names = (
        covariance @ design.T @ response,
        [*(f"x[{t}]" for t in range(1, 6)), "b[1]", "b[2]", "v[2]"],
    )
    for i, name in enumerate(names):
        assert_mean(draws[name], mean[i])
        assert_mean((draws[name] - mean[i]) * (draws["x[3]"] - mean[2]), covariance[i, 2])
    assert_mean(draws["y[3]"], mean[2] - 1.5 * mean[6])


def test_a_product_of_normals_is_two_blocks():
    draws, methods = posterior("a ~ dnorm(1, 1)  b ~ dnorm(0.5, 2)  y ~ dnorm(a * b, 4)", {"y": 1.5})
    a, b = grid((-6, 7), (-5, 5))
    assert methods == {"conjugate_normal"}
    assert_mean(draws["a"], expectation(a, -((a - 1) ** 2) / 2 - (b - 0.5) ** 2 - 2 * (1.5 - a * b) ** 2))


def test_predictors_too_collinear_to_factor_are_reported():
    body = (
        "for (i in 1:5) { y[i] ~ dnorm(a + b * (1.0E9 + i), 1) }  a ~ dnorm(0, 1.0E-30)  b ~ dnorm(0, 1.0E-6)"
    )
    chain, state = build_chain(*bound(spec(body, {"y": Y})), 0)
    chain.advance(1100)
    assert [warning.code for warning in state.warnings()] == ["numerical_failure"]


@pytest.mark.parametrize("coupling", ["0", "-0.4 * sum(z)"])
def test_enumeration_of_a_hidden_chain_in_batches_or_in_turn(coupling):
    body = f"""
        z[1] ~ dcat(c(1, 3))
        for (t in 2:12) {{ z[t] ~ dcat(P[z[t - 1], ]) }}
        for (t in 1:12) {{ y[t] ~ dnorm(m[z[t]], 1) }}
        w ~ dnorm({coupling}, 1)
    """
    y, p = np.resize(Y, 12), np.array([[0.7, 0.3], [0.2, 0.8]])
    draws, methods = posterior(
        body, {"y": y.tolist(), "P": p.tolist(), "m": [0, 1.5], "w": -6}, iterations=4000
    )
    z = np.array(list(product((0, 1), repeat=12)))
    log_density = (
        np.log(1 + 2 * z[:, 0]) + np.log(p[z[:, :-1], z[:, 1:]]).sum(1) - ((y - 1.5 * z) ** 2).sum(1) / 2
    )
    log_density -= (coupling != "0") * (-6 + 0.4 * (z + 1).sum(1)) ** 2 / 2
    assert methods == {"enumeration"}
    for t in (0, 3, 11):
        assert_mean(draws[f"z[{t + 1}]"] - 1, expectation(z[:, t], log_density))
    assert_mean(draws["z[3]"] == draws["z[4]"], expectation(z[:, 2] == z[:, 3], log_density))


def test_a_mixture_with_unknown_means_precisions_and_weights():
    body = """
        for (i in 1:5) { z[i] ~ dcat(w)  y[i] ~ dnorm(m[z[i]], tau[z[i]])  c[i] ~ dpois(rate[z[i]]) }
        for (k in 1:2) { m[k] ~ dnorm(k, tau[k])  tau[k] ~ dgamma(2, 2)  rate[k] ~ dgamma(k, 1) }
        w ~ ddirch(c(1, 2))
    """
    y, c = np.array(Y), np.array([*COUNTS, 2])
    draws, methods = posterior(body, {"y": Y, "c": c.tolist()})
    assert methods > {"enumeration", "conjugate_normal", "conjugate_gamma", "conjugate_dirichlet"}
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


def test_unknown_binomial_sizes_start_unaided():
    body = "for (i in 1:2) { n[i] ~ dpois(3)  y[i] ~ dbin(0.4, n[i]) }"
    draws, methods = posterior(body, {"y": [2, 5000]})
    assert methods == {"slice"}
    assert_mean(draws["n[1]"], 3.8)
    assert_mean(draws["n[2]"], 5001.8)


def test_survivors_that_the_data_force_start_unaided():
    body = """
        for (i in 1:60) {
            z[i, 1] <- 1
            for (t in 2:15) { z[i, t] ~ dbern(phi * z[i, t - 1])  y[i, t] ~ dbern(0.5 * z[i, t]) }
        }
        phi ~ dbeta(1, 20)
    """
    last = np.arange(60) % 14 + 1
    y = (np.arange(15) == last[:, None]).astype(int).tolist()
    draws, methods = posterior(body, {"y": y}, monitor=["phi"], iterations=1000, burn_in=200)
    (phi,), unseen = grid((0, 1)), [1.0]
    for _ in range(13):
        unseen.append(1 - phi + phi * 0.5 * unseen[-1])
    assert methods == {"enumeration", "conjugate_beta"}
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
    assert ("nuts" in methods) == law.startswith("dt")
    assert_mean(draws["log.sd"], expectation(log_sd, log_density))
    assert_mean(draws["log.sd"] < -6, expectation(log_sd < -6, log_density))
    assert_mean(
        draws["mu"],
        expectation(np.array([np.linalg.solve(each, y).sum() for each in covariances]), log_density),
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


def test_a_data_block_ragged_loops_and_names_that_are_also_words():
    code = """
        var T[2, 3], mean;
        data { last[1] <- n[1]; last[2] <- last[1] + n[2]; for (i in 1:4) { log.y[i] = log(y[i]) } }
        model {
            for (g in 1:2) { for (j in 1:n[g]) { T[g, j] <- mean * g } }
            for (g in 1:2) { for (i in (last[g] - n[g] + 1):last[g]) {
                log.y[i] ~ dnorm(sum(T[g, 1:n[g]]), 1)
            } }
            for (i in 1:0) { never[i] ~ dnorm(0, 1) }
            mean ~ dnorm(0, 1) T(,)
        }
    """
    draws, _ = posterior(code, {"n": [1, 3], "y": np.exp(Y[:4]).tolist()}, monitor=["mean", "T", "deviance"])
    slopes = np.array([1, 6, 6, 6])
    assert list(draws) == ["mean", "T[1,1]", "T[2,1]", "T[2,2]", "T[2,3]", "deviance"]
    assert_mean(draws["mean"], slopes @ Y[:4] / (1 + slopes @ slopes))
    np.testing.assert_allclose(
        draws["deviance"], -2 * stats.norm.logpdf(Y[:4], draws["mean"][..., None] * slopes).sum(-1)
    )


def test_draws_survive_chunks_and_checkpoints_under_every_rule():
    body = """
        x[1] ~ dnorm(0, 1)  for (i in 2:4) { x[i] ~ dnorm(x[i - 1], tau) }
        for (i in 1:4) { u[i] ~ dnorm(a, s)  z[i] ~ dbern(p)  c[i] ~ dpois(exp(x[i] + u[i] * z[i])) }
        tau ~ dgamma(2, 1)  s ~ dexp(1)  a ~ dnorm(0, 1)  p ~ dbeta(1, 1)  n ~ dpois(3)  k ~ dbin(p, n)
        t ~ dexp(s)  over ~ dinterval(t, 1)  ahead ~ dnorm(t, 1)
    """
    built = bound(spec(body, {"c": COUNTS, "k": 2, "over": 1}), burn_in=150)
    whole, pieces, chain = build_chain(*built, 0)[0].advance(300), [], build_chain(*built, 0)[0]
    for size in (1, 20, 60, 70, 149):
        pieces.append(chain.advance(size))
        checkpoint, chain = (
            chain.save(),
            build_chain(*bound(spec(body, {"c": COUNTS, "k": 2, "over": 1}), burn_in=150), 0)[0],
        )
        chain.restore(checkpoint)
    np.testing.assert_array_equal(np.hstack(pieces), whole)
    assert len({step.method for step in chain.steps}) >= 8


def test_starts_are_dispersed_and_init_is_honoured():
    body = "for (i in 1:5) { y[i] ~ dnorm(mu, tau) }  mu ~ dnorm(0, 1.0E-6)  tau ~ dgamma(0.001, 0.001)"
    model, prepared = bound(spec(body, {"y": Y}), init={"mu": 7})
    starts = []
    for index in range(4):
        recorder = build_chain(model, prepared, index)[1].recorder(model.quantities(["mu", "tau"]))
        recorder.refresh()
        starts.append(recorder.source.copy())
    mus, taus = np.array(starts).T
    assert (mus == 7).all() and len(set(taus)) == 4 and (abs(np.log(taus)) <= 2).all()
