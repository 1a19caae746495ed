"""Small multilevel programs in many spellings, on random data."""

import numpy as np

PRIORS = "for (k in 1:3) { b[k] ~ dnorm(0, 0.25) }  for (k in 1:2) { s[k] ~ dexp(1) }"
U = "for (j in 1:J) { u[j] ~ dnorm(0, pow(s[1], -2)) }"
V = "for (k in 1:K) { v[k] ~ dnorm(0, pow(s[2], -2)) }"
CROSSED = "b[1] + b[2] * x[i] + u[g[i]] + v[h[i]]"


def rows(relation, *others):
    return f"for (i in 1:N) {{ {relation} }} {' '.join(others)} {PRIORS}"


BUGS = {
    "crossed": rows(f"hit[i] ~ dbern(ilogit({CROSSED}))", U, V),
    "normal": rows(f"y[i] ~ dnorm({CROSSED}, tau)", U, V, "tau ~ dgamma(2, 2)"),
    "non-centred": rows(
        "count[i] ~ dpois(exp(b[1] + s[1] * z[g[i]] + s[2] * x[i] * w[h[i]]))",
        "for (j in 1:J) { z[j] ~ dnorm(0, 1) }  for (k in 1:K) { w[k] ~ dnorm(0, 1) }",
    ),
    "hierarchically centred": rows(
        "hit[i] ~ dbern(phi(u[g[i]] + inprod(X[i, ], b[2:3])))",
        "for (j in 1:J) { u[j] ~ dnorm(v[1 + j %% K], pow(s[1], -2)) }",
        "for (k in 1:K) { v[k] ~ dnorm(b[1], pow(s[2], -2)) }",
    ),
    "matrix product and uniform coefficients": rows(
        "count[i] ~ dnegbin(r / (r + exp(eta[i] + u[g[i]])), r)",
        "eta <- X %*% c  for (k in 1:2) { c[k] ~ dunif(-5, 5) }  r ~ dgamma(3, 1)",
        U,
    ),
    "rates": rows(
        "count[i] ~ dpois(base * a[g[i]] * e[h[i]])",
        "base ~ dgamma(2, 1)  for (j in 1:J) { a[j] ~ dlnorm(0, pow(s[1], -2)) }",
        "for (k in 1:K) { e[k] ~ dlnorm(0, pow(s[2], -2)) }",
    ),
    "correlated slopes": rows(
        "y[i] ~ dt(w[g[i], 1] + w[g[i], 2] * x[i], pow(s[1], -2), 6)",
        "for (j in 1:J) { w[j, 1:2] ~ dmnorm(b[1:2], P) }  P ~ dwish(R, 4)",
    ),
    "series": rows(
        "count[i] ~ dpois(exp(b[1] + u[g[i]]))",
        "u[1] ~ dnorm(0, 1)  rho ~ dnorm(0, 4)",
        "for (j in 2:J) { u[j] ~ dnorm(rho * u[j - 1], pow(s[1], -2)) }",
    ),
    "field": rows(
        "count[i] ~ dpois(exp(b[1] + u[g[i]]))", "u[1:J] ~ car.normal(adj, ones, num, pow(s[1], -2))"
    ),
    "two fields and a flat intercept": rows(
        "count[i] ~ dpois(exp(level + u[g[i]] + x[i] * w[g[i]]))",
        "u[1:J] ~ car.normal(adj, ones, num, pow(s[1], -2))  level ~ dflat()",
        "w[1:J] ~ car.normal(adj, ones, num, pow(s[2], -2))",
    ),
    "item response": rows(
        "hit[i] ~ dbern(ilogit(a[h[i]] * (t[g[i]] - v[h[i]])))",
        "for (j in 1:J) { t[j] ~ dnorm(0, 1) }  for (k in 1:K) { a[k] ~ dlnorm(0, pow(s[1], -2)) }",
        V,
    ),
    "censored": rows("time[i] ~ dweib(s[2], exp(b[1] + u[g[i]]))  late[i] ~ dinterval(time[i], 1.5)", U),
    "hidden states": rows(
        "z[i] ~ dbern(ilogit(b[1] + u[g[i]]))  seen[i] ~ dbin(z[i] * ilogit(b[2] + v[h[i]]), 4)", U, V
    ),
}

