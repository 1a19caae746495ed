"""What the further programs share: specs in both languages, and integrals over each of many groups."""

import numpy as np
from numpy import exp, log
from scipy import special

FINENESS = 1  # a test raises it, to measure the grids' error


def span(low, high, count):
    """Midpoints of equal cells, so that a prior's bound can be a grid's."""
    edges = np.linspace(low, high, count * FINENESS + 1)
    return (edges[1:] + edges[:-1]) / 2


def pairs(first, second):
    """Every pair of nodes, as two columns."""
    return [each.reshape(-1, 1) for each in np.meshgrid(first, second, indexing="ij")]


def student(x, df, mean, scale):
    constant = -special.betaln(df / 2, 0.5) - log(df) / 2 - log(scale)
    return constant - (df + 1) / 2 * np.log1p(((x - mean) / scale) ** 2 / df)


def poisson(count, log_mean):
    return count * log_mean - exp(log_mean) - special.gammaln(count + 1)


def binomial(count, size, logit):
    """Without the coefficient, which no unknown enters."""
    return count * logit - size * np.logaddexp(0, logit)


def negative_binomial(count, mean, size):
    ways = -special.betaln(size, count + 1) - log(size + count)
    return ways - size * np.log1p(mean / size) - count * np.log1p(size / mean)


def marginal(nodes, log_weights):
    """Distinct nodes and their probabilities."""
    nodes, log_weights = np.broadcast_arrays(nodes, log_weights)
    distinct, index = np.unique(nodes.ravel(), return_inverse=True)
    return distinct, np.bincount(index, special.softmax(log_weights.ravel()))


class Groups:
    """Effects that are independent given the hyperparameters, on one even grid.

    `log_prior` is hyperparameters by effect, `log_likelihood` is group by effect, and `log_hyperprior` is a
    column. So is `log_weights`, the hyperparameters' log posterior plus the log evidence.
    """

    def __init__(self, effect, log_prior, log_likelihood, log_hyperprior):
        peaks = log_likelihood.max(1, keepdims=True)
        self.effect, self.likelihood = effect, exp(log_likelihood - peaks)
        self.prior = exp(log_prior) * (effect[1] - effect[0])
        self.integrals = self.prior @ self.likelihood.T + np.finfo(float).tiny
        self.log_weights = log(self.integrals).sum(1, keepdims=True) + peaks.sum() + log_hyperprior

    def of(self, hyperparameter):
        return marginal(hyperparameter, self.log_weights)

    def member(self, number):
        """The effect of one group, counted from 1 as programs do."""
        shares = special.softmax(self.log_weights[:, 0]) / self.integrals[:, number - 1]
        return self.effect, shares @ self.prior * self.likelihood[number - 1]


def _case(language, code, data, exact):
    spec = {
        "model": {"name": language, "code": code},
        "data": {name: np.asarray(value).tolist() for name, value in data.items()},
        "monitor": list(exact),
    }
    return spec, exact if isinstance(exact, dict) else None


def bugs(body, data, exact):
    """`exact` maps quantities to nodes and weights. For an improper posterior it only lists them."""
    return _case("bugs", f"model {{ {body} }}", data, exact)


def stan(code, data, exact):
    """`exact` is as for `bugs`."""
    return _case("stan", code, data, exact)
