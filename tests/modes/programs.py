"""Multimodal and ill-scaled programs, each with its exact posterior by quadrature.

A function returns the spec and, for some quantities, nodes and weights. Names end up in PROGRAMS.
"""

from functools import cache
from itertools import permutations

import numpy as np
from numpy import exp, linspace, log
from scipy import special, stats

PROGRAMS = {}


def program(function):
    PROGRAMS[function.__name__] = cache(function)
    return PROGRAMS[function.__name__]


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count).round(3)


def normal(x, mean, sd):
    return -(((x - mean) / sd) ** 2) / 2 - log(sd) - log(2 * np.pi) / 2


def axis(*spans):
    return np.unique(np.concatenate([linspace(*span) for span in spans]))


def grid(*axes):
    """The axes shaped to broadcast, and the log of each cell's volume."""
    shaped = np.meshgrid(*axes, indexing="ij", sparse=True)
    return *shaped, sum(np.meshgrid(*(log(np.gradient(each)) for each in axes), indexing="ij", sparse=True))


def case(body, data, log_weights, quantities):
    weights = special.softmax(np.nan_to_num(log_weights, nan=-np.inf))
    kept = weights > 1e-12
    exact = {name: (np.broadcast_to(x, weights.shape)[kept], weights[kept]) for name, x in quantities.items()}
    spec = {
        "model": {"name": "bugs", "code": f"model {{ {body} }}"},
        "data": {name: np.asarray(value).tolist() for name, value in data.items()},
        "monitor": list(quantities),
    }
    return spec, exact


def linear(y, design, prior_sds, noise_sds):
    """For each row of `noise_sds`: log p(y), and the coefficients' means and sds, under priors at zero."""
    weighted = design / noise_sds[..., None]
    precision = np.swapaxes(weighted, -1, -2) @ weighted + np.diag(np.power(prior_sds, -2.0))
    covariance = np.linalg.inv(precision)
    mean = (covariance @ (weighted * (y / noise_sds)[..., None]).sum(-2)[..., None])[..., 0]
    fit = normal(y, (design @ mean[..., None])[..., 0], noise_sds).sum(-1) + normal(
        mean, 0, np.array(prior_sds)
    ).sum(-1)
    volume = np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
    return fit + volume, mean, np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))


def with_coefficient(body, data, log_weights, mean, sd, name, others):
    """Adds a normal coefficient, given its mean and sd at each node."""
    z = linspace(-5, 5, 61)
    others = {key: value[..., None] for key, value in others.items()}
    return case(
        body, data, log_weights[..., None] - z**2 / 2, {name: mean[..., None] + sd[..., None] * z} | others
    )


def far_mean(y, prior, log_prior, location="dnorm(0, 1.0E-4)"):
    body = f"for (i in 1:length(y)) {{ y[i] ~ dnorm(mu, pow(s, -2)) }}  mu ~ {location}  {prior}"
    s = exp(linspace(-8, 14, 3000))
    fit, mean, sd = linear(y, np.ones((len(y), 1)), [100], s[:, None] + 0 * y)
    return with_coefficient(body, {"y": y}, fit + log_prior(s), mean[:, 0], sd[:, 0], "mu", {"s": s})


def vague_precision(s):
    return -0.002 * log(s) - 0.001 / s**2


VAGUE_PRECISION = "tau ~ dgamma(0.001, 0.001)  s <- 1 / sqrt(tau)"


@program
def far_mean_many_readings():
    return far_mean(2500 + 3 * noise(200), VAGUE_PRECISION, vague_precision)


@program
def far_mean_two_modes():
    return far_mean(-1050 + 2 * noise(10), VAGUE_PRECISION, vague_precision)


@program
def far_mean_half_cauchy():
    return far_mean(905 + noise(8), "s ~ dt(0, 0.04, 1) T(0,)", lambda s: log(s) - np.log1p(s**2 / 25))


@program
def far_mean_log_scale():
    return far_mean(
        1400 + 0.01 * noise(12), "u ~ dnorm(0, 0.01)  s <- exp(u)", lambda s: -(log(s) ** 2) / 200
    )


