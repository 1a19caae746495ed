"""Posteriors and evidences by quadrature or in closed form, sharing no code with the models.

Each function takes a spec whose priors are written out, and returns the log evidence and, for each
parameter, nodes with their weights.
"""

import numpy as np
from scipy import stats
from scipy.special import expit, gammaln, log_expit, logsumexp

NORMAL_NODES = np.linspace(-7, 7, 57)
NORMAL_WEIGHTS = stats.norm.pdf(NORMAL_NODES) / stats.norm.pdf(NORMAL_NODES).sum()


def _grid(log_density, low, high, count):
    """Nodes that cover where the density is not negligible, and the log of their spacing."""
    for _ in range(6):
        nodes = np.linspace(low, high, count)
        with np.errstate(all="ignore"):
            heights = np.nan_to_num(log_density(nodes), nan=-np.inf)
        inside = np.flatnonzero(heights > heights.max() - 30)
        low, high = nodes[max(inside[0] - 1, 0)], nodes[min(inside[-1] + 1, count - 1)]
    return nodes, np.log(nodes[1] - nodes[0])


def _normalised(log_weights):
    total = logsumexp(log_weights)
    return total, np.exp(log_weights - total)


def _gamma_mixture(weights, shapes, rates):
    """Each component on its own grid, even on the log scale."""
    weights, shapes, rates = (each.ravel() for each in np.broadcast_arrays(weights, shapes, rates))
    shapes, rates, weights = (each[weights > 1e-10, None] for each in (shapes, rates, weights))
    logs = np.linspace(-14, 6, 120) / np.sqrt(shapes)
    shares = np.exp(shapes * (logs - np.expm1(logs)))
    return (shapes / rates * np.exp(logs)).ravel(), (weights * shares / shares.sum(1, keepdims=True)).ravel()


def _normal_mixture(weights, means, sds):
    return (means[:, None] + sds[:, None] * NORMAL_NODES).ravel(), np.outer(weights, NORMAL_WEIGHTS).ravel()


def changepoint(spec):
    counts, priors = np.array(spec.data["counts"], float), spec.model.priors
    a, n = priors.rate_shape, len(counts)
    theta = np.arange(1, n + spec.model.allow_no_change)[:, None]
    sides = [
        (a + counts.cumsum()[theta - 1], theta),
        (a + counts.sum() - counts.cumsum()[theta - 1], n - theta),
    ]

    def joint(u):
        alpha = np.exp(u)
        rates = sum(
            a * u - gammaln(a) + gammaln(shape) - shape * np.log(alpha + length) for shape, length in sides
        )
        return rates + u + stats.gamma.logpdf(alpha, priors.alpha_shape, scale=1 / priors.alpha_rate)

    u, log_step = _grid(lambda u: logsumexp(joint(u), axis=0), -300, 50, 300)
    total, weights = _normalised(joint(u))
    rates = [_gamma_mixture(weights, shape, np.exp(u) + length) for shape, length in sides]
    return total + log_step - np.log(len(theta)) - gammaln(counts + 1).sum(), {
        "theta": (theta[:, 0], weights.sum(1)),
        "alpha": (np.exp(u), weights.sum(0)),
        "lambda1": rates[0],
        "lambda2": rates[1],
    }


