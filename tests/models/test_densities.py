"""Likelihoods against SciPy, and gradients against finite differences."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from services.models.base import POSTERIOR
from tests.models.cases import CASES, varied
from tests.models.running import started

PARTS = [parts for count in (1, 2, 3) for parts in combinations(POSTERIOR, count)]


def read(recorder):
    recorder.refresh()
    return recorder.source[recorder.places]


def assert_gradient_matches(target):
    start, step = target.position.copy(), 1e-5
    height = target.density_and_gradient()
    assert height == target.density()
    differences = []
    for move in step * np.eye(target.dimension):
        target.position[:] = start + move
        ahead = target.density()
        target.position[:] = start - move
        differences.append((ahead - target.density()) / (2 * step))
    np.testing.assert_allclose(target.gradient, differences, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("temperature", [1, 0.3])
def test_gradients_match_finite_differences(name, temperature):
    for seed, parts in enumerate(PARTS):
        _, state = started(CASES[name], seed=seed)
        state.set_temperature(temperature)
        assert_gradient_matches(state.target(parts))


@pytest.mark.parametrize(
    ("case", "init"),
    [
        (CASES["mixture"], {"delta": 1e-60}),
        (varied("mixture", {"y": [2.0, -40.0] * 400}), {"delta": 0.01}),
        (CASES["gamma"], {"alpha": 300, "beta": 150}),
        (varied("regression", center=False), {}),
    ],
)
def test_gradients_match_on_the_rarer_paths(case, init):
    assert_gradient_matches(started(case, init)[1].target())


X = np.array(CASES["regression"]["data"]["x"])
LIKELIHOODS = [
    (
        "changepoint",
        {"theta": 2, "lambda1": 3.5, "lambda2": 0.4},
        lambda y: stats.poisson.logpmf(y, [3.5] * 2 + [0.4] * 4),
    ),
    ("mixture", {"delta": 0.3}, lambda y: np.log(0.3 * stats.norm.pdf(y) + 0.7 * stats.norm.pdf(y, 2, 0.5))),
    ("mixture", {"delta": 1e-60}, lambda y: stats.norm.logpdf(y, 2, 0.5)),
    ("gamma", {"alpha": 1.7, "beta": 0.6}, lambda y: stats.gamma.logpdf(y, 1.7, scale=1 / 0.6)),
    ("gamma", {"alpha": 15.5, "beta": 9}, lambda y: stats.gamma.logpdf(y, 15.5, scale=1 / 9)),
    (
        "nested",
        {"mu": 1, "alpha": [1, -2, 0], "beta": 0.5},
        lambda y: stats.norm.logpdf(y, [2.5, -0.5, 2.5, 1.5, 2.5], 1.5**0.5),
    ),
    (
        "regression",
        {"alpha": 1, "beta": [2, -1], "sigma2": 4},
        lambda y: stats.norm.logpdf(y, 1 + (X - X.mean(0)) @ [2, -1], 2),
    ),
]


@pytest.mark.parametrize(("name", "init", "expected"), LIKELIHOODS)
def test_the_log_likelihood_has_its_constants_and_no_temperature(name, init, expected):
    model, state = started(CASES[name], init)
    state.set_temperature(0.5)
    np.testing.assert_allclose(
        read(state.log_likelihood(pointwise=True)), expected(model.outcomes), rtol=1e-11
    )
    np.testing.assert_allclose(read(state.log_likelihood()), expected(model.outcomes).sum(), rtol=1e-11)


def test_a_distant_outlier_still_tells_equally_wide_components_apart():
    target = started(varied("mixture", {"y": [1e20]}, sds=[1, 1]), {"delta": 0.25})[1].target(["likelihood"])
    assert target.density() == pytest.approx(np.log(0.75))


@pytest.mark.parametrize(
    ("counts", "theta", "certain"),
    [([0] * 9 + [40] * 9, 9, True), ([0] * 9 + [40] * 9, 3, False), ([1, 2, 1, 3], 2, False)],
)
def test_a_change_point_is_certain_only_if_its_marginal_is(counts, theta, certain):
    _, state = started(varied("changepoint", {"counts": counts}), {"theta": theta})
    assert ("theta" in state.certain()) == certain
