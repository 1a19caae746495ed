"""Each distribution against SciPy: its density, tails, draws, truncation and gradients."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from services.bugs.distributions.base import Univariate
from services.bugs.distributions.catalog import ALL, DISTRIBUTIONS
from services.bugs.tape.tape import Sums
from services.diagnostics.mixing import mcse_mean
from tests.bugs.programs import assert_gradient, assert_mean, bound_tape, density_tape, model, posterior

# A parameter written as an int is a count, and is given as data; the others are unknowns.
UNIVARIATE = {
    "dnorm": ((0.7, 2.5), stats.norm(0.7, 2.5**-0.5)),
    "dlnorm": ((0.7, 2.5), stats.lognorm(2.5**-0.5, scale=np.exp(0.7))),
    "dt": ((0.7, 2.5, 3.5), stats.t(3.5, 0.7, 2.5**-0.5)),
    "dlogis": ((0.7, 2.5), stats.logistic(0.7, 0.4)),
    "ddexp": ((0.7, 2.5), stats.laplace(0.7, 0.4)),
    "dgamma": ((0.7, 2.5), stats.gamma(0.7, scale=0.4)),
    "dchisqr": ((3.5,), stats.chi2(3.5)),
    "dgen.gamma": ((0.7, 2.5, 1.8), stats.gengamma(0.7, 1.8, scale=0.4)),
    "dexp": ((2.5,), stats.expon(scale=0.4)),
    "dweib": ((1.7, 2.5), stats.weibull_min(1.7, scale=2.5 ** (-1 / 1.7))),
    "dpar": ((1.7, 2.5), stats.pareto(1.7, scale=2.5)),
    "df": ((3.5, 6.5), stats.f(3.5, 6.5)),
    "dscaled.gamma": ((2.5, 3.5), stats.f(3.5, 1, scale=2.5**-2)),
    "dnchisqr": ((3.5, 6.5), stats.ncx2(3.5, 6.5)),
    "dnt": ((0.7, 2.5, 3.5), stats.nct(3.5, 0.7 * 2.5**0.5, scale=2.5**-0.5)),
    "dbeta": ((0.7, 2.5), stats.beta(0.7, 2.5)),
    "dunif": ((0.7, 2.5), stats.uniform(0.7, 1.8)),
    "dbern": ((0.3,), stats.bernoulli(0.3)),
    "dbin": ((0.3, 60), stats.binom(60, 0.3)),
    "dpois": ((41.5,), stats.poisson(41.5)),
    "dnegbin": ((0.3, 2.5), stats.nbinom(2.5, 0.3)),
    "dbetabin": ((1.7, 2.5, 22), stats.betabinom(22, 1.7, 2.5)),
    "dhyper": ((30, 14, 20, 1.8), stats.nchypergeom_fisher(44, 30, 20, 1.8)),
}
LEVELS = np.array([1e-4, 0.2, 0.45, 0.8, 0.9999])
MEAN, MATRIX = np.array([0.5, -1.0, 2.0]), np.array([[2.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 1.5]])
WEIGHTS = np.array([0.6, 2.5, 1.4])


def categories(cumulative):
    return stats.rv_discrete(values=(np.arange(1, len(cumulative)), np.diff(cumulative)))


MULTIVARIATE = {
    "dmnorm": ("m, P", stats.multivariate_normal(MEAN, np.linalg.inv(MATRIX))),
    "dmnorm.vcov": ("m, P", stats.multivariate_normal(MEAN, MATRIX)),
    "dmt": ("m, P, k", stats.multivariate_t(MEAN, np.linalg.inv(MATRIX), 7.5)),
    "dwish": ("P, k", stats.wishart(7.5, np.linalg.inv(MATRIX))),
    "ddirch": ("w", stats.dirichlet(WEIGHTS)),
    "dmulti": ("w, 40", stats.multinomial(40, WEIGHTS / WEIGHTS.sum())),
    "dordered.logit": (
        "m[1], sort(m)",
        categories(stats.logistic.cdf([-np.inf, *np.sort(MEAN) - 0.5, np.inf])),
    ),
    "dordered.probit": ("m[1], sort(m)", categories(stats.norm.cdf([-np.inf, *np.sort(MEAN) - 0.5, np.inf]))),
    "dcat": ("w", stats.rv_discrete(values=([1, 2, 3], WEIGHTS / WEIGHTS.sum()))),
}
PARAMETERS = {"m": MEAN, "P": MATRIX, "w": WEIGHTS, "k": 7.5}
PRIORS = """
    for (j in 1:3) { m[j] ~ dnorm(0, 1)  w[j] ~ dexp(1) }
    k ~ dexp(1)  P ~ dwish(R, 3)