@program
def far_mean_beside_many_effects():
    spec, exact = far_mean_two_modes()
    extra = "for (j in 1:200) { e[j] ~ dnorm(0, t)  w[j] ~ dnorm(e[j], 1) }  t ~ dgamma(2, 2) }"
    code = spec["model"]["code"][:-1] + extra
    data = spec["data"] | {"w": (1.5 * noise(200, 1)).tolist()}
    return spec | {"model": {"name": "bugs", "code": code}, "data": data}, exact


@program
def far_mean_beside_a_fixed_sum():
    spec, exact = far_mean(1020 + 2 * noise(14), VAGUE_PRECISION, vague_precision)
    code = spec["model"]["code"][:-1] + "a ~ dpois(3)  b ~ dpois(4)  n ~ dsum(a, b) }"
    return spec | {"model": {"name": "bugs", "code": code}, "data": spec["data"] | {"n": 9}}, exact


def regression(x, y, prior_sd):
    body = f"""for (i in 1:length(y)) {{ y[i] ~ dnorm(a + b * x[i], tau) }}
        a ~ dnorm(0, {prior_sd**-2.0})  b ~ dnorm(0, {prior_sd**-2.0})  {VAGUE_PRECISION}"""
    s = exp(linspace(-6, 16, 3000))
    fit, mean, sd = linear(y, np.column_stack([np.ones(len(x)), x]), [prior_sd] * 2, s[:, None] + 0 * y)
    return with_coefficient(
        body, {"x": x, "y": y}, fit + vague_precision(s), mean[:, 1], sd[:, 1], "b", {"s": s}
    )


@program
def far_intercept():
    x = linspace(-1, 1, 40)
    return regression(x, 1500 + 20 * x + 2 * noise(40), 100)


@program
def steep_slope():
    x = linspace(-0.01, 0.01, 30)
    return regression(x, 1 + 1100 * x + 0.05 * noise(30), 100)


@program
def calendar_years():
    x = np.arange(1981.0, 2021)
    return regression(x, 0.52 * (x - 2000) + 0.3 * noise(40), 100)


def groups(y, se, prior, log_prior, lowest=-12):
    body = f"""for (j in 1:length(y)) {{ y[j] ~ dnorm(theta[j], pow(se[j], -2))
            theta[j] ~ dnorm(mu, pow(s, -2)) }}
        mu ~ dnorm(0, 1.0E-4)  ls <- log(s)  {prior}"""
    ls = linspace(lowest, 12, 6000)
    fit, mean, sd = linear(y, np.ones((len(y), 1)), [100], np.hypot(se, exp(ls)[:, None]))
    return with_coefficient(
        body, {"y": y, "se": se}, fit + log_prior(exp(ls)), mean[:, 0], sd[:, 0], "mu", {"ls": ls}
    )


@program
def far_groups():
    return groups(1000 + 5 * noise(20), np.full(20, 2.0), "s ~ dunif(0, 5000)", lambda s: log(s * (s < 5000)))


@program
def far_groups_two_modes():
    return groups(950 + 6 * noise(10), np.full(10, 1.0), VAGUE_PRECISION, vague_precision)


@program
def many_far_groups_two_modes():
    return groups(2700 + 6 * noise(60), np.full(60, 1.0), VAGUE_PRECISION, vague_precision)


@program
def scale_near_zero():
    y, se = 50 + 2 * noise(12), np.full(12, 2.0)
    return groups(y, se, "s ~ dgamma(0.1, 0.1)", lambda s: 0.1 * (log(s) - s), -200)


@program
def variance_near_zero():
    y, se = -3 + 0.3 * noise(6), linspace(0.2, 0.5, 6)
    return groups(y, se, "v ~ dgamma(0.05, 1)  s <- sqrt(v)", lambda s: 0.1 * log(s) - s**2, -200)