STAN_DATA = "data { int N; int J; int K; array[N] int g; array[N] int h; vector[N] x; %s }"
STAN = {
    "non-centred": STAN_DATA % "array[N] int count;"
    + """parameters { vector[2] b; vector<lower=0>[2] s; vector[J] z; vector[K] w; }
      model { count ~ poisson_log(b[1] + b[2] * x + s[1] * z[g] + s[2] * w[h]);
        z ~ std_normal(); w ~ std_normal(); b ~ normal(0, 2); s ~ exponential(1); }""",
    "correlated": STAN_DATA % "vector[N] y;"
    + """parameters { real b; vector<lower=0>[3] s; cholesky_factor_corr[3] L; matrix[3, J] z; }
      model { matrix[J, 3] u = (diag_pre_multiply(s, L) * z)';
        y ~ normal(b + u[g, 1] + u[g, 2] .* x + u[g, 3] .* sin(3 * x), 1);
        to_vector(z) ~ std_normal(); L ~ lkj_corr_cholesky(2); b ~ normal(0, 2); s ~ exponential(1); }""",
    "dependent": STAN_DATA % "array[N] int count;"
    + """parameters { real b; real<lower=0, upper=1> pull; real<lower=0> s; vector[J] u; vector[K] idle; }
      model { count ~ poisson_log(b + u[g]); b ~ normal(0, 2); s ~ gamma(30, 10); pull ~ beta(2, 2);
        idle ~ std_normal();
        target += J * log(s) / 2 - s * (dot_self(u) - pull * dot_product(u[2:], u[:J - 1]) / 2) / 2; }""",
    "sum to zero": STAN_DATA % "array[N] int count;"
    + """parameters { real b; array[2] sum_to_zero_vector[J] z; vector<lower=0>[2] s; }
      model { count ~ poisson_log(b + s[1] * z[1, g] + s[2] * x .* z[2, g]); s ~ exponential(1);
        for (k in 1:2) target += -dot_self(z[k, 2:] - z[k, :J - 1]) / 2; }""",
    "soft sum": STAN_DATA % "array[N] int count;"
    + """parameters { real b; vector[J] z; real<lower=0> s; vector[K] idle; }
      model { count ~ poisson_log(b + s * z[g]); s ~ exponential(1); idle ~ std_normal();
        target += -dot_self(z[2:] - z[:J - 1]) / 2; sum(z) ~ normal(0, 0.001 * J); }""",
    "centred": STAN_DATA % "vector[N] y;"
    + """parameters { real b; real<lower=0, upper=9> s; real<lower=0> variance; real<lower=-1, upper=1> rho;
        vector[J] u; vector[K] v; }
      model { y ~ normal(b + u[g] + v[h], sqrt(variance)); u ~ normal(0, s); variance ~ exponential(1);
        v[1] ~ std_normal(); v[2:] ~ normal(rho * v[:K - 1], 0.5); b ~ normal(0, 2); }""",
}


def data(seed, groups=24, items=10, count=240):
    random = np.random.default_rng(seed)
    g, h = random.permutation(count) % groups, random.permutation(count) % items
    x = random.normal(size=(count, 2))
    eta = 0.3 * x[:, 0] + random.normal(0, 0.8, groups)[g] + random.normal(0, 0.5, items)[h]
    times, inner = random.exponential(np.exp(-eta)), np.arange(1, groups - 1)
    found = {
        "N": count,
        "J": groups,
        "K": items,
        "g": g + 1,
        "h": h + 1,
        "x": x[:, 0],
        "X": x,
        "R": np.eye(2),
        "y": eta + random.normal(size=count),
        "hit": 1 * (random.logistic(eta) > 0),
        "count": random.poisson(np.exp(1 + eta)),
        "time": np.where(times > 1.5, None, times),
        "late": 1 * (times > 1.5),
        "seen": random.binomial(4, 0.5 * (random.logistic(eta) > 0)),
        "adj": [2, *np.c_[inner, inner + 2].ravel(), groups - 1],
        "ones": np.ones(2 * groups - 2),
        "num": [1, *[2] * (groups - 2), 1],
    }
    return {name: np.asarray(value).tolist() for name, value in found.items()}
