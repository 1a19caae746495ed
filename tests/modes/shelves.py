"""Likelihoods that go flat along a parameter, where a wide prior gives that shelf a share of the mass."""

import numpy as np
from numpy import exp, log
from scipy import special, stats

from tests.modes.programs import noise, normal
from tests.modes.quadrature import bugs, marginal, negative_binomial, span, stan, student


def evenly(count):
    """Probabilities whose quantiles make a sample of a chosen shape, with no luck in it."""
    return (np.arange(count) + 0.5) / count


def negative_binomial_size_under_a_uniform_prior():
    """Sizes above 100 hold about 40% of the mass."""
    y = stats.nbinom.ppf(evenly(60), 5.3, 5.3 / (5.3 + 6)).astype(int)
    body = """for (i in 1:60) { y[i] ~ dnegbin(r / (r + lambda), r) }
        lambda ~ dgamma(0.01, 0.01)  r ~ dunif(0, 100000)"""
    mean, r = span(3.5, 9.5, 200)[:, None], exp(span(-1, log(1e5), 1200))
    fit = sum(
        n * negative_binomial(k, mean, r) for k, n in zip(*np.unique(y, return_counts=True), strict=True)
    )
    fit += log(r) - 0.99 * log(mean) - 0.01 * mean
    return bugs(body, {"y": y}, {"r": marginal(r, fit), "lambda": marginal(mean, fit)})


def negative_binomial_log_size_beside_site_effects():
    """Log sizes above 6 hold about a sixth of the mass."""
    rng = np.random.default_rng(301)
    means = exp(2 + 0.6 * rng.standard_normal((45, 1)))
    y = stats.nbinom.ppf(rng.uniform(size=(45, 4)), 15, 15 / (15 + means)).astype(int)
    code = """data { int S; array[S, 4] int y; }
        parameters { real log_phi; real<lower=0> sigma; vector[S] eta; }
        model { log_phi ~ normal(0, 6); sigma ~ normal(0, 1); eta ~ normal(2, sigma);
            for (s in 1:S) y[s] ~ neg_binomial_2_log(eta[s], exp(log_phi)); }"""
    log_phi, sigma, eta = span(0, 28, 400)[:, None], span(0.25, 1.3, 120), span(-2, 6, 160)
    counts, index = np.unique(y, return_inverse=True)
    table = negative_binomial(counts[:, None, None], exp(eta), exp(log_phi))
    prior = exp(normal(eta[:, None], 2, sigma))
    fit = sum(log(exp(table[site].sum(0)) @ prior) for site in index.reshape(y.shape))
    fit += normal(log_phi, 0, 6) + normal(sigma, 0, 1)
    return stan(code, {"S": 45, "y": y}, {"log_phi": marginal(log_phi, fit), "sigma": marginal(sigma, fit)})


def degrees_of_freedom_under_a_uniform_prior():
    """Values above 100 hold about a tenth of the mass."""
    returns = stats.t.ppf(evenly(120), 3).round(3)
    code = """data { int T; vector[T] returns; }
        parameters { real<lower=1, upper=10000> nu; real<lower=0> scale; }
        model { scale ~ cauchy(0, 2.5); returns ~ student_t(nu, 0, scale); }"""
    nu, scale = exp(span(0, log(1e4), 800))[:, None], span(0.5, 2.8, 200)
    fit = sum(student(k, nu, 0, scale) for k in returns) + log(nu) + student(scale, 1, 0, 2.5)
    return stan(
        code, {"T": 120, "returns": returns}, {"nu": marginal(nu, fit), "scale": marginal(scale, fit)}
    )


def concentration_of_many_germination_rates():
    """Log concentrations above 6 hold about 2% of the mass."""
    germinated = stats.betabinom.ppf(evenly(50), 20, 0.3 * 25.3, 0.7 * 25.3).astype(int)
    code = """data { int P; array[P] int germinated; }
        parameters { real<lower=0, upper=1> m; real log_kappa; vector<lower=0, upper=1>[P] p; }
        model { m ~ beta(2, 2); log_kappa ~ normal(2, 4);
            p ~ beta(m * exp(log_kappa), (1 - m) * exp(log_kappa)); germinated ~ binomial(20, p); }"""
    m, log_kappa = span(0.17, 0.45, 160)[:, None], span(0, 21, 800)
    a, b = m * exp(log_kappa), (1 - m) * exp(log_kappa)
    fit = sum(
        n * (special.betaln(a + k, b + 20 - k) - special.betaln(a, b))
        for k, n in zip(*np.unique(germinated, return_counts=True), strict=True)
    )
    fit += log(m * (1 - m)) + normal(log_kappa, 2, 4)
    exact = {"log_kappa": marginal(log_kappa, fit), "m": marginal(m, fit)}
    return stan(code, {"P": 50, "germinated": germinated}, exact)


