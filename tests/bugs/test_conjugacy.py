"""Exact draws against closed forms."""

from itertools import product

import numpy as np
import pytest
from scipy import special

from services.inference.chains import build_chain
from tests.bugs.programs import assert_mean, posterior, spec
from tests.bugs.quadrature import COUNTS, Y, expectation, grid
from tests.models.running import bound


def test_gamma_and_beta_conjugacy_through_products_and_complements():
    body = """
        for (i in 1:4) { c[i] ~ dpois(rate * i / 2) }  e ~ dweib(2, 3 * rate)  rate ~ dgamma(0.5, 2)
        a ~ dbin(1 - p, 9)  b ~ dnegbin(p, 2.5)  p ~ dunif(0, 1)
    """
    draws, methods = posterior(body, {"c": COUNTS, "e": 0.5, "a": 8, "b": 3})
    assert methods == {"conjugate_gamma", "conjugate_beta"}
    assert_mean(np.log(draws["rate"]), special.psi(12.5) - np.log(7.75))
    assert_mean(draws["p"], 4.5 / 16.5)


def test_a_tiny_shape_does_not_underflow():
    draws, _ = posterior("y ~ dpois(rate)  rate ~ dgamma(0.001, 1)  l <- log(rate)", {"y": 0}, monitor=["l"])
    assert_mean(draws["l"], special.psi(0.001) - np.log(2))


def test_dirichlet_conjugacy_with_a_structural_zero():
    body = "p ~ ddirch(a)  y ~ dmulti(p, 5)  for (i in 1:2) { k[i] ~ dcat(p) }"
    draws, methods = posterior(body, {"a": [0.5, 0, 2, 1], "y": [0, 0, 4, 1], "k": [1, 3]})
    assert methods == {"conjugate_dirichlet"} and not draws["p[2]"].any()
    assert_mean(draws["p[1]"], 1.5 / 10.5)
    assert_mean(draws["p[4]"], 2 / 10.5)


@pytest.mark.parametrize("proposal", ["auto", "nuts"])
def test_wishart(proposal):
    y, r = np.random.default_rng(1).normal(size=(4, 3)), np.array([[2, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 3]])
    body = "for (i in 1:4) { y[i, ] ~ dmnorm(rep(0, 3), 2 * W) }  W ~ dwish(R, 4)"
    if proposal == "auto":
        body = body.replace("2 * W", "W")
    draws, methods = posterior(body, {"y": y.tolist(), "R": r.tolist()}, proposal=proposal, iterations=3000)
    assert methods == {"conjugate_wishart" if proposal == "auto" else "nuts"}
    mean = 8 * np.linalg.inv(r + (1 if proposal == "auto" else 2) * y.T @ y)
    for i, j in product(range(3), repeat=2):
        assert_mean(draws[f"W[{i + 1},{j + 1}]"], mean[i, j])


def test_a_gaussian_block_with_a_series_a_vector_and_missing_values():
    body = """
        x[1] ~ dnorm(1, 0.5)
        for (t in 2:5) { x[t] ~ dnorm(0.8 * x[t - 1] + b[1], 2) }
        b ~ dmnorm(c(0, 1), P)
        for (t in 1:5) { y[t] ~ dnorm(x[t] - t * b[2] / 2, 3) }
        v ~ dmnorm(b, P)
    """
    p = np.array([[2.0, 1.0], [1.0, 1.5]])
    draws, methods = posterior(body, {"y": [*Y[:2], None, *Y[3:]], "P": p.tolist(), "v": [0.5, None]})
    assert methods == {"conjugate_normal", "forward_simulation"}
    e, root = np.eye(8), np.linalg.cholesky(p).T  # x, b and v[2]; each row below is a standard residual
    rows = [(0.5**0.5 * e[0], 0.5**0.5), *((2**0.5 * (e[t] - 0.8 * e[t - 1] - e[5]), 0) for t in range(1, 5))]
    rows += [(3**0.5 * (e[t] - (t + 1) * e[6] / 2), 3**0.5 * Y[t]) for t in (0, 1, 3, 4)]
    rows += [*zip(root @ e[5:7], root @ [0, 1], strict=True)]
    rows += [*zip(root @ [e[5], e[6] - e[7]], root @ [0.5, 0], strict=True)]
    design, response = map(np.array, zip(*rows, strict=True))
    covariance = np.linalg.inv(design.T @ design)
    mean, names = (
        covariance @ design.T @ response,
        [*(f"x[{t}]" for t in range(1, 6)), "b[1]", "b[2]", "v[2]"],
    )
    for i, name in enumerate(names):
        assert_mean(draws[name], mean[i])
        assert_mean((draws[name] - mean[i]) * (draws["x[3]"] - mean[2]), covariance[i, 2])
    assert_mean(draws["y[3]"], mean[2] - 1.5 * mean[6])


def test_a_product_of_normals_is_two_blocks():
    draws, methods = posterior("a ~ dnorm(1, 1)  b ~ dnorm(0.5, 2)  y ~ dnorm(a * b, 4)", {"y": 1.5})
    a, b = grid((-6, 7), (-5, 5))
    assert methods == {"conjugate_normal"}
    assert_mean(draws["a"], expectation(a, -((a - 1) ** 2) / 2 - (b - 0.5) ** 2 - 2 * (1.5 - a * b) ** 2))


def test_predictors_too_collinear_to_factor_are_reported():
    body = (
        "for (i in 1:5) { y[i] ~ dnorm(a + b * (1.0E9 + i), 1) }  a ~ dnorm(0, 1.0E-30)  b ~ dnorm(0, 1.0E-6)"
    )
    chain, state = build_chain(*bound(spec(body, {"y": Y})), 0)
    chain.advance(1100)
    assert [warning.code for warning in state.warnings()] == ["numerical_failure"]
