import numpy as np
from scipy import stats

NORMAL = "parameters { real x; } model { x ~ normal(0, 1); }"
SCHOOLS = {"J": 8, "y": [28, 8, -3, 7, -1, 1, 18, 12], "se": [15, 10, 16, 11, 9, 11, 10, 18]}
CENTRED = """data { int J; vector[J] y; vector[J] se; }
parameters { real mu; real<lower=0> tau; vector[J] theta; }
model { mu ~ normal(0, 5); tau ~ normal(0, 5); theta ~ normal(mu, tau); y ~ normal(theta, se); }"""
# A mean with a normal prior, whose posterior and leave-one-out predictions are normal.
MEAN = """data { int N; vector[N] y; }
parameters { real mu; }
transformed parameters { real twice = 2 * mu; }
model { mu ~ normal(0, 2); y ~ normal(mu, 1); }
generated quantities {
  vector[N] log_lik;
  array[N] real y_rep = normal_rng(rep_vector(mu, N), 1);
  for (i in 1:N) log_lik[i] = normal_lpdf(y[i] | mu, 1);
}"""
Y = [0.3, 1.9, -0.4, 1.1, 2.2, 0.8]


def stan(code, **data):
    return {"model": {"name": "stan", "code": code}, "data": data}


def mean_given(values):
    precision = len(values) + 1 / 4
    return stats.norm(sum(values) / precision, precision**-0.5)


def nodes(distribution, count=4000):
    """As `worst_error` and `worst_gap` take an exact marginal."""
    return distribution.ppf((np.arange(count) + 0.5) / count), np.full(count, 1 / count)