def half_saturation_beside_plot_effects():
    """Values of log K below -5, where every dose saturates, hold about a fifth of the mass."""
    dose = np.array([1.0, 3, 10, 30])
    y = (5 + noise(44, 302))[:, None] * dose / (0.04 + dose) + 0.6 * noise(176, 303).reshape(44, 4)
    y = y.round(3)
    body = """for (p in 1:44) { top[p] ~ dnorm(mean.top, 1)
            for (d in 1:4) { y[p, d] ~ dnorm(top[p] * dose[d] / (exp(logK) + dose[d]), 1 / 0.36) } }
        mean.top ~ dnorm(0, 0.01)  logK ~ dnorm(0, 0.01)"""
    log_k, mean = span(-55, 2, 3000)[:, None], span(3.8, 6.4, 160)
    shape = dose / (exp(log_k) + dose)
    size = np.square(shape).sum(1, keepdims=True)
    fitted = shape @ y.T / size  # each plot's least-squares top
    fit = size * np.square(fitted).sum(1, keepdims=True) / 0.72 - 22 * log(size)
    fit = fit + sum(normal(top[:, None], mean, np.sqrt(1 + 0.36 / size)) for top in fitted.T)
    fit += normal(log_k, 0, 10) + normal(mean, 0, 10)
    return bugs(body, {"y": y, "dose": dose}, {"logK": marginal(log_k, fit), "mean.top": marginal(mean, fit)})


def rate_of_decay_along_a_transect():
    """Rates above 10, which leave neighbours independent, hold about a third of the mass."""
    place = np.arange(60.0)
    apart = np.abs(place[:, None] - place)
    y = (np.linalg.cholesky(exp(-0.22 * apart) + 0.25 * np.eye(60)) @ noise(60, 304)).round(3)
    code = """data { int N; vector[N] y; }
        parameters { real<lower=0> rate; vector[N] field; }
        model { real rho = exp(-rate); rate ~ exponential(0.002); field[1] ~ std_normal();
            field[2:N] ~ normal(rho * field[1:(N - 1)], sqrt(1 - square(rho))); y ~ normal(field, 0.5); }"""
    rate = exp(span(-5, 9, 2000))
    fit, mean, variance = log(rate) - 0.002 * rate, 0.0, 1.0
    for reading in y:  # Kalman's filter
        fit += normal(reading, mean, np.sqrt(variance + 0.25))
        gain = variance / (variance + 0.25)
        mean = exp(-rate) * (mean + gain * (reading - mean))
        variance = 1 + exp(-2 * rate) * (0.25 * gain - 1)
    return stan(code, {"N": 60, "y": y}, {"rate": marginal(rate, fit)})


def separation_that_lapses_excuse():
    """Slopes above 100, for which the curve is a step, hold about a sixth of the mass."""
    x = np.repeat([-3, -2, -1, -0.5, 0.5, 1, 2, 3], 10)
    y = (np.tile(evenly(10), 8) < special.expit(2.2 * x)).astype(int)
    code = """data { int N; vector[N] x; array[N] int<lower=0, upper=1> y; }
        parameters { real<lower=0> slope; real<lower=0, upper=0.2> lapse; }
        model { slope ~ cauchy(0, 50); y ~ bernoulli(lapse + (1 - 2 * lapse) * inv_logit(slope * x)); }"""
    slope, lapse = exp(span(-2, 16, 1200))[:, None], span(0, 0.2, 150)
    fit = sum(
        n * log(lapse + (1 - 2 * lapse) * special.expit(slope * signed))
        for signed, n in zip(*np.unique(x * (2 * y - 1), return_counts=True), strict=True)
    )
    fit += log(slope) + student(slope, 1, 0, 50)
    return stan(
        code, {"N": 80, "x": x, "y": y}, {"slope": marginal(slope, fit), "lapse": marginal(lapse, fit)}
    )


SHELVES = (
    negative_binomial_size_under_a_uniform_prior,
    negative_binomial_log_size_beside_site_effects,
    degrees_of_freedom_under_a_uniform_prior,
    concentration_of_many_germination_rates,
    half_saturation_beside_plot_effects,
    rate_of_decay_along_a_transect,
    separation_that_lapses_excuse,
)