"""


def log_density(law, x):
    return law.logpmf(x) if hasattr(law, "logpmf") else law.logpdf(x)


def with_unknowns(name):
    """The priors, the argument list and the values of a distribution's parameters."""
    values = {f"p{i}": value for i, value in enumerate(UNIVARIATE[name][0]) if isinstance(value, float)}
    arguments = [f"p{i}" if f"p{i}" in values else str(each) for i, each in enumerate(UNIVARIATE[name][0])]
    return " ".join(f"{each} ~ dnorm(0, 1)" for each in values), ", ".join(arguments), values


def bounds(name):
    """For the upper tail, the lower tail and both; with the probability between."""
    law, slack = UNIVARIATE[name][1], DISTRIBUTIONS[name].discrete
    for low, high in ((0.75, None), (None, 0.35), (0.1, 0.75), (0.72, 0.95)):
        lower, upper = (law.ppf(each) if each else None for each in (low, high))
        below, above = law.cdf(lower - slack) if low else 0, law.cdf(upper) if high else 1
        yield f"T({'' if lower is None else lower}, {'' if upper is None else upper})", below, above


def test_every_distribution_is_covered():
    elsewhere = "".join(each.read_text() for each in Path(__file__).parent.glob("test_*.py"))
    for each in ALL:
        has_tails = isinstance(each, Univariate)
        assert each.name in UNIVARIATE if has_tails else re.search(rf'[ "]{each.name}[("]', elsewhere)


@pytest.mark.parametrize("name", UNIVARIATE)
def test_density_and_gradient_plain_and_truncated(name):
    law, (priors, arguments, values) = UNIVARIATE[name][1], with_unknowns(name)
    prior = stats.norm.logpdf(list(values.values())).sum()
    for truncation, below, above in [("", 0, 1), *bounds(name)]:
        x = law.ppf(below + (above - below) * np.array([0.15, 0.6, 0.9]))
        built = model(f"{priors} for (i in 1:3) {{ x[i] ~ {name}({arguments}) {truncation} }}", x=x)
        tape = density_tape(built, values)
        expected = (log_density(law, x) - np.log(above - below)).sum() + prior
        assert tape.routine("evaluate")() == pytest.approx(expected, abs=1e-9)
        assert_gradient(tape)


@pytest.mark.parametrize("name", [name for name in UNIVARIATE if not DISTRIBUTIONS[name].discrete])
def test_an_unobserved_node_integrates_to_one_over_its_coordinate(name):
    law, arguments = UNIVARIATE[name][1], ", ".join(map(str, UNIVARIATE[name][0]))
    for truncation, below, above in [("", 0, 1), *bounds(name)]:
        built = model(f"x ~ {name}({arguments}) {truncation}")
        tape = density_tape(built, {"x": law.ppf(0.4 * below + 0.6 * above)}, jacobian=True)
        assert_gradient(tape)
        evaluate, grid, heights = tape.routine("evaluate"), np.sinh(np.linspace(-5, 5, 3001)), []
        for tape.position[0] in grid:
            heights.append(evaluate())
        assert np.trapezoid(np.exp(heights), grid) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("name", UNIVARIATE)
def test_d_p_and_q_functions(name):
    law, (priors, arguments, values), stem = UNIVARIATE[name][1], with_unknowns(name), name[1:]
    x = np.append(law.ppf(LEVELS), -3)
    calls = {"d": f"d{stem}(x, ", "p": f"p{stem}(x, ", "q": f"q{stem}(level, ", "l": f"logdensity.{stem}(x, "}
    built = model(
        priors + "".join(f" {key} <- {call}{arguments})" for key, call in calls.items()), x=x, level=LEVELS
    )
    expected = {"d": np.exp(log_density(law, x)), "p": law.cdf(x), "q": x[:-1], "l": log_density(law, x)}
    for key, numbers in expected.items():
        tape = bound_tape(built, Sums.of_each(built.network.variables[key].slots), values)
        tape.routine("evaluate")()
        np.testing.assert_allclose(tape.outputs, numbers, rtol=1e-8, atol=1e-300)
        if name != "ddexp":  # one level is its median, where it has a kink
            assert_gradient(bound_tape(built, Sums.of_each(built.network.variables[key].slots[1:4]), values))