@program
def scale_near_zero_under_counts():
    y = np.array([4, 6, 3, 5, 8, 4])
    body = """for (j in 1:6) { y[j] ~ dpois(exp(u[j]))  u[j] ~ dnorm(mu, pow(s, -2)) }
        mu ~ dnorm(0, 0.1)  s ~ dgamma(0.1, 1)  ls <- log(s)"""
    mu, ls, cells = grid(linspace(-2, 4, 200), linspace(-200, 2, 1500))
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    u = mu[..., None] + exp(ls)[..., None] * z
    fit = sum(log(exp(k * u - exp(u)) @ weights) for k in y)
    return case(body, {"y": y}, fit - 0.05 * mu**2 + 0.1 * ls - exp(ls) + cells, {"mu": mu, "ls": ls})


def scalar(body, data, x, log_density):
    x, cells = grid(x)
    return case(body, data, log_density(x) + cells, {"x": x})


@program
def square_root():
    body = "y ~ dnorm(x * x, 4)  x ~ dnorm(1, 0.1)"
    return scalar(
        body, {"y": 30}, linspace(-7, 7, 9000), lambda x: -2 * (30 - x * x) ** 2 - 0.05 * (x - 1) ** 2
    )


@program
def cubic_with_three_roots():
    body = "y ~ dnorm(x * (x - 4) * (x + 9), 1)  x ~ dnorm(0, 0.01)"
    return scalar(
        body,
        {"y": 2},
        linspace(-10, 5, 30000),
        lambda x: normal(2, x * (x - 4) * (x + 9), 1) + normal(x, 0, 10),
    )


@program
def cauchy_clusters():
    y = np.array([-40, -40.2, -39.9, 5, 5.1, 4.7, 70, 70.3, 70.1])
    body = "for (i in 1:9) { y[i] ~ dt(x, 25, 1) }  x ~ dnorm(0, 1.0E-4)"
    return scalar(
        body,
        {"y": y},
        linspace(-60, 90, 30000),
        lambda x: normal(x, 0, 100) - sum(np.log1p(25 * (k - x) ** 2) for k in y),
    )


@program
def prior_against_data():
    body = "y ~ dt(x, 100, 4)  x ~ dt(0, 1, 6)"
    return scalar(
        body,
        {"y": 60},
        linspace(-30, 90, 30000),
        lambda x: stats.t.logpdf(x, 6) + stats.t.logpdf(60, 4, x, 0.1),
    )


@program
def angle_that_wraps():
    body = "y ~ dnorm(sin(x), 400)  x ~ dnorm(0, 0.1)"
    return scalar(
        body, {"y": 0.5}, linspace(-20, 20, 20000), lambda x: normal(0.5, np.sin(x), 0.05) - 0.05 * x**2
    )


@program
def frequency():
    t = np.sort(np.random.default_rng(0).uniform(0, 30, 40)).round(2)
    y = 1.5 * np.sin(3.7 * t + 1) + 0.7 * noise(40)
    body = """for (i in 1:40) { y[i] ~ dnorm(a * sin(w * t[i]) + b * cos(w * t[i]), 2) }
        a ~ dnorm(0, 0.1)  b ~ dnorm(0, 0.1)  w ~ dunif(0, 6)"""
    w = linspace(0, 6, 12000)
    design = np.stack([np.sin(w[:, None] * t), np.cos(w[:, None] * t)], axis=-1)
    fit, mean, sd = linear(y, design, [10**0.5] * 2, np.full(40, 0.5**0.5))
    return with_coefficient(body, {"t": t, "y": y}, fit, mean[:, 0], sd[:, 0], "a", {"w": w})


@program
def aliased_frequency():
    t = np.arange(25.0)
    y = np.cos(1.1 * t) + 0.4 * noise(25)
    body = "for (i in 1:25) { y[i] ~ dnorm(cos(x * t[i]), 6) }  x ~ dgamma(2, 0.4) T(, 10)"
    return scalar(
        body,
        {"t": t, "y": y},
        linspace(1e-3, 10, 40000),
        lambda x: log(x) - 0.4 * x - 3 * np.square(y - np.cos(x[:, None] * t)).sum(1),
    )


