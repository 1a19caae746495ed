"""Valid input for each parser that is ours, and words of its language to splice in."""

PROGRAM_DATA = {
    "N": 4,
    "y": [1, 0, 3, None],
    "x": [0.5, -1.0, 2.0, 0.1],
    "g": [1, 2, 2, 1],
    "R": [[2.0, 0.5], [0.5, 1.0]],
    "alpha": [1, 2, 3],
}
PROGRAMS = [
    """model { # a regression
      for (i in 1:N) { y[i] ~ dpois(mu[i]); log(mu[i]) <- a + b * (x[i] - mean(x[])) + u[g[i]] }
      for (j in 1:2) { u[j] ~ dnorm(0, pow(s, -2)) }
      a ~ dnorm(0, 1.0E-2); b ~ dt(0, 1, 3) T(-5, 5); s ~ dunif(0, 10) }""",
    """var z[N], m[3];
    data { for (i in 1:length(x)) { w[i] <- x[i]^2 / sd(x) } }
    model { p[1:3] ~ ddirch(alpha[]) /* weights */
      for (k in 1:3) { m0[k] ~ dnorm(0, 0.1) }
      m <- sort(m0)
      for (i in 1:N) { z[i] ~ dcat(p); w[i] ~ dnorm(m[z[i]], ifelse(g[i] == 1 && x[i] > 0, 1, 2)) } }""",
    """model { T[1:2, 1:2] ~ dwish(R[, ], 3); v[1:2] ~ dmnorm(c(0, 0), T); S <- inverse(T) %*% t(R)
      h[1] ~ dgamma(1, 1)
      for (t in 2:N) { h[t] <- 0.5 * h[t - 1] + inprod(v, R[1, ])^2; x[t] ~ dnorm(0, 1 / h[t]) } }""",
    """model { q ~ dbeta(1, 1); n ~ dpois(10)
      for (i in 1:N) { y[i] ~ dbin(q, n); c[i] ~ dinterval(e[i], 2); e[i] ~ dexp(q) I(0, )
        logit(r[i]) <- step(x[i]) - equals(g[i], 2) + sum(x[1:i]) + pnorm(q, 0, 1) } }""",
]
STAN_DATA = {"N": 3, "y": [1, 0, 3], "X": [[1, 0.5], [1, -1], [1, 2]], "g": [1, 2, 1]}
STAN_PROGRAMS = [
    """data { int<lower=0> N; array[N] int<lower=0> y; matrix[N, 2] X; } // a regression
    parameters { vector[2] b; } model { b ~ normal(0, 1); y ~ poisson_log(X * b); }
    generated quantities { real r = exp(b[2]); }""",
    """functions { real half(real x) { return x / 2; } }
    data { int N; vector[N] y; array[N] int<lower=1, upper=2> g; } transformed data { int J = max(g); }
    parameters { real<lower=0> s; vector<offset=1, multiplier=s>[J] a; simplex[J] p; } /* effects */
    transformed parameters { real h = half(s); }
    model { s ~ exponential(1); a ~ normal(1, s); y ~ normal(a[g], h); }""",
]
R_DUMPS = [
    'N <- 3L\n"y" <- c(1.5, NA, -2e3)\n`m` <- structure(c(1, 2, 3, 4, 5, 6), .Dim = c(2L, 3L))\nk <- 1:4\n',
    "list(N = 2, x = c(1, 2), Y = structure(.Data = c(1, 2, 3, 4), .Dim = c(2, 2)), ok = c(TRUE, FALSE))",
    'd <- structure(list(a = c(1, Inf), f = structure(1:2, levels = c("u", "v"), class = "factor")),\n'
    '  class = "data.frame", row.names = c(NA, -2L))\nz <- rep(0, 3); s <- matrix(1:4, nrow = 2) # note\n',
    "list(N = 2)\nx[] Y[,1] Y[,2]\n1 2 3\n4 NA 6\nEND\n",
]
TABLES = [
    'year,count,"site, name"\r\n1851,4,"a ""b"""\r\n1852,NA,c\r\n1853,1e1,c\r\n',
    "sep=;\nDatum;Wert;Anteil\n01.02.2020;1.234,5;12%\n02.02.2020;-3,25;7%\nSumme;1.231,25;19%\n",
    "# a title\n\n  x     y   group\n  1.0   2   a\n  2.5   .   b\n  3.0   4   a\n",
    "t\tvalue\tok\n2020-01-01T10:00:00\t$1,200\tyes\n2020-01-02T11:30:00\t(300)\tno\n",
    '"","x","y"\n"1",0.5,3\n"2",1.5,4\n',
    "%%MatrixMarket matrix coordinate real symmetric\n% note\n3 3 3\n1 1 2.0\n2 1 -1\n3 3 4e0\n",
]
JSON_DATA = [
    '{"N": 2, "y": [1, null, 2.5e0], "m": [[1, 2], [3, 4]], "g": ["a", "b\\u00e9"], "ok": [true, false]}',
    '[{"x": 1, "g": "a"}, {"x": NaN, "g": "b"}]',
    '{"x": 1, "y": 2}\n{"x": 3, "y": 4}\n',
    "[[1, 2], [3, 4]]",
]
SPECS = [
    '{"model": "poisson_changepoint", "data": {"counts": [4, 5, 1, 0]}, "init": {"theta": 2}}',
    '{"model": "linear_regression", "data": {"x": [[1], [2], [4]], "y": [1, 2.5, 3]}, "until": {"ess": 9}}',
    '{"kind": "matrix", "operation": "solve", "a": [[2, 1], [4, 5]], "b": [4, 14]}',
    '{"kind": "diagnose", "draws": {"x": [[1, 2, 3, 4, 5], [2, 1, 4, 3, 0]]}}',
]

NUMBERS = [
    "0",
    "-1",
    "1",
    "2",
    "0.5",
    "1e9",
    "1e308",
    "1e999",
    "-0",
    "1e-320",
    "9" * 25,
    "9" * 5000,
    "1:0",
    "1:1e9",
]
WORDS = [
    *"()[]{},;:~=\"'`\\#%^*/-+!\n\r\t \0",
    *[
        "<-",
        "[]",
        "[,]",
        "()",
        "{}",
        "NA",
        "NaN",
        "Inf",
        "null",
        "NULL",
        "true",
        '""',
        "c(",
        "list(",
        "for",
        "T(,)",
    ],
    *[
        "\ufeff",
        "\u00a0",
        "\u2212",
        "\u0663",
        "\u00b2",
        "\U0001f600",
        "\\ud800",
        "(" * 300,
        "[" * 300,
        "-" * 300,
    ],
]
