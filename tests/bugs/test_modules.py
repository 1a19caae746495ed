"""Distributions that SciPy lacks, against their definitions."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import linalg, special, stats

from tests.bugs.programs import assert_gradient, assert_mean, density_tape, model, posterior

FLAT = "a ~ dflat()  b ~ dflat() "
A_AND_B = {"a": 0.7, "b": 1.9}


def assert_density(body, expected, values=A_AND_B, **data):
    tape = density_tape(model(body, **data), values)
    assert tape.routine("evaluate")() == pytest.approx(expected, abs=1e-9)
    assert_gradient(tape)


def draws_of(body, **data):
    return posterior(body, data, chains=1, iterations=4000, burn_in=0)[0]


def test_normal_mixture():
    law = "dnormmix(c(a, 40), c(b, 4), c(a, 1))"
    parts = stats.norm([0.7, 40], [1.9**-0.5, 0.5]).logpdf([[1], [39], [-90]]) + np.log([7 / 17, 10 / 17])
    body = f"{FLAT} for (i in 1:3) {{ y[i] ~ {law} }}"
    assert_density(body, special.logsumexp(parts, axis=1).sum(), y=[1, 39, -90])
    x = draws_of(f"x ~ {law}", **A_AND_B)["x"]
    assert_mean(x > 20, 10 / 17)
    assert_mean((x[x > 20][None] - 40) ** 2, 0.25)


@pytest.mark.parametrize(("name", "error"), [("logit", stats.logistic), ("probit", stats.norm)])
def test_ordered_categories_far_from_the_predictor(name, error):
    tails = [error.logsf(60 - 0.7), error.logcdf(-61.9 - 0.7)]  # the far cut point adds under 1e-15
    body = f"{FLAT} y[1] ~ dordered.{name}(a, c(60, 100 + b))  y[2] ~ dordered.{name}(a, c(-100, -60 - b))"
    assert_density(body, sum(tails), y=[2, 2])


RATES = """Q[1, ] <- c(-a - b, a, b)  Q[2, ] <- c(0.5, -0.5 - b, b)  Q[3, ] <- c(0, 0, 0)"""
Q = np.array([[-2.6, 0.7, 1.9], [0.5, -2.4, 1.9], [0, 0, 0]])


def test_states_in_continuous_time():
    states, times = [1, 2, 2, 1, 3], [0.3, 2.0, 0.01, 1.0]
    expected = sum(
        np.log(linalg.expm(Q * t)[i - 1, j - 1]) for i, j, t in zip(states, states[1:], times, strict=False)
    )
    body = f"{FLAT} {RATES} for (i in 1:4) {{ s[i + 1] ~ dmstate(s[i], t[i], Q) }}"
    assert_density(body, expected, s=states, t=times)
    draws = draws_of(f"{RATES} first ~ dcat(c(1, 1))  s ~ dmstate(first, 0.4, Q)", **A_AND_B)
    assert_mean((draws["first"] == 2) & (draws["s"] == 1), linalg.expm(Q * 0.4)[1, 0] / 2)


def test_subsets():
    weights = np.array([0.7, 1.9, 10, 1])
    products = {each: weights[list(each)].prod() for each in combinations(range(4), 2)}
    total, body = sum(products.values()), "x ~ dsample(c(a, b, 10, 1), 2)"
    assert_density(FLAT + body, np.log(products[1, 3] / total), x=[0, 1, 0, 1])
    for informed in ("", " y ~ dnorm(x[1], 1)"):  # y lies halfway, and says nothing
        draws = posterior(body + informed, A_AND_B | {"y": 0.5}, iterations=1500)[0]
        assert (sum(draws.values()) == 2).all()
        assert_mean(draws["x[1]"], sum(each for pair, each in products.items() if 0 in pair) / total)


def test_the_scaled_wishart_is_a_mixture_of_wisharts():
    matrix, scales, df = np.array([[2, 0.5], [0.5, 1]]), np.array([0.7, 2]), 1.9
    levels, weights = special.roots_genlaguerre(40, df / 2)  # exact for the gamma integrals below
    rates = 1 / scales**2 + df * matrix.diagonal()
    mixing = levels[:, None] / rates
    wisharts = [
        [stats.wishart(df + 1, np.diag(0.5 / df / np.array([g, h]))).pdf(matrix) for h in mixing[:, 1]]
        for g in mixing[:, 0]
    ]
    measure = stats.gamma(0.5, scale=scales**2).pdf(mixing) / rates
    first, second = (measure * (weights * np.exp(levels) / levels ** (df / 2))[:, None]).T
    assert_density(FLAT + "x ~ dscaled.wishart(c(a, 2), b)", np.log(first @ wisharts @ second), x=matrix)


@pytest.mark.parametrize("informed", ["", " y ~ dnorm(1.0E-9 * sin(x[1, 2]), 1)"])
def test_the_scaled_wishart_gives_half_t_scales_and_uniform_correlations(informed):
    body = "x ~ dscaled.wishart(c(0.5, 3), 2)  v <- inverse(x)" + informed
    v = posterior(body, {"y": 0}, iterations=1500, monitor="v")[0]
    assert_mean(v["v[2,2]"] < 4, 2 * stats.t(2, scale=3).cdf(2) - 1)
    assert_mean(v["v[1,2]"] ** 2 / (v["v[1,1]"] * v["v[2,2]"]), 1 / 3)


def test_rounded_readings_count_as_intervals():
    y, grid = np.array([0.3, 0.3, 0.4]), np.linspace(-1, 2, 3001)
    weights = (
        stats.norm.cdf(y[:, None] + 0.05, grid, 0.04) - stats.norm.cdf(y[:, None] - 0.05, grid, 0.04)
    ).prod(axis=0)
    body = "m ~ dflat()  for (i in 1:3) { t[i] ~ dnorm(m, 625)  y[i] ~ dround(t[i], 1) }"
    draws, methods = posterior(body, {"y": y.tolist()}, iterations=1000)
    assert "truncated_simulation" in methods and (draws["t[3]"].round(1) == 0.4).all()
    assert_mean(draws["m"], grid @ weights / weights.sum())


def test_a_rounded_count_ties_to_even():
    body = "for (i in 1:2) { n[i] ~ dpois(25)  y[i] ~ dround(n[i], -1) }"
    draws = posterior(body, {"y": [20, 30]}, iterations=1000)[0]
    assert (draws["n[1]"].max(), draws["n[2]"].min()) == (25, 26)


def test_a_log_likelihood_written_out():
    body = "for (i in 1:3) { zero[i] <- 0  zero[i] ~ dloglik(-(y[i] - m)^2 / 2) }  m ~ dflat() T(0,)"
    draws = posterior(body, {"y": [-1, 0.2, 0.8]}, iterations=1000)[0]
    assert_mean(draws["m"], stats.halfnorm(scale=3**-0.5).mean())


def ring(size, islands=0):
    """With one chord, so that areas differ."""
    links = np.zeros((size + islands,) * 2)
    links[np.arange(size), (np.arange(size) + 1) % size], links[0, size // 2] = 1, 2.5
    links += links.T
    listed = {"adj": links.nonzero()[1] + 1, "w": links[links != 0], "num": (links != 0).sum(axis=1)}
    return {name: each.tolist() for name, each in listed.items()}, links


def structure(links):
    return np.diag(links.sum(axis=1)) - links


def test_an_intrinsic_field_with_an_island_and_unknown_precision():
    data, links = ring(11, islands=1)
    y = np.random.default_rng(1).normal(np.sin(np.arange(12) / 2), 0.3)
    body = """u[1:12] ~ car.normal(adj[], w[], num[], tau)  tau ~ dgamma(2, 1)
        for (i in 1:12) { y[i] ~ dnorm(u[i], 4) }"""
    init = {"u": [*np.arange(11.0), None]}
    draws = posterior(body, data | {"y": y.tolist()}, iterations=1000, init=init)[0]
    taus, covariance = np.linspace(0.01, 20, 500), np.linalg.pinv(structure(links))
    marginals = [covariance / tau + np.eye(12) / 4 for tau in taus]
    weights = stats.gamma(2).pdf(taus) * [stats.multivariate_normal(cov=each).pdf(y) for each in marginals]
    weights /= weights.sum()
    assert_mean(draws["tau"], weights @ taus)
    assert_mean(draws["u[4]"], weights @ [(y - np.linalg.solve(each, y) / 4)[3] for each in marginals])
    assert not draws["u[12]"].any() and abs(sum(draws[f"u[{i}]"] for i in range(1, 12))).max() < 1e-12


def test_intrinsic_densities_and_draws():
    data, links = ring(5)
    x = np.array([[0.3, -1, 0.2, 0.9, -0.4], [1, 0.5, -2, 0.1, 0.4]])
    covariance = np.linalg.pinv(structure(links))
    expected = stats.multivariate_normal(cov=covariance / 0.7, allow_singular=True).logpdf(x[0])
    assert_density(FLAT + "x ~ car.normal(adj, w, num, a * b / 1.9)", expected, x=x[0], **data)
    draws = draws_of("x ~ car.normal(adj, w, num, 2)", **data)
    assert_mean(draws["x[1]"] * draws["x[4]"], covariance[0, 3] / 2)
    walk = stats.norm(scale=(0.7 * 1.9) ** -0.5).logpdf(np.diff(x[0])).sum() + np.log(5) / 2
    assert_density(FLAT + "x ~ drw1(a * b, 1:5)", walk, x=x[0])

    body = FLAT + "P[1, ] <- c(b, a)  P[2, ] <- c(a, 1)  x ~ mv.car(adj, w, num, P)"
    joint = np.kron(np.linalg.inv([[1.9, 0.7], [0.7, 1]]), covariance)
    constant = np.log(np.linalg.eigvalsh(covariance)[1:]).sum()  # which an improper density leaves out
    expected = stats.multivariate_normal(cov=joint, allow_singular=True).logpdf(x.ravel()) + constant
    assert_density(body, expected, x=x, **data)


def test_a_proper_field():
    data, links = ring(5)
    totals, x = links.sum(axis=1), np.array([0.3, -1, 0.2, 0.9, -0.4])
    data |= {"C": (links / totals[:, None])[links != 0].tolist(), "M": (1 / totals).tolist()}
    covariance = np.linalg.inv(1.9 * (np.diag(totals) - 0.7 * links))
    body = "x ~ car.proper(rep(a, 5), C, adj, num, M, b, a)"
    assert_density(FLAT + body, stats.multivariate_normal([0.7] * 5, covariance).logpdf(x), x=x, **data)
    draws = draws_of(body, **data, **A_AND_B)
    assert_mean(draws["x[1]"] * draws["x[3]"], covariance[0, 2] + 0.49)
    bounds = draws_of("g <- c(min.bound(C, adj, num, M), max.bound(C, adj, num, M))", **data)
    eigenvalues = np.linalg.eigvals(links / totals[:, None])
    assert [each[0, 0] for each in bounds.values()] == pytest.approx([1 / eigenvalues.min(), 1])


def test_kriging_and_the_moving_average():
    east, north, z = np.array([[0, 1, 0.3, 3], [0, 0.5, 1, 1], [0.3, -1, 0.2, 0.9]])
    distances = np.hypot(east - east[:, None], north - north[:, None])
    share = np.minimum(distances / 1.9, 1)
    for law, correlation in (
        ("spatial.exp(m, x, y, a, b, a)", np.exp(-((1.9 * distances) ** 0.7))),
        ("spatial.disc(m, x, y, a, b)", 2 / np.pi * (np.arccos(share) - share * np.sqrt(1 - share**2))),
    ):
        expected = stats.multivariate_normal(east, correlation / 0.7).logpdf(z)
        assert_density(f"{FLAT} z ~ {law}", expected, z=z, m=east, x=east, y=north)
    assert_density(FLAT + "y ~ dpois.conv(c(a, b))", stats.poisson(2.6).logpmf(4), y=4)


def test_tables_of_which_only_the_margins_are_seen():
    body = """p ~ dbeta(1, 1)  w[1, ] <- c(p, 1 - p, 1)  w[2, ] <- c(1, 1, 1)  w[3, ] <- c(3, 1, 2)
        for (t in 1:2) { for (r in 1:3) { n[t, r, 1:3] ~ dmulti(w[r, ], size[t, r]) }
            y[t, ] ~ dsum(n[t, 1, ], n[t, 2, ], n[t, 3, ]) }
        corner <- 2 * n[1, 3, 1]"""
    sizes, totals, p = [[3, 2, 4], [6, 1, 1]], [[1, 6, 2], [0, 7, 1]], np.linspace(0.0025, 0.9975, 200)
    likelihoods, corners = np.zeros((2, len(p))), np.zeros(len(p))
    for t, (size, total) in enumerate(zip(sizes, totals, strict=True)):
        for a, b in product(*([row for row in np.ndindex(7, 7, 7) if sum(row) == n] for n in size[:2])):
            if (c := np.subtract(total, a) - b).min() >= 0:
                weight = stats.multinomial.pmf(a, size[0], np.stack([p, 1 - p, p**0], axis=1) / 2)
                weight *= stats.multinomial.pmf(b, size[1], [1 / 3] * 3)
                weight *= stats.multinomial.pmf(c, size[2], [1 / 2, 1 / 6, 1 / 3])
                likelihoods[t] += weight
                corners += weight * 2 * c[0] * (t == 0)
    draws = posterior(body, {"size": sizes, "y": totals}, iterations=1000, monitor=["p", "corner"])[0]
    evidence = likelihoods[0] @ likelihoods[1]
    assert_mean(draws["p"], (p * likelihoods[0]) @ likelihoods[1] / evidence)
    assert_mean(draws["corner"], corners @ likelihoods[1] / evidence)


def test_an_observed_sum_of_sums():
    body = "for (i in 1:3) { x[i] ~ dexp(1) }  two <- x[1] + x[2]  y ~ sum(two + 1, x[3])"
    assert_mean(posterior(body, {"y": 4}, iterations=1000)[0]["x[1]"] ** 2, 9 / 6)
