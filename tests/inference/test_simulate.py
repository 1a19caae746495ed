import numpy as np
import pytest
from scipy import stats

from tests.models.cases import CASES
from tests.models.running import prepared, run_job

SIZE = 4000
X = np.random.default_rng(0).normal(3, 1, (SIZE, 2))
GROUP = [f"g{k % 1000}" for k in range(SIZE)]


def simulated(name, parameters, seed=1, **settings):
    spec = {"kind": "simulate", "model": CASES[name]["model"], "parameters": parameters, "seed": seed}
    result = run_job(spec | settings)
    prepared({"model": CASES[name]["model"], "data": result.data})  # it can be posted back
    return result


def follows(values, distribution):
    return stats.kstest(values, distribution).pvalue > 0.001


def test_changepoint():
    parameters = {"theta": 1000, "lambda1": 400, "lambda2": 2}
    counts = np.array(simulated("changepoint", parameters, size=SIZE).data["counts"])
    assert counts[:1000].min() > 200 > counts[1000:].max()
    assert counts[:1000].mean() == pytest.approx(400, abs=4 * np.sqrt(400 / 1000))
    assert counts[1000:].mean() == pytest.approx(2, abs=4 * np.sqrt(2 / 3000))


def test_mixture():
    y = simulated("mixture", {"delta": 0.7}, size=SIZE).data["y"]
    assert follows(y, lambda v: 0.7 * stats.norm.cdf(v) + 0.3 * stats.norm.cdf(v, 2, 0.5))


def test_gamma():
    assert follows(
        simulated("gamma", {"alpha": 2.5, "beta": 4}, size=SIZE).data["y"], stats.gamma(2.5, scale=1 / 4).cdf
    )
    assert min(simulated("gamma", {"alpha": 1e-4, "beta": 1}).data["y"]) > 0


def test_nested():
    result = simulated("nested", {"mu": 10}, data={"group": GROUP})
    alpha, beta = np.array(result.parameters["alpha"]), np.array(result.parameters["beta"])
    assert follows(alpha, stats.norm(0, 2**0.5).cdf)
    assert follows(beta, stats.norm.cdf)
    assert follows(result.data["y"] - np.tile(alpha, 4) - beta, stats.norm(10, 1.5**0.5).cdf)


def test_regression():
    y = simulated("regression", {"alpha": 5, "beta": [2, -1], "sigma2": 9}, data={"x": X.tolist()}).data["y"]
    assert follows(y - (X - X.mean(0)) @ [2, -1], stats.norm(5, 3).cdf)


@pytest.mark.parametrize(
    ("name", "data", "parameter", "prior"),
    [
        ("changepoint", {}, "alpha", stats.gamma(4, scale=1 / 3)),
        ("mixture", {}, "delta", stats.beta(1.5, 0.8)),
        ("gamma", {}, "beta", stats.expon(scale=1 / 0.4)),
        ("regression", {"x": X[:3].tolist()}, "sigma2", stats.invgamma(3, scale=4)),
    ],
)
def test_parameters_left_out_come_from_the_prior(name, data, parameter, prior):
    assert follows(
        [simulated(name, {}, seed, data=data).parameters[parameter] for seed in range(150)], prior.cdf
    )
