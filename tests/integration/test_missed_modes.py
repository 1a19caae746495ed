"""Chains that agree with one another, all in one of a posterior's modes."""

import pytest

# Either the prior of alpha is wrong or sigma2 is huge. Nearly all the mass is with the second.
CONFLICT = {
    "model": {
        "name": "linear_regression",
        "priors": {
            "alpha": {"mean": 0, "variance": 6},
            "beta": {"mean": 0, "variance": 4},
            "sigma2": {"shape": 3, "scale": 1},
        },
    },
    "data": {"y": [33.1, 34.4, 33.8, 34.9, 35.2, 34.6, 35.9, 35.3] * 2, "x": [1, 2, 3, 4, 5, 6, 7, 8] * 2},
}
# The two edges of the bump are equally likely.
BUMP = {"model": "poisson_changepoint", "data": {"counts": [2] * 40 + [6, 5] + [12] * 20 + [5, 6] + [2] * 40}}


@pytest.mark.parametrize(
    ("case", "init", "name"),
    [
        (CONFLICT, {"alpha": 34, "beta": 0.3}, "sigma2"),
        (BUMP, {"theta": 40, "lambda1": 2, "lambda2": 5}, "theta"),
    ],
)
def test_a_mode_that_every_chain_misses_is_reported(service, case, init, name):
    result = service.run(case | {"proposal": "gibbs", "init": init, "iterations": 1000, "seed": 1})["result"]
    assert not result["converged"]
    assert [warning["code"] for warning in result["warnings"]] == ["missed_mode"]
    assert name in result["warnings"][0]["parameters"]


def test_chains_in_the_mode_that_matters_pass(service):
    spec = CONFLICT | {"proposal": "gibbs", "init": {"alpha": 0}, "iterations": 1000, "seed": 1}
    result = service.run(spec)["result"]
    assert result["converged"] and not result["warnings"]
