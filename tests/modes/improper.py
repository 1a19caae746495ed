"""Improper posteriors: the likelihood has a positive limit along a parameter whose prior is flat."""

import numpy as np

from tests.modes.programs import noise
from tests.modes.quadrature import bugs, stan


def flat_prior_on_a_log_size():
    """As the size grows, the likelihood tends to Poisson's."""
    y = np.random.default_rng(401).negative_binomial(4, 0.4, 50)
    body = """for (i in 1:50) { y[i] ~ dnegbin(p, size) }
        p <- size / (size + mu)  log(size) <- log.size  log.size ~ dflat()  mu ~ dexp(0.1)"""
    return bugs(body, {"y": y}, ["log.size", "mu"])


def flat_prior_on_the_log_sd_of_many_effects():
    """As the sd shrinks, the likelihood tends to that of complete pooling."""
    body = """for (j in 1:45) { y[j] ~ dnorm(school[j], 1)  school[j] ~ dnorm(mu, exp(-2 * log.sd)) }
        mu ~ dnorm(0, 1.0E-4)  log.sd ~ dflat()"""
    return bugs(body, {"y": (3 + 1.5 * noise(45, 402)).round(2)}, ["log.sd", "mu"])


def separated_treatment_beside_nest_effects():
    """Every egg in a caged nest hatched, so the likelihood only rises with that coefficient."""
    caged = (np.arange(44) < 5).astype(int)
    hatched = np.random.default_rng(403).binomial(6, 1 / (1 + np.exp(-noise(44, 404))))
    code = """data { int N; vector[N] caged; array[N] int hatched; }
        parameters { real a; real b; real<lower=0> s; vector[N] z; }
        model { a ~ normal(0, 2); s ~ normal(0, 1); z ~ std_normal();
            hatched ~ binomial_logit(6, a + b * caged + s * z); }"""
    return stan(code, {"N": 44, "caged": caged, "hatched": np.where(caged, 6, hatched)}, ["b", "a"])


def no_prior_on_degrees_of_freedom_beside_many_effects():
    """As the degrees of freedom grow, the likelihood tends to the normal one."""
    herd = np.repeat(np.arange(1, 43), 4)
    y = (noise(42, 405)[herd - 1] + 0.5 * np.random.default_rng(406).standard_t(3, 168)).round(2)
    code = """data { int N; int H; array[N] int herd; vector[N] y; }
        parameters { real<lower=1> nu; real<lower=0> sigma; vector[H] u; }
        model { sigma ~ exponential(1); u ~ normal(0, 1); y ~ student_t(nu, u[herd], sigma); }"""
    return stan(code, {"N": 168, "H": 42, "herd": herd, "y": y}, ["nu", "sigma"])


IMPROPER = (
    flat_prior_on_a_log_size,
    flat_prior_on_the_log_sd_of_many_effects,
    separated_treatment_beside_nest_effects,
    no_prior_on_degrees_of_freedom_beside_many_effects,
)