@program
def spectral_line():
    t = linspace(0, 100, 200)
    y = 2 * exp(-((t - 23) ** 2) / 2) + 2 * exp(-((t - 81) ** 2) / 2) + 0.4 * noise(200, 2)
    body = """for (i in 1:200) { y[i] ~ dnorm(a * exp(-pow(t[i] - at, 2) / 2), 2) }
        a ~ dnorm(0, 0.1)  at ~ dunif(0, 100)"""
    at = linspace(0, 100, 5000)
    fit, mean, sd = linear(
        y, exp(-((t - at[:, None]) ** 2) / 2)[..., None], [10**0.5], np.full(200, 0.5**0.5)
    )
    return with_coefficient(body, {"t": t, "y": y}, fit, mean[:, 0], sd[:, 0], "a", {"at": at})


@program
def product_of_two():
    body = "y ~ dnorm(a * b, 25)  a ~ dnorm(0.3, 0.5)  b ~ dnorm(0, 0.5)"
    a, b, cells = grid(linspace(-9, 9, 1200), linspace(-9, 9, 1200))
    return case(body, {"y": 8}, normal(8, a * b, 0.2) - ((a - 0.3) ** 2 + b**2) / 4 + cells, {"a": a, "b": b})


@program
def two_beacons():
    body = """d[1] ~ dnorm(sqrt(pow(a, 2) + pow(b, 2)), 100)
        d[2] ~ dnorm(sqrt(pow(a - 6, 2) + pow(b - 2, 2)), 100)
        a ~ dnorm(0, 0.04)  b ~ dnorm(2, 0.04)"""
    a, b, cells = grid(linspace(-1, 7, 900), linspace(-6, 7, 1200))
    fit = normal(5, np.hypot(a, b), 0.1) + normal(5.5, np.hypot(a - 6, b - 2), 0.1)
    return case(body, {"d": [5, 5.5]}, fit - 0.02 * (a**2 + (b - 2) ** 2) + cells, {"a": a, "b": b})


@program
def three_signs():
    body = "for (j in 1:3) { y[j] ~ dnorm(v[j] * v[j], 4)  v[j] ~ dnorm(0.4, 0.2) }  x <- v[3]"
    return scalar(
        body,
        {"y": [9, 12, 16]},
        linspace(-7, 7, 9000),
        lambda x: -2 * (16 - x * x) ** 2 - 0.1 * (x - 0.4) ** 2,
    )


@program
def one_factor():
    loadings = np.array([1.0, -0.8, 1.2])
    y = (noise(40)[:, None] * loadings + 0.5 * noise(120, 1).reshape(40, 3)).round(2)
    body = """for (i in 1:40) { f[i] ~ dnorm(0, 1)  for (j in 1:3) { y[i, j] ~ dnorm(l[j] * f[i], 4) } }
        for (j in 1:3) { l[j] ~ dnorm(0, 1) }"""
    *ls, cells = grid(*[linspace(-2, 2, 130)] * 3)
    size, products = sum(each**2 for each in ls), y.T @ y
    explained = sum(products[i, j] * ls[i] * ls[j] for i in range(3) for j in range(3))
    fit = 8 * explained / (1 + 4 * size) - 20 * np.log1p(4 * size)
    return case(body, {"y": y}, fit - size / 2 + cells, {"l[1]": ls[0], "l[2]": ls[1]})


@program
def two_decays():
    t = np.geomspace(0.05, 20, 16).round(3)
    y = 5 * exp(-2 * t) + 5.3 * exp(-0.2 * t) + 0.15 * noise(16)
    body = """for (i in 1:16) { y[i] ~ dnorm(5 * exp(-a * t[i]) + 5.1 * exp(-b * t[i]), 25) }
        a ~ dlnorm(0, 0.2)  b ~ dlnorm(0, 0.2)"""
    u, v, cells = grid(linspace(-2.5, 1.5, 900), linspace(-2.5, 1.5, 900))
    fit = sum(
        normal(k, 5 * exp(-exp(u) * at) + 5.1 * exp(-exp(v) * at), 0.2) for k, at in zip(y, t, strict=True)
    )
    return case(body, {"t": t, "y": y}, fit - 0.1 * (u**2 + v**2) + cells, {"a": exp(u)})


