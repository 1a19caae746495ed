"""Indicators that switch a block of effects or choose a model. Each is on with probability 0.2 to 0.8."""

import numpy as np
from numpy import exp, log
from scipy import special, stats

from tests.modes.programs import noise, normal
from tests.modes.quadrature import binomial, bugs, marginal, negative_binomial, poisson, span


def both_ways(off, on):
    """The indicator, and the log weights of its two values along a new first axis."""
    log_weights = np.stack(np.broadcast_arrays(off, on))
    return np.arange(2.0).reshape(2, *[1] * (log_weights.ndim - 1)), log_weights


def averaged(log_likelihood):
    """The log of a likelihood's mean over a standard normal effect, which is its last axis."""
    z = span(-7, 7, 56)
    return log(exp(log_likelihood(z)) @ special.softmax(-(z**2) / 2))


def tally(values):
    return zip(*np.unique(values, return_counts=True), strict=True)


def ten_observer_effects_of_fixed_scale():
    y = (20 + 0.73 * noise(10, 501)[:, None] + noise(60, 502).reshape(10, 6)).round(3)
    body = """for (o in 1:10) { e[o] ~ dnorm(0, 0.25)
            for (r in 1:6) { y[o, r] ~ dnorm(mu + include * e[o], 1) } }
        include ~ dbern(0.5)  mu ~ dnorm(0, 0.001)"""
    mu = span(16, 24, 2000)
    include, fit = both_ways(
        *(normal(y.mean(1)[:, None], mu, np.sqrt(variance + 1 / 6)).sum(0) for variance in (0, 4))
    )
    fit += normal(mu, 0, 1000**0.5)
    return bugs(body, {"y": y}, {"include": marginal(include, fit), "mu": marginal(mu, fit)})


def sixty_effects_of_unknown_scale():
    y = (1 + 1.3 * noise(60, 503)).round(3)
    body = """for (j in 1:60) { b[j] ~ dnorm(0, pow(sd.b, -2))  y[j] ~ dnorm(alpha + w * b[j], 1) }
        w ~ dbern(0.5)  sd.b ~ dunif(0, 10)  alpha ~ dnorm(0, 0.01)"""
    alpha, sd = span(-0.5, 2.5, 100)[:, None], span(0, 10, 1000)
    w, fit = both_ways(*(sum(normal(k, alpha, np.hypot(1, on * sd)) for k in y) for on in (0, 1)))
    fit += normal(alpha, 0, 10)
    return bugs(body, {"y": y}, {"w": marginal(w, fit), "sd.b": marginal(sd, fit)})


def overdispersion_of_counts_at_a_fixed_scale():
    y = stats.poisson.ppf(special.ndtr(1.2 * noise(45, 505)), 8).astype(int)
    body = """for (i in 1:45) { y[i] ~ dpois(lambda[i])  log(lambda[i]) <- b0 + extra * eps[i]
            eps[i] ~ dnorm(0, 4) }
        extra ~ dbern(0.5)  b0 ~ dnorm(0, 0.1)"""
    b0 = span(1.2, 2.8, 600)
    extra, fit = both_ways(
        sum(poisson(k, b0) for k in y),
        sum(averaged(lambda z, k=k: poisson(k, b0[:, None] + z / 2)) for k in y),
    )
    fit += normal(b0, 0, 10**0.5)
    return bugs(body, {"y": y}, {"extra": marginal(extra, fit), "b0": marginal(b0, fit)})


def heterogeneous_detection_of_unknown_scale():
    seen = stats.binom.ppf(special.ndtr(1.3 * noise(80, 506)), 10, 0.35).astype(int)
    body = """for (i in 1:80) { seen[i] ~ dbin(p[i], 10)  z[i] ~ dnorm(0, 1)
            logit(p[i]) <- lp + equals(model.index, 2) * sigma * z[i] }
        model.index ~ dcat(c(0.5, 0.5))  sigma ~ dunif(0, 3)  lp ~ dlogis(0, 1)"""
    lp, sigma = span(-1.5, 0.3, 100)[:, None], span(0, 3, 200)
    varies, fit = both_ways(
        sum(n * binomial(k, 10, lp) for k, n in tally(seen)),
        sum(
            n * averaged(lambda z, k=k: binomial(k, 10, lp[..., None] + sigma[:, None] * z))
            for k, n in tally(seen)
        ),
    )
    fit += stats.logistic.logpdf(lp)
    exact = {"model.index": marginal(varies + 1, fit), "sigma": marginal(sigma, fit)}
    return bugs(body, {"seen": seen}, exact)


def gamma_or_lognormal_frailties():
    rng = np.random.default_rng(507)
    y = rng.poisson(10 * rng.gamma(3, 1 / 3, 30))
    body = """for (i in 1:30) { g[i] ~ dgamma(3, 3)  h[i] ~ dlnorm(-0.18, 1 / 0.36)
            y[i] ~ dpois(rate * ifelse(lognormal, h[i], g[i])) }
        lognormal ~ dbern(0.5)  rate ~ dgamma(1, 0.1)"""
    rate = span(4, 22, 600)
    lognormal, fit = both_ways(
        sum(negative_binomial(k, rate, 3) for k in y),
        sum(averaged(lambda z, k=k: poisson(k, log(rate)[:, None] - 0.18 + 0.6 * z)) for k in y),
    )
    fit -= 0.1 * rate
    return bugs(body, {"y": y}, {"lognormal": marginal(lognormal, fit), "rate": marginal(rate, fit)})


def spike_and_slab_on_a_block_precision():
    y = (0.595 * noise(50, 508)).round(3)
    body = """for (k in 1:50) { y[k] ~ dnorm(beta[k], 4)  beta[k] ~ dnorm(0, prec) }
        prec <- tau / (slab + (1 - slab) * 0.00025)  tau ~ dgamma(5, 4)  slab ~ dbern(0.5)"""
    tau = span(0, 12, 2000)
    slab, fit = both_ways(
        *(normal(y[:, None], 0, np.sqrt(0.25 + factor / tau)).sum(0) for factor in (0.00025, 1))
    )
    fit += 4 * log(tau) - 4 * tau
    return bugs(body, {"y": y}, {"slab": marginal(slab, fit), "tau": marginal(tau, fit)})


SWITCHES = (
    ten_observer_effects_of_fixed_scale,
    sixty_effects_of_unknown_scale,
    overdispersion_of_counts_at_a_fixed_scale,
    heterogeneous_detection_of_unknown_scale,
    gamma_or_lognormal_frailties,
    spike_and_slab_on_a_block_precision,
)
