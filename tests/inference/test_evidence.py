import numpy as np
import pytest
from scipy import stats

from tests.models.cases import CASES, varied
from tests.models.exact import solve
from tests.models.running import bound, run_job

VAGUE = {
    "alpha": {"mean": 0, "variance": 1e6},
    "beta": {"mean": 0, "variance": 1e6},
    "sigma2": {"shape": 0.001, "scale": 0.001},
}
PROPER = {
    **{name: case for name, case in CASES.items() if name != "nested"},
    "vague gamma": varied("gamma", priors={"rate": 1e-6}),
    "vague regression": varied("regression", priors=VAGUE),
    "abrupt change": varied("changepoint", {"counts": [200] * 10 + [900] * 20}),
}


def evidence(*candidates, seed=1, **settings):
    return run_job({"kind": "evidence", "candidates": list(candidates), "seed": seed, **settings})


def truth(case):
    return solve(bound(case)[1])[0]


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.mark.parametrize("name", PROPER)
def test_every_estimate_is_within_its_stated_error(name):
    result = evidence(PROPER[name], iterations=5000)
    found, exact = result.candidates[0], truth(PROPER[name])
    assert abs(found.log_evidence - exact) < 4 * found.mcse < 0.25
    assert found.ladder_error < 0.2
    if "vague_prior" not in codes(result):
        assert codes(result) == set()
        assert found.bounds[0] < exact < found.bounds[1]
        for estimate in dict(found.estimates).values():
            assert abs(estimate - exact) < 4 * found.mcse + found.ladder_error
    temperatures = [rung.temperature for rung in found.ladder]
    assert temperatures == sorted(temperatures)
    assert (temperatures[0], temperatures[-1]) == (0, 1)


@pytest.mark.parametrize(
    ("name", "temperatures"), [("mixture", None), ("changepoint", 12), ("gamma", 12), ("regression", 12)]
)
def test_the_monte_carlo_error_is_neither_too_small_nor_too_large(name, temperatures):
    seeds, exact = 60, truth(PROPER[name])
    runs = [
        evidence(PROPER[name], seed=seed, iterations=1000, burn_in=0, temperatures=temperatures).candidates[0]
        for seed in range(seeds)
    ]
    scores = np.array([(run.log_evidence - exact) / run.mcse for run in runs])
    low, high = stats.chi2.interval(0.999, seeds)
    assert low < scores @ scores < high


@pytest.mark.parametrize("temperatures", [2, 4, [0, 0.25, 0.5, 0.75, 1]])
def test_a_coarse_ladder_is_flagged_and_its_error_covers_the_truth(temperatures):
    case = PROPER["vague gamma"]
    exact = truth(case)
    for seed in range(20):
        result = evidence(case, seed=seed, temperatures=temperatures, iterations=1000, burn_in=0)
        found = result.candidates[0]
        assert "coarse_ladder" in codes(result)
        for estimate in (found.log_evidence, found.estimates.trapezoid):
            assert abs(estimate - exact) < 3 * found.mcse + found.ladder_error


def test_the_estimates_follow_from_the_reported_ladder():
    found = evidence(PROPER["gamma"], temperatures=9, power=3, iterations=500).candidates[0]
    t, means, variances = np.array([(rung.temperature, rung.mean, rung.variance) for rung in found.ladder]).T
    np.testing.assert_allclose(t, (np.arange(9) / 8) ** 3)
    assert found.estimates.trapezoid == pytest.approx(np.trapezoid(means, t))
    correction = np.diff(t) ** 2 / 12 @ np.diff(variances)
    assert found.estimates.corrected_trapezoid == pytest.approx(found.estimates.trapezoid - correction)


def test_bayes_factors_and_probabilities():
    rival = varied("gamma", priors={"rate": 0.05})
    result = evidence(PROPER["gamma"], rival, iterations=5000)
    first, second = result.candidates
    exact = truth(PROPER["gamma"]) - truth(rival)
    assert result.log_bayes_factors[0][1] == pytest.approx(exact, abs=4 * np.hypot(first.mcse, second.mcse))
    assert np.log(first.probability / second.probability) == pytest.approx(-result.log_bayes_factors[1][0])
    assert first.probability + second.probability == pytest.approx(1)
    assert (first.label, second.label, codes(result)) == ("gamma 1", "gamma 2", set())


def test_comparisons_that_mean_little_are_flagged():
    result = evidence(PROPER["gamma"], varied("regression", priors={}), iterations=1000)
    assert codes(result) >= {"different_outcomes", "data_scaled_prior"}


@pytest.mark.parametrize("most", [2, 3, 12])
def test_an_adaptive_ladder_keeps_within_the_limit(most):
    spec = {"kind": "evidence", "candidates": [PROPER["vague gamma"]], "iterations": 200, "seed": 1}
    assert len(run_job(spec, max_temperatures=most).candidates[0].ladder) <= most
