"""Six workloads on simulated data, each as a built-in model (but for the last), in BUGS and in Stan.

The Stan programs sum out discrete unknowns and are centred where that mixes best, as an expert's would.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator


@dataclass(frozen=True)
class Workload:
    data: dict[str, Any]
    monitor: list[str]
    bugs: str
    stan: str
    builtin: dict[str, Any] | None = None
    iterations: int = 10_000

    def lengths(self) -> dict[str, Any]:
        return {
            "seed": 1,
            "chains": 4,
            "burn_in": 1000,
            "iterations": self.iterations,
            "monitor": self.monitor,
        }

    def bugs_spec(self) -> dict[str, Any]:
        return self.lengths() | {"model": {"name": "bugs", "code": self.bugs}, "data": self.data}

    def builtin_spec(self) -> dict[str, Any]:
        assert self.builtin
        return self.lengths() | self.builtin


def changepoint(random: Generator, n: int = 112) -> Workload:
    counts = random.poisson(np.where(np.arange(n) < 0.36 * n, 3.1, 0.95)).tolist()
    bugs = """model {
        theta ~ dcat(rep(1, n - 1))
        alpha ~ dgamma(10, 10)
        lambda1 ~ dgamma(3, alpha)
        lambda2 ~ dgamma(3, alpha)
        for (t in 1:n) { counts[t] ~ dpois(ifelse(t <= theta, lambda1, lambda2)) }
    }"""
    stan = """
        functions {
          vector by_change(vector before, vector k, real all, int n, real first, real second) {
            return before * log(first / second) + k * (second - first) + all * log(second) - n * second;
          }
        }
        data { int n; array[n] int counts; }
        transformed data {
          vector[n - 1] before = head(cumulative_sum(to_vector(counts)), n - 1);
          vector[n - 1] k = cumulative_sum(rep_vector(1, n - 1));
          real all = sum(counts);
        }
        parameters { real<lower=0> alpha, lambda1, lambda2; }
        model {
          target += log_sum_exp(by_change(before, k, all, n, lambda1, lambda2));
          lambda1 ~ gamma(3, alpha);  lambda2 ~ gamma(3, alpha);  alpha ~ gamma(10, 10);
        }
        generated quantities {
          int theta = categorical_logit_rng(by_change(before, k, all, n, lambda1, lambda2));
        }"""
    builtin = {"model": "poisson_changepoint", "data": {"counts": counts}}
    return Workload({"n": n, "counts": counts}, ["lambda1", "lambda2", "alpha", "theta"], bugs, stan, builtin)


def mixture(random: Generator, n: int = 100) -> Workload:
    y = random.normal(np.where(random.random(n) < 0.7, 7, 10), 0.5).tolist()
    bugs = """model {
        delta ~ dbeta(1, 1)
        for (k in 1:n) { first[k] ~ dbern(delta)  y[k] ~ dnorm(10 - 3 * first[k], 4) }
    }"""
    stan = """
        data { int n; vector[n] y; }
        transformed data {
          vector[n] second = exp(-0.5 * square((y - 10) / 0.5));
          vector[n] gain = exp(-0.5 * square((y - 7) / 0.5)) - second;
        }
        parameters { real<lower=0, upper=1> delta; }
        model { target += sum(log(second + delta * gain)); }"""
    builtin = {"model": {"name": "normal_mixture", "means": [7, 10], "sds": [0.5, 0.5]}, "data": {"y": y}}
    return Workload({"n": n, "y": y}, ["delta"], bugs, stan, builtin)


def gamma(random: Generator, n: int = 50) -> Workload:
    y = random.gamma(7, 1 / 9, n).tolist()
    bugs = """model {
        alpha ~ dexp(0.001)
        beta ~ dexp(0.001)
        for (k in 1:n) { y[k] ~ dgamma(alpha, beta) }
    }"""
    stan = """
        data { int n; vector[n] y; }
        parameters { real<lower=0> alpha, beta; }
        model { y ~ gamma(alpha, beta);  alpha ~ exponential(0.001);  beta ~ exponential(0.001); }"""
    return Workload({"n": n, "y": y}, ["alpha", "beta"], bugs, stan, {"model": "gamma", "data": {"y": y}})


def nested(random: Generator, n: int = 30) -> Workload:
    group = np.arange(n) // 2
    y = (27 + random.normal(0, 86**0.5, n // 2)[group] + random.normal(0, 59**0.5, n)).tolist()
    bugs = """model {
        mu ~ dnorm(0, 1.0E-10)
        for (g in 1:groups) { alpha[g] ~ dnorm(0, 1 / 86) }
        for (k in 1:n) { beta[k] ~ dnorm(0, 1 / 58)  y[k] ~ dnorm(mu + alpha[group[k]] + beta[k], 1) }
    }"""
    stan = """
        data { int n, groups; array[n] int group; vector[n] y; }
        parameters { real mu; vector[groups] upper_level; vector[n] lower_level; }
        model {
          y ~ normal(lower_level, 1);
          lower_level ~ normal(upper_level[group], sqrt(58));
          upper_level ~ normal(mu, sqrt(86));
        }
        generated quantities {
          vector[groups] alpha = upper_level - mu;
          vector[n] beta = lower_level - upper_level[group];
        }"""
    data = {"y": y, "group": (group + 1).tolist()}
    model = {"name": "nested_normal", "variances": {"group": 86, "subgroup": 58, "error": 1}}
    sizes = {"n": n, "groups": n // 2}
    return Workload(data | sizes, ["mu", "alpha", "beta"], bugs, stan, {"model": model, "data": data})


def regression(random: Generator, n: int = 42) -> Workload:
    x = random.normal(28, 4.5, n)
    data = {"x": x.tolist(), "y": random.normal(3000 + 185 * (x - 28), 335).tolist()}
    bugs = """model {
        alpha ~ dnorm(3000, 1.0E-6)
        beta ~ dnorm(185, 1.0E-4)
        precision ~ dgamma(3, 180000)
        sigma2 <- 1 / precision
        centre <- mean(x)
        for (k in 1:n) { y[k] ~ dnorm(alpha + beta * (x[k] - centre), precision) }
    }"""
    stan = """
        data { int n; vector[n] x, y; }
        transformed data { vector[n] centred = x - mean(x); }
        parameters { real alpha, beta; real<lower=0> sigma2; }
        model {
          y ~ normal(alpha + beta * centred, sqrt(sigma2));
          sigma2 ~ inv_gamma(3, 180000);  beta ~ normal(185, 100);  alpha ~ normal(3000, 1000);
        }"""
    priors = {
        "alpha": {"mean": 3000, "variance": 1e6},
        "beta": {"mean": 185, "variance": 1e4},
        "sigma2": {"shape": 3, "scale": 180_000},
    }
    builtin = {"model": {"name": "linear_regression", "priors": priors}, "data": data}
    return Workload(data | {"n": n}, ["alpha", "beta", "sigma2"], bugs, stan, builtin)


def logistic(random: Generator, n: int = 2000) -> Workload:
    groups = n // 40
    x, group = random.normal(size=(n, 5)), random.integers(groups, size=n)
    log_odds = 0.25 + x @ [0, -0.5, 0.55, -1.35, 0.3] + random.normal(0, 0.8, groups)[group]
    y = (random.logistic(log_odds) > 0).astype(int)
    bugs = """model {
        alpha ~ dnorm(0, 0.25)
        sigma ~ dexp(1)
        for (j in 1:5) { beta[j] ~ dnorm(0, 0.25) }
        for (g in 1:groups) { u[g] ~ dnorm(0, pow(sigma, -2)) }
        for (k in 1:n) {
            logit(chance[k]) <- alpha + inprod(x[k, ], beta) + u[group[k]]
            y[k] ~ dbern(chance[k])
        }
    }"""
    stan = """
        data { int n, groups; matrix[n, 5] x; array[n] int group, y; }
        parameters { real alpha; real<lower=0> sigma; vector[5] beta; vector[groups] u; }
        model {
          y ~ bernoulli_logit_glm(x, alpha + u[group], beta);
          u ~ normal(0, sigma);  sigma ~ exponential(1);  beta ~ normal(0, 2);  alpha ~ normal(0, 2);
        }"""
    data = {"n": n, "groups": groups, "x": x.tolist(), "group": (group + 1).tolist(), "y": y.tolist()}
    return Workload(data, ["alpha", "beta", "sigma", "u"], bugs, stan, iterations=1000)


WORKLOADS: dict[str, Callable[..., Workload]] = {
    each.__name__: each for each in (changepoint, mixture, gamma, nested, regression, logistic)
}