def curve(mean, priors, x, y, sd, u, v, shape, log_prior):
    """`top` times a shape of two parameters `u` and `v`."""
    body = f"""for (i in 1:length(y)) {{ y[i] ~ dnorm(top * {mean}, {sd**-2.0}) }}
        top ~ dnorm(0, 1.0E-8)  {priors}"""
    u, v, cells = grid(u, v)
    fit = linear(y, shape(u[..., None], v[..., None])[..., None], [1e4], np.full(len(y), float(sd)))[0]
    return case(body, {"x": x, "y": y}, fit + log_prior(u, v) + cells, {"u": u, "v": v})


@program
def growth_curve():
    x = linspace(1900, 2000, 25)
    y = 3000 * special.expit((x - 1955) / 9) + 30 * noise(25)
    priors = "u ~ dnorm(0, 1.0E-8)  v ~ dunif(0, 1000)"
    u, v = linspace(1952, 1958, 200), linspace(7.5, 10.5, 200)
    return curve(
        "ilogit((x[i] - u) / v)",
        priors,
        x,
        y,
        30,
        u,
        v,
        lambda u, v: special.expit((x - u) / v),
        lambda u, v: 0,
    )


@program
def dose_response():
    x = np.geomspace(1e-9, 1e-4, 18)
    y = 80 / (1 + (3e-7 / x) ** 1.3) + 2 * noise(18)
    priors = "u ~ dnorm(0, 0.001)  v ~ dnorm(0, 0.01)"
    u, v = linspace(-15.6, -14.4, 200), linspace(0.8, 2, 200)
    return curve(
        "ilogit(v * (log(x[i]) - u))",
        priors,
        x,
        y,
        2,
        u,
        v,
        lambda u, v: special.expit(v * (log(x) - u)),
        lambda u, v: -0.0005 * u**2 - 0.005 * v**2,
    )


@program
def narrow_peak():
    x = linspace(400, 700, 150)
    y = 50 * exp(-(((x - 589) / 4) ** 2)) + 2 * noise(150)
    priors = "u ~ dunif(400, 700)  v ~ dunif(0, 100)"
    u, v = linspace(588, 590, 120), linspace(3, 5, 120)
    return curve(
        "exp(-pow((x[i] - u) / v, 2))",
        priors,
        x,
        y,
        2,
        u,
        v,
        lambda u, v: exp(-(((x - u) / v) ** 2)),
        lambda u, v: 0,
    )


@program
def counts_on_income():
    x = (5e4 + 1e4 * noise(40)).round()
    y = np.random.default_rng(0).poisson(exp(-1 + 5e-5 * x))
    body = "for (i in 1:40) { y[i] ~ dpois(exp(a + b * x[i])) }  a ~ dnorm(0, 1.0E-6)  b ~ dnorm(0, 1.0E-6)"
    centre, b, cells = grid(linspace(0.5, 2.5, 300), linspace(-1e-5, 1.2e-4, 300))
    a = centre - 5e4 * b
    fit = sum(k * (a + b * at) - exp(a + b * at) for k, at in zip(y, x, strict=True))
    return case(body, {"x": x, "y": y}, fit + cells, {"b": b, "a": a})


def bump(prior):
    y = np.random.default_rng(3).poisson(np.repeat([3, 9, 3], [40, 40, 40]))
    y[80:] = y[:40][::-1]
    body = f"""for (i in 1:120) {{ y[i] ~ dpois(ifelse(i <= k, a, b)) }}
        a ~ dgamma(1, 0.1)  b ~ dgamma(1, 0.1)  {prior}"""
    k, before = np.arange(1, 120), y.cumsum()[:-1]
    fit = sum(
        special.gammaln(1 + s) - (1 + s) * log(0.1 + n) for s, n in ((before, k), (y.sum() - before, 120 - k))
    )
    return body, {"y": y, "p": np.ones(119)}, k, fit


@program
def continuous_change_point():
    body, data, k, fit = bump("k ~ dunif(1, 120)")
    return case(
        body, {"y": data["y"]}, fit[:, None] + np.zeros(20), {"k": k[:, None] + linspace(0.025, 0.975, 20)}
    )


@program
def discrete_change_point():
    body, data, k, fit = bump("k ~ dcat(p)")
    return case(body, data, fit, {"k": k})