@pytest.mark.parametrize("name", UNIVARIATE)
def test_draws_plain_and_truncated(name):
    law, arguments = UNIVARIATE[name][1], ", ".join(map(str, UNIVARIATE[name][0]))
    cases = [("", 0, 1), *bounds(name)]
    body = " ".join(f"x{i} ~ {name}({arguments}) {case[0]}" for i, case in enumerate(cases))
    draws, methods = posterior(body, chains=1, iterations=4000, burn_in=0)
    assert methods == {"forward_simulation"}
    jitter = np.random.default_rng(1).random(4000)
    for i, (_, below, above) in enumerate(cases):
        x = draws[f"x{i}"][0]
        levels = law.cdf(x) - (jitter * law.pmf(x) if DISTRIBUTIONS[name].discrete else 0)
        assert stats.kstest((levels - below) / (above - below), "uniform").pvalue > 1e-4


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("dnorm(0, 1) T(50,)", stats.truncnorm(50, np.inf).mean()),
        ("dnorm(0, 1) T(-41, -40)", stats.truncnorm(-41, -40).mean()),
        ("dexp(1) T(2000,)", 2001),
        ("dpois(1) T(30,)", stats.poisson(1).expect(lb=30, ub=60) / stats.poisson(1).sf(29)),
        ("dpois(1.0E12)", 1e12),
        ("dbin(0.3, 1.0E10)", 3e9),
    ],
)
def test_draws_far_out(law, expected):
    assert_mean(posterior(f"x ~ {law}", iterations=1000)[0]["x"], expected)


@pytest.mark.parametrize("name", MULTIVARIATE)
def test_multivariate_density_and_gradient(name):
    arguments, law = MULTIVARIATE[name]
    x = np.squeeze(law.rvs(random_state=1))
    prior = stats.norm.logpdf(MEAN).sum() - WEIGHTS.sum() - 7.5 + stats.wishart(3, np.eye(3)).logpdf(MATRIX)
    code = f"{PRIORS} x ~ {name}({arguments})"
    tape = density_tape(model(code, x=x, R=np.eye(3)), PARAMETERS)
    assert tape.routine("evaluate")() == pytest.approx(log_density(law, x) + prior, abs=1e-9)
    assert_gradient(tape)
    unobserved = model(code, R=np.eye(3))
    tape = density_tape(unobserved, PARAMETERS | {"x": x})
    assert tape.routine("evaluate")() == pytest.approx(log_density(law, x) + prior, abs=1e-9)
    if not DISTRIBUTIONS[name].discrete:
        assert_gradient(density_tape(unobserved, PARAMETERS | {"x": x}, jacobian=True))


@pytest.mark.parametrize("name", MULTIVARIATE)
@pytest.mark.parametrize("informed", [False, True])
def test_multivariate_draws_and_jacobians(name, informed):
    """An observation that says nothing sends the node to a sampler, which needs the Jacobian."""
    arguments, law = MULTIVARIATE[name]
    body = f"x ~ {name}({arguments})" + informed * " y ~ dnorm(1.0E-9 * sin(sum(x * x)), 1)"
    draws, methods = posterior(
        body, {key: np.asarray(each).tolist() for key, each in PARAMETERS.items()} | {"y": 0}, iterations=2000
    )
    assert ("forward_simulation" in methods) != informed
    ours, theirs = np.stack(list(draws.values())), law.rvs(size=40_000, random_state=1).reshape(40_000, -1).T
    for feature in (lambda x: x[0], lambda x: x[-1], lambda x: np.tanh(x[0] * x[len(x) // 2] / 9)):
        values, reference = feature(ours), feature(theirs)
        error = np.hypot(mcse_mean(values), reference.std() / 200)
        assert abs(values.mean() - reference.mean()) < 4 * error


@pytest.mark.parametrize(
    ("alias", "name"),
    [
        ("dbinom", "dbin"),
        ("dchisq", "dchisqr"),
        ("dnbinom", "dnegbin"),
        ("dweibull", "dweib"),
        ("ddirich", "ddirch"),
    ],
)
def test_aliases(alias, name):
    assert DISTRIBUTIONS[alias].name == name
