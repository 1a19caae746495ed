"""Small programs that between them reach every BUGS sampler rule. Zeros in the data mark the outcomes."""

from typing import Any

X = [-1.2, -0.4, 0.3, 0.9, 1.6]
ZEROS = [0] * 5
GIBBS = {"proposal": "gibbs"}
FACTOR = {"latent_gaussian"}

MIXTURE = """model {
  for (i in 1:5) { z[i] ~ dcat(w); y[i] ~ dnorm(m[z[i]], 1) }
  w ~ ddirch(c(2, 1, 1)); for (k in 1:3) { m[k] ~ dnorm(k, 1) } }"""
EFFECTS = """model {
  for (j in 1:3) { a[j] ~ dnorm(m, 1 / (s * s)); y[j] ~ %s }
  m ~ dnorm(0, 1); s ~ dunif(0, 2) }"""
INFLATED = """model {
  for (i in 1:2) { z[i] ~ dbern(psi); n[i] ~ dpois(3 * z[i]); y[i] ~ dbin(p, n[i]) }
  psi ~ dbeta(2, 2); p ~ dbeta(3, 2) }"""

# By name: the methods that it has to use, its text, its data, and any settings.
PROGRAMS: dict[str, tuple[set[str], str, dict[str, Any], dict[str, Any]]] = {
    "regression with a missing outcome": (
        {"conjugate_normal", "conjugate_gamma", "forward_simulation"},
        """model { for (i in 1:5) { y[i] ~ dnorm(a + b * x[i], tau) }
          a ~ dnorm(1, 0.5); b ~ dnorm(0, 1); tau ~ dgamma(2, 1) }""",
        {"x": X, "y": [0, 0, None, 0, 0]},
        {},
    ),
    "covariance matrix and a proportion": (
        {"conjugate_wishart", "conjugate_beta"},
        """model { for (i in 1:3) { y[i, 1:2] ~ dmnorm(m, P) }
          P ~ dwish(R, 4); m ~ dmnorm(c(0, 1), R); k ~ dbin(p, 6); p ~ dbeta(0.7, 2) }""",
        {"y": [[0, 0]] * 3, "R": [[2, 0.5], [0.5, 1]], "k": 0},
        {},
    ),
    "mixture by Gibbs": ({"enumeration", "conjugate_dirichlet"}, MIXTURE, {"y": ZEROS}, GIBBS),
    "censored times": (
        {"truncated_simulation", "slice"},
        """model { for (i in 1:3) { t[i] ~ dweib(1.5, r); over[i] ~ dinterval(t[i], c(0.5, 1.2)) }
          r ~ dlnorm(0, 2) }""",
        {"t": [1, None, None], "over": [1, 1, 1]},
        {},
    ),
    "observed sum": (
        {"sum_preserving_slice"},
        """model { a ~ dpois(r); b ~ dpois(4); total ~ dsum(a, b); y ~ dnorm(a, 0.5); r ~ dgamma(3, 1) }""",
        {"total": 5, "y": 0},
        GIBBS,
    ),
    "inflated counts by Gibbs": (
        {"joint_redraw", "slice"},
        INFLATED,
        {"y": [0, 0]},
        GIBBS,
    ),
    "a jump in the density": (
        {"slice", "elliptical_slice"},
        """model { for (i in 1:5) { y[i] ~ dnorm(d * step(x[i] - c), 1) }
          c ~ dunif(-2, 2); d ~ dnorm(1, 1) }""",
        {"x": X, "y": ZEROS},
        {},
    ),
    "normal effects": ({"rescaling_slice"}, EFFECTS % "dnorm(a[j], 1)", {"y": [0] * 3}, GIBBS),
    "mixture": ({"summed_out"}, MIXTURE, {"y": ZEROS}, {}),
    "inflated counts": ({"summed_out"}, INFLATED, {"y": [0, 0]}, {}),
    "hidden Markov chain": (
        {"summed_out"},
        """model { s[1] ~ dbern(0.5); for (t in 2:5) { s[t] ~ dbern(ifelse(s[t - 1], stay, enter)) }
          for (t in 1:5) { y[t] ~ dnorm(d * s[t], 1) }
          stay ~ dbeta(3, 1); enter ~ dbeta(1, 2); d ~ dnorm(2, 2) }""",
        {"y": ZEROS},
        {},
    ),
    "sign that the data barely tell": (
        {"mode_jump"},
        "model { y ~ dnorm(a * a + 0.1 * a, 25); a ~ dnorm(0.5, 0.25) }",
        {"y": 0},
        {},
    ),
    "groups with two signs each": (
        {"group_jump"},
        """model { for (j in 1:7) { y[j] ~ dnorm(a[j] * a[j] + 0.1 * a[j], 25); a[j] ~ dnorm(m, 0.25) }
          m ~ dnorm(0.5, 25) }""",
        {"y": [0] * 7},
        {},
    ),
    "product of two factors": (
        {"mode_jump"},
        """model { y ~ dnorm(exp(a * b / 4), 100); w ~ dnorm(b * b, 4)
          a ~ dnorm(0.5, 0.5); b ~ dnorm(0.3, 0.5) }""",
        {"y": 0, "w": 0},
        {},
    ),
    "change point": (
        {"summed_out"},
        """model { for (i in 1:12) { y[i] ~ dnorm(ifelse(i <= k, 0, exp(d)), 1) }
          k ~ dcat(rep(1, 12)); d ~ dnorm(0, 1) }""",
        {"y": [0] * 12},
        {},
    ),
    "counts in windows": (
        {"summed_out"},
        """model { for (i in 1:6) { n[i] ~ dpois(m); y[i] ~ dbin(1 - (1 - r)^n[i], 20) }
          m ~ dgamma(3, 1); r ~ dbeta(2, 6) }""",
        {"y": [0] * 6},
        {},
    ),
    "chain of large counts": (
        {"relaxed_nuts"},
        """model { n[1] ~ dpois(m); for (t in 2:3) { n[t] ~ dpois(n[t - 1]) }
          for (t in 1:3) { y[t] ~ dbin(p, n[t]) }
          m ~ dgamma(8, 0.01); p ~ dbeta(4, 4) }""",
        {"y": [0] * 3},
        {},
    ),
    "Poisson effects": (FACTOR, EFFECTS % "dpois(exp(a[j]))", {"y": [0] * 3}, {}),
    "effects integrated out": (FACTOR, EFFECTS % "dnorm(a[j], 1)", {"y": [0] * 3}, {}),
    "non-centred binary effects": (
        FACTOR,
        """model { for (i in 1:12) { z[i] ~ dnorm(0, 1); y[i] ~ dbin(ilogit(m + s * z[i]), 2) }
          m ~ dnorm(0, 1); s ~ dexp(0.5) }""",
        {"y": [0] * 12},
        {},
    ),
    "series of counts": (
        FACTOR,
        """model { a[1] ~ dnorm(0, 1); for (t in 2:8) { a[t] ~ dnorm(r * a[t - 1], pow(s, -2)) }
          for (t in 1:8) { y[t] ~ dnegbin(k / (k + exp(1 + a[t])), k) }
          r ~ dunif(0, 1); s ~ dunif(0, 1); k ~ dgamma(4, 1) }""",
        {"y": [0] * 8},
        {},
    ),
    "field that sums to zero": (
        FACTOR,
        """model { u[1:6] ~ car.normal(adj, ones, num, pow(s, -2)); m ~ dnorm(1, 2); s ~ dunif(0, 1.5)
          for (i in 1:6) { y[i] ~ dpois(exp(m + u[i])) } }""",
        {"y": [0] * 6, "adj": [2, 1, 3, 2, 4, 3, 5, 4, 6, 5], "ones": [1] * 10, "num": [1, 2, 2, 2, 2, 1]},
        {},
    ),
    "heavy-tailed effects": (
        {"nuts"},
        """model { for (j in 1:5) { a[j] ~ dt(0, pow(s, -2), 1.5); y[j] ~ dbin(ilogit(a[j]), 4) }
          s ~ dunif(0, 2) }""",
        {"y": ZEROS},
        {},
    ),
    "gates on two blocks": (
        {"collapsed_flip"},
        """model { for (j in 1:5) { b[j] ~ dnorm(0, pow(s, -2)); r[j] ~ dgamma(1.5, 1)
            y[j] ~ dpois(3 * exp(a + g[1] * b[j]) * ifelse(g[2], r[j], 1)) }
          for (k in 1:2) { g[k] ~ dbern(0.5) }; a ~ dnorm(0, 4); s ~ dunif(0, 1) }""",
        {"y": ZEROS},
        {},
    ),
    "gate among three models": (
        {"collapsed_flip"},
        """model { for (i in 1:5) { m[i, 1] <- b[1]; m[i, 2] <- b[2] * x[i]; m[i, 3] <- b[3] + b[4] * x[i]
            y[i] ~ dnorm(m[i, k], tau[k]) }
          for (j in 1:4) { b[j] ~ dnorm(0, 0.1) }; for (j in 1:3) { tau[j] ~ dgamma(2, 1) }
          k ~ dcat(c(1, 1, 1)) }""",
        {"x": X, "y": ZEROS},
        {},
    ),
}
