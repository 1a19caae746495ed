import numpy as np
import pytest
from scipy import optimize, special, stats

from schemas.errors import InvalidInput
from tests.models.cases import CASES, varied
from tests.models.exact import solve
from tests.models.running import bound, run_job


def maximum(case, objective="likelihood"):
    return run_job(case | {"kind": "optimize", "objective": objective})


def values(result):
    return np.array(list(result.estimate.values()))


def flagged(result):
    return {warning.code: warning.parameters for warning in result.warnings}


def polished(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-13, "maxiter": 5000, "maxfev": 5000}
    return optimize.minimize(lambda x: -function(*x), start, method="Nelder-Mead", options=options)


@pytest.mark.parametrize(("shape", "unit"), [(3, 1), (0.05, 1), (3, 1e-100), (3, 1e100), (1e6, 1)])
def test_gamma_maximum_likelihood(shape, unit):
    y = np.random.default_rng(1).gamma(shape, unit, 30)
    result, n = maximum(varied("gamma", {"y": y.tolist()})), len(y)
    spread = -np.log(y / y.mean()).mean()
    alpha = optimize.brentq(lambda a: np.log(a) - special.digamma(a) - spread, 1e-4, 1e8, xtol=1e-14)
    beta, trigamma = alpha / y.mean(), special.polygamma(1, alpha)
    information = n * np.array([[trigamma, -1 / beta], [-1 / beta, alpha / beta**2]])
    np.testing.assert_allclose(values(result), [alpha, beta], rtol=1e-7)
    np.testing.assert_allclose(result.hessian, -information, rtol=1e-6)
    np.testing.assert_allclose(result.information.natural, information, rtol=1e-6)
    orthogonal = n * np.diag([trigamma - 1 / alpha, alpha / y.mean() ** 2])
    np.testing.assert_allclose(result.information.orthogonal, orthogonal, rtol=1e-6)
    assert result.standard_errors["alpha"] == pytest.approx(orthogonal[0, 0] ** -0.5, rel=1e-5)
    assert result.log_likelihood == pytest.approx(stats.gamma.logpdf(y, alpha, scale=1 / beta).sum())


def test_the_posterior_mode_has_no_jacobian():
    y = CASES["gamma"]["data"]["y"]
    expected = polished(lambda a, b: stats.gamma.logpdf(y, a, scale=1 / b).sum() - 0.4 * (a + b), [1, 1])
    np.testing.assert_allclose(values(maximum(CASES["gamma"], "posterior")), expected.x, rtol=1e-6)


@pytest.mark.parametrize(("center", "offset"), [(True, 0), (False, 0), (True, 1e9), (False, 1e5)])
def test_regression_maximum_likelihood_is_least_squares(center, offset):
    x, y = np.array(CASES["regression"]["data"]["x"]), np.array(CASES["regression"]["data"]["y"])
    result = maximum(varied("regression", {"x": (x + offset).tolist()}, center=center, temperature=0.5))
    design = np.column_stack([np.ones(5), x - x.mean(0)])
    coefficients, (squares,), *_ = np.linalg.lstsq(design, y)
    shift = np.eye(3)
    shift[0, 1:] = 0 if center else -x.mean(0) - offset
    np.testing.assert_allclose(values(result), [*shift @ coefficients, squares / 5], rtol=1e-5)
    covariance = squares / 5 * shift @ np.linalg.inv(design.T @ design) @ shift.T
    expected = np.sqrt([*np.diag(covariance), 2 * (squares / 5) ** 2 / 5])
    np.testing.assert_allclose(list(result.standard_errors.values()), expected, rtol=1e-4)


def test_regression_posterior_mode():
    x, y = np.array(CASES["regression"]["data"]["x"]), CASES["regression"]["data"]["y"]

    def density(alpha, first, second, variance):
        prior = stats.norm.logpdf([alpha, first, second], [1, 0.5, -1], np.sqrt([9, 4, 2])).sum()
        fit = stats.norm.logpdf(y, alpha + (x - x.mean(0)) @ [first, second], np.sqrt(variance)).sum()
        return prior + fit + stats.invgamma.logpdf(variance, 3, scale=4)

    np.testing.assert_allclose(
        values(maximum(CASES["regression"], "posterior")), polished(density, [1, 1, 0, 1]).x, atol=1e-6
    )


def test_the_nested_mode_is_the_posterior_mean():
    case = varied("nested", {"y": np.sin(np.arange(30)).tolist(), "group": [k % 7 for k in range(30)]})
    result = maximum(case, "posterior")
    for name, (nodes, weights) in solve(bound(case)[1])[1].items():
        assert result.estimate[name] == pytest.approx(weights @ nodes, abs=1e-7)
        assert result.standard_errors[name] ** 2 == pytest.approx(weights @ (nodes - weights @ nodes) ** 2)


def test_mixture_maximum_likelihood():
    y = CASES["mixture"]["data"]["y"]
    first, second = stats.norm.pdf(y), stats.norm.pdf(y, 2, 0.5)

    def scores(delta):
        return (first - second) / (delta * first + (1 - delta) * second)

    delta, result = optimize.brentq(lambda d: scores(d).sum(), 0.01, 0.99), maximum(CASES["mixture"])
    assert result.estimate["delta"] == pytest.approx(delta, rel=1e-7)
    assert result.hessian[0][0] == pytest.approx(-np.square(scores(delta)).sum(), rel=1e-6)


@pytest.mark.parametrize(("y", "delta"), [([-1, 0, 0.4], 1), ([2, 2.1], 0)])
def test_a_maximum_on_a_boundary_has_no_standard_error(y, delta):
    result = maximum(varied("mixture", {"y": y}))
    assert result.estimate == {"delta": delta}
    assert np.isnan(result.standard_errors["delta"])
    assert flagged(result) == {"boundary": ["delta"]}


def test_a_level_likelihood_is_refused():
    with pytest.raises(InvalidInput, match="no unique maximum"):
        maximum(varied("mixture", means=[1, 1], sds=[1, 1]))


def test_changepoint_maximum_likelihood():
    result = maximum(CASES["changepoint"])
    assert result.estimate == pytest.approx({"theta": 2, "lambda1": 4, "lambda2": 0.75})
    assert result.standard_errors["lambda2"] == pytest.approx(np.sqrt(0.75 / 4))
    assert flagged(result) == {"discrete": ["theta"], "not_in_objective": ["alpha"]}
    result = maximum(varied("changepoint", {"counts": [0, 0, 0, 5, 7]}))
    assert result.estimate == pytest.approx({"theta": 3, "lambda1": 0, "lambda2": 6})
    assert flagged(result)["boundary"] == ["lambda1"]


def test_changepoint_posterior_mode():
    counts = CASES["changepoint"]["data"]["counts"]

    def best(theta):
        def density(first, second, alpha):
            fit = stats.poisson.logpmf(counts, [first] * theta + [second] * (6 - theta)).sum()
            return (
                fit
                + stats.gamma.logpdf(
                    [first, second, alpha], [2, 2, 4], scale=[1 / alpha, 1 / alpha, 1 / 3]
                ).sum()
            )

        return polished(density, [2, 1, 1])

    theta, expected = min(((theta, best(theta)) for theta in range(1, 7)), key=lambda each: each[1].fun)
    np.testing.assert_allclose(
        values(maximum(CASES["changepoint"], "posterior")), [theta, *expected.x], rtol=1e-6
    )