def mixture(spec):
    model, y = spec.model, np.array(spec.data["y"])[:, None]
    first, second = (stats.norm.logpdf(y, mean, sd) for mean, sd in zip(model.means, model.sds, strict=True))
    a, b = model.priors.a, model.priors.b

    def density(u):
        likelihood = np.logaddexp(first + log_expit(u), second + log_expit(-u)).sum(0)
        return likelihood + a * log_expit(u) + b * log_expit(-u) + gammaln(a + b) - gammaln(a) - gammaln(b)

    u, log_step = _grid(density, -30 / min(a, 1) - 30, 30 / min(b, 1) + 30, min(20_000, 1_000_000 // len(y)))
    total, weights = _normalised(density(u))
    return total + log_step, {"delta": (expit(u), weights)}


def gamma(spec):
    y, rate = np.array(spec.data["y"]), spec.model.priors.rate
    n, sum_logs = len(y), np.log(y).sum()

    def density(u):
        alpha = np.exp(u)
        beta_integral = gammaln(n * alpha + 1) - (n * alpha + 1) * np.log(rate + y.sum())
        return (
            2 * np.log(rate) - rate * alpha + (alpha - 1) * sum_logs - n * gammaln(alpha) + beta_integral + u
        )

    u, log_step = _grid(density, -40, 20, 500)
    total, weights = _normalised(density(u))
    beta = _gamma_mixture(weights, n * np.exp(u) + 1, rate + y.sum())
    return total + log_step, {"alpha": (np.exp(u), weights), "beta": beta}


def nested(spec):
    y, variances = np.array(spec.data["y"]), spec.model.variances
    labels = list(dict.fromkeys(spec.data["group"]))
    members = np.array([[label == each for label in labels] for each in spec.data["group"]], float)
    design = np.column_stack([np.ones(len(y)), members, np.eye(len(y))])
    prior = np.diag([0] + [1 / variances.group] * len(labels) + [1 / variances.subgroup] * len(y))
    covariance = np.linalg.inv(prior + design.T @ design / variances.error)
    means = covariance @ design.T @ y / variances.error
    names = [
        "mu",
        *(f"alpha[{i + 1}]" for i in range(len(labels))),
        *(f"beta[{k + 1}]" for k in range(len(y))),
    ]
    sds = np.sqrt(np.diag(covariance))
    return None, {name: (means[i] + sds[i] * NORMAL_NODES, NORMAL_WEIGHTS) for i, name in enumerate(names)}


def regression(spec):
    y, x, priors, t = (
        np.array(spec.data["y"]),
        np.array(spec.data["x"]),
        spec.model.priors,
        spec.model.temperature,
    )
    names = ["alpha", *(["beta"] if x.ndim == 1 else [f"beta[{k + 1}]" for k in range(x.shape[1])])]
    design = np.column_stack([np.ones(len(y)), x - x.mean(0) * spec.model.center])
    means = np.append(priors.alpha.mean, np.broadcast_to(priors.beta.mean, len(names) - 1))
    variances = np.append(priors.alpha.variance, np.broadcast_to(priors.beta.variance, len(names) - 1))

    def conditional(u):
        weight = t * np.exp(-u)[:, None]
        covariances = np.linalg.inv(np.diag(1 / variances) + weight[..., None] * (design.T @ design))
        return (
            weight[:, 0],
            np.einsum("gij,gj->gi", covariances, means / variances + weight * (design.T @ y)),
            covariances,
        )

    def density(u):
        weight, centres, covariances = conditional(u)
        misfit = weight * np.square(y - centres @ design.T).sum(1) + (
            np.square(centres - means) / variances
        ).sum(1)
        volume = (
            np.linalg.slogdet(covariances)[1] - np.log(variances).sum() - t * len(y) * (u + np.log(2 * np.pi))
        )
        return (
            (volume - misfit) / 2
            + u
            + stats.invgamma.logpdf(np.exp(u), priors.sigma2.shape, scale=priors.sigma2.scale)
        )

    u, log_step = _grid(density, -15, 40, 1500)
    (total, weights), (_, centres, covariances) = _normalised(density(u)), conditional(u)
    coefficients = {
        name: _normal_mixture(weights, centres[:, i], np.sqrt(covariances[:, i, i]))
        for i, name in enumerate(names)
    }
    return total + log_step, coefficients | {"sigma2": (np.exp(u), weights)}


def solve(spec):
    solvers = {
        "poisson_changepoint": changepoint,
        "normal_mixture": mixture,
        "gamma": gamma,
        "nested_normal": nested,
        "linear_regression": regression,
    }
    return solvers[spec.model.name](spec)
