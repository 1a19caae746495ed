"""Plain programs with over 40 unknowns and one mode, on which any warning is a false alarm."""

import numpy as np
from numpy import exp, log
from scipy import special

from tests.modes.programs import noise, normal
from tests.modes.quadrature import Groups, binomial, bugs, marginal, negative_binomial, pairs, span, stan


def plain_litter_weights():
    y = (30 + 3 * noise(50, 601)[:, None] + 2 * noise(200, 602).reshape(50, 4)).round(1)
    body = """for (l in 1:50) { litter[l] ~ dnorm(grand, 1 / (between * between))
            for (k in 1:4) { y[l, k] ~ dnorm(litter[l], 0.25) } }
        grand ~ dnorm(25, 0.01)  between ~ dunif(0, 20)"""
    grand, between = span(26, 34, 300)[:, None], span(1.2, 6.5, 300)
    fit = sum(normal(mean, grand, np.hypot(between, 1)) for mean in y.mean(1)) + normal(grand, 25, 10)
    return bugs(body, {"y": y}, {"grand": marginal(grand, fit), "between": marginal(between, fit)})


def plain_failure_rates():
    rng = np.random.default_rng(603)
    hours = rng.uniform(5, 30, 60).round(1)
    failures = rng.poisson(hours * rng.gamma(3, 1 / 3, 60))
    body = """for (i in 1:60) { failures[i] ~ dpois(rate[i] * hours[i])  rate[i] ~ dgamma(a, b) }
        a ~ dexp(0.5)  b ~ dgamma(2, 0.5)"""
    a, b = span(0.5, 10, 220)[:, None], span(0.4, 11, 220)
    fit = sum(negative_binomial(k, t * a / b, a) for k, t in zip(failures, hours, strict=True))
    fit += log(b) - (a + b) / 2
    return bugs(body, {"failures": failures, "hours": hours}, {"a": marginal(a, fit), "b": marginal(b, fit)})


def plain_survival_by_pond():
    survived = np.random.default_rng(604).binomial(25, special.expit(0.5 + noise(60, 605)))
    code = """data { int P; array[P] int survived; }
        parameters { real a_bar; real<lower=0> sigma; vector[P] z; }
        transformed parameters { vector[P] a = a_bar + sigma * z; }
        model { a_bar ~ normal(0, 1.5); sigma ~ exponential(1); z ~ std_normal();
            survived ~ binomial_logit(25, a); }"""
    (a_bar, sigma), a = pairs(span(-0.5, 1.5, 100), span(0.4, 2, 120)), span(-7, 8, 500)
    ponds = Groups(
        a, normal(a, a_bar, sigma), binomial(survived[:, None], 25, a), normal(a_bar, 0, 1.5) - sigma
    )
    exact = {"a_bar": ponds.of(a_bar), "sigma": ponds.of(sigma), "a[5]": ponds.member(5)}
    return stan(code, {"P": 60, "survived": survived}, exact)


def plain_ridge_regression():
    x = noise(150 * 45, 606).reshape(150, 45)
    y = (x @ (0.4 * noise(45, 607)) + noise(150, 608)).round(2)
    code = """data { int N; int K; matrix[N, K] X; vector[N] y; }
        parameters { vector[K] beta; real<lower=0> tau; real<lower=0> sigma; }
        model { tau ~ normal(0, 1); sigma ~ normal(0, 2); beta ~ normal(0, tau);
            y ~ normal(X * beta, sigma); }"""
    tau, sigma = span(0.15, 0.9, 160)[:, None], span(0.6, 1.6, 160)
    spectrum, axes = np.linalg.eigh(x @ x.T)
    fit = sum(
        normal(k, 0, np.sqrt(tau**2 * value + sigma**2)) for k, value in zip(y @ axes, spectrum, strict=True)
    )
    fit += normal(tau, 0, 1) + normal(sigma, 0, 2)
    exact = {"tau": marginal(tau, fit), "sigma": marginal(sigma, fit)}
    return stan(code, {"N": 150, "K": 45, "X": x, "y": y}, exact)


def plain_population_trend():
    y = (5 + np.cumsum(0.02 + 0.2 * noise(80, 609)) + 0.1 * noise(80, 610)).round(3)
    code = """data { int T; vector[T] y; }
        parameters { real growth; real<lower=0> process_sd; vector[T] level; }
        model { growth ~ normal(0, 0.5); process_sd ~ lognormal(-1.5, 1); level[1] ~ normal(5, 2);
            for (t in 2:T) level[t] ~ normal(level[t - 1] + growth, process_sd);
            y ~ normal(level, 0.1); }"""
    growth, sd = span(-0.2, 0.25, 250)[:, None], exp(span(-2.5, -0.8, 200))
    fit, mean, variance = normal(growth, 0, 0.5) + normal(log(sd), -1.5, 1), 5.0, 4.0
    for reading in y:  # Kalman's filter
        fit += normal(reading, mean, np.sqrt(variance + 0.01))
        gain = variance / (variance + 0.01)
        mean, variance = mean + gain * (reading - mean) + growth, 0.01 * gain + sd**2
    return stan(code, {"T": 80, "y": y}, {"growth": marginal(growth, fit), "process_sd": marginal(sd, fit)})


CONTROLS = (
    plain_litter_weights,
    plain_failure_rates,
    plain_survival_by_pond,
    plain_ridge_regression,
    plain_population_trend,
)