def mixture(y, priors, log_prior, m, sd=1.0, sort=False):
    body = f"""for (i in 1:length(y)) {{ z[i] ~ dcat(w)  y[i] ~ dnorm(m[z[i]], {sd**-2}) }}
        w ~ ddirch(c(1, 1))  {priors}"""
    a, b, w, cells = grid(m, m, linspace(0.01, 0.99, 50))
    fit = sum(log(w * exp(normal(k, a, sd)) + (1 - w) * exp(normal(k, b, sd))) for k in y)
    fit = fit + log_prior(a, b) + cells + (log(a < b) if sort else 0)
    return case(body, {"y": y}, fit, {"m[1]": a, "m[2]": b})


@program
def mixture_with_free_labels():
    y, priors = np.repeat([0, 8], [20, 12]) + noise(32), "for (k in 1:2) { m[k] ~ dnorm(0, 0.01) }"
    return mixture(
        y, priors, lambda a, b: -0.005 * (a**2 + b**2), axis((-1.5, 1.5, 60), (1.55, 6.4, 3), (6.45, 9.5, 60))
    )


@program
def mixture_with_nearly_free_labels():
    y, priors = np.repeat([0, 8], [20, 12]) + noise(32), "m[1] ~ dnorm(3, 0.05)  m[2] ~ dnorm(5, 0.05)"
    m = axis((-1.5, 1.5, 60), (1.55, 6.4, 3), (6.45, 9.5, 60))
    return mixture(y, priors, lambda a, b: -0.025 * ((a - 3) ** 2 + (b - 5) ** 2), m)


@program
def mixture_short_of_a_component():
    y = np.concatenate([500 + noise(12), 507 + noise(11, 1) - noise(11, 1).mean(), 514 - noise(12)])
    priors = "for (k in 1:2) { m0[k] ~ dnorm(0, 1.0E-6) }  m <- sort(m0)"
    return mixture(y, priors, lambda a, b: -5e-7 * (a**2 + b**2), linspace(498, 516, 200), sort=True)


@program
def four_components():
    centres = np.array([-20.0, 0, 15, 40])
    y = np.repeat(centres, 12) + noise(48)
    body = """for (i in 1:48) { z[i] ~ dcat(w)  y[i] ~ dnorm(m[z[i]], 1) }
        w ~ ddirch(rep(1, 4))  for (k in 1:4) { m[k] ~ dnorm(0, 1.0E-4) }"""
    means = np.array(list(permutations(y.reshape(4, 12).sum(1) / 12.0001)))[:, 0]
    return with_coefficient(body, {"y": y}, np.zeros(24), means, np.full(24, 12.0001**-0.5), "m[1]", {})


@program
def rater_that_may_be_inverted():
    y = np.repeat([0, 1, 2, 4, 5, 6], [30, 14, 4, 8, 12, 9])
    body = """for (i in 1:length(y)) { z[i] ~ dbern(share)  y[i] ~ dbin(ifelse(z[i], hit, slip), 6) }
        share ~ dbeta(1, 1)  hit ~ dbeta(1.5, 1)  slip ~ dbeta(1, 1)"""
    share, hit, slip, cells = grid(linspace(0.01, 0.99, 70), *[linspace(0.002, 0.998, 220)] * 2)
    fit = sum(
        n * log(share * stats.binom.pmf(k, 6, hit) + (1 - share) * stats.binom.pmf(k, 6, slip))
        for k, n in zip(*np.unique(y, return_counts=True), strict=True)
    )
    return case(body, {"y": y}, fit + 0.5 * log(hit) + cells, {"hit": hit, "share": share})


@program
def indicator_on_a_far_mean():
    body = """g ~ dbern(0.5)  for (i in 1:6) { y[i] ~ dnorm(x + 50 * g, 1) }  x ~ dnorm(20, 0.002)"""
    y = 50 + noise(6)
    x, g, cells = grid(linspace(-5, 55, 6000), np.arange(2.0))
    fit = sum(normal(k, x + 50 * g, 1) for k in y) - 0.001 * (x - 20) ** 2
    return case(body, {"y": y}, fit + cells, {"x": x})
