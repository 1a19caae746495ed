"""A few of many groups whose data conflict with a heavy tail: either side may be the one believed."""

import numpy as np
from numpy import exp, log

from tests.modes.programs import noise, normal
from tests.modes.quadrature import Groups, bugs, marginal, pairs, poisson, span, stan, student


def one_laboratory_against_a_t_prior():
    se = np.full(60, 0.2)
    y = 0.23 * noise(60, 101)
    y[36], se[36] = 5.05, 1  # about a third of the mass believes this reading
    body = """for (lab in 1:60) { bias[lab] ~ dt(0, 100, 4)
        y[lab] ~ dnorm(bias[lab], 1 / (se[lab] * se[lab])) }"""
    bias = span(-4, 12, 8000)
    exact = {"bias[37]": marginal(bias, student(bias, 4, 0, 0.1) + normal(y[36], bias, 1))}
    return bugs(body, {"y": y, "se": se}, exact)


def two_trials_against_a_robust_meta_analysis():
    se = np.linspace(0.05, 0.15, 50).round(3)
    y = 0.3 + np.hypot(0.15, se) * noise(50, 102)
    y[[8, 40]], se[[8, 40]] = [5, -4.6], 1  # each is believed with a probability between 0.2 and 0.8
    code = """data { int K; vector[K] y; vector[K] se; }
        parameters { real mu; real<lower=0> tau; vector[K] theta; }
        model { mu ~ normal(0, 2); tau ~ lognormal(-2, 0.5);
            theta ~ student_t(4, mu, tau); y ~ normal(theta, se); }"""
    mu, log_tau = pairs(span(0.1, 0.5, 40), span(-3.8, -1, 140))
    theta = span(-10, 10, 1600)
    trials = Groups(
        theta,
        student(theta, 4, mu, exp(log_tau)),
        normal(y[:, None], theta, se[:, None]),
        normal(mu, 0, 2) + normal(log_tau, -2, 0.5),
    )
    exact = {"theta[9]": trials.member(9), "theta[41]": trials.member(41), "tau": trials.of(exp(log_tau))}
    return stan(code, {"K": 50, "y": y, "se": se}, exact)


def one_cluster_of_cases_in_a_small_area():
    rng = np.random.default_rng(103)
    expected = rng.uniform(40, 150, 70).round(1)
    cases = rng.poisson(expected * exp(0.12 * rng.standard_normal(70)))
    cases[19], expected[19] = 4, 0.1  # about half of the mass takes the cluster for real
    body = """for (i in 1:N) { cases[i] ~ dpois(m[i])  log(m[i]) <- log(expected[i]) + v[i]
            v[i] ~ dt(0, precision, 3) }
        precision ~ dgamma(2, 0.02)"""
    log_precision, v = span(3, 7.5, 200)[:, None], span(-4, 8, 3000)
    areas = Groups(
        v,
        student(v, 3, 0, exp(-log_precision / 2)),
        poisson(cases[:, None], log(expected)[:, None] + v),
        2 * log_precision - 0.02 * exp(log_precision),
    )
    exact = {"v[20]": areas.member(20), "precision": areas.of(exp(log_precision))}
    return bugs(body, {"N": 70, "cases": cases, "expected": expected}, exact)


def one_precise_reading_under_a_t_likelihood():
    y = 10 + noise(64, 104)
    y[50] = 15.3  # over half of the mass takes it for a blunder
    code = """data { int<lower=1> J; array[J] real y; }
        parameters { real centre; real<lower=0> spread; vector[J] z; }
        transformed parameters { vector[J] truth = centre + spread * z; }
        model { z ~ std_normal(); centre ~ normal(0, 20); spread ~ exponential(0.5);
            for (j in 1:J) target += student_t_lpdf(y[j] | 3, truth[j], 0.1); }"""
    centre, spread = pairs(span(9, 11.2, 40), span(0.5, 2.3, 120))
    truth = span(3, 20, 1200)
    samples = Groups(
        truth,
        normal(truth, centre, spread),
        student(y[:, None], 3, truth, 0.1),
        normal(centre, 0, 20) - spread / 2,
    )
    return stan(code, {"J": 64, "y": y}, {"truth[51]": samples.member(51), "spread": samples.of(spread)})


def three_duplicates_that_disagree():
    y = (2 * noise(45, 105)[:, None] + 0.05 * noise(90, 106).reshape(45, 2)).round(3)
    y[[4, 21, 38]] = [[-1, 3.5], [0.4, 4], [-4.5, 2]]  # the lighter reading of each holds 20% to 35%
    code = """data { int S; matrix[S, 2] y; }
        parameters { vector[S] level; }
        model { level ~ normal(0, 3); for (r in 1:2) col(y, r) ~ cauchy(level, 0.05); }"""
    level = span(-12, 12, 12000)
    exact = {
        f"level[{s + 1}]": marginal(
            level, normal(level, 0, 3) + student(y[s, :, None], 1, level, 0.05).sum(0)
        )
        for s in (4, 21, 38)
    }
    return stan(code, {"S": 45, "y": y}, exact)


CONFLICTS = (
    one_laboratory_against_a_t_prior,
    two_trials_against_a_robust_meta_analysis,
    one_cluster_of_cases_in_a_small_area,
    one_precise_reading_under_a_t_likelihood,
    three_duplicates_that_disagree,
)
