"""Every d, p and q function at the ends of its support, and densities and gradients far out."""

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

from services.bugs.distributions.catalog import DISTRIBUTIONS
from services.bugs.tape.tape import Sums
from tests.bugs.programs import assert_gradient, bound_tape, density_tape, model
from tests.bugs.test_distributions import UNIVARIATE, log_density, with_unknowns

# Shapes of one and above, whose densities have other limits; and counts that are certain.
CASES = [(name, *each) for name, each in UNIVARIATE.items()] + [
    ("dgamma", (1.0, 2.5), stats.expon(scale=0.4)),
    ("dgamma", (2.0, 2.5), stats.gamma(2, scale=0.4)),
    ("dchisqr", (2.0,), stats.chi2(2)),
    ("dweib", (1.0, 2.5), stats.expon(scale=0.4)),
    ("dweib", (0.5, 1.0), stats.weibull_min(0.5)),
    ("dgen.gamma", (0.5, 2.0, 2.0), stats.halfnorm(scale=8**-0.5)),
    ("dbeta", (1.0, 1.0), stats.uniform()),
    ("dbeta", (2.0, 0.5), stats.beta(2, 0.5)),
    ("dbin", (0.5, 2000), stats.binom(2000, 0.5)),
    ("dbin", (0.0, 5), stats.randint(0, 1)),
    ("dbin", (0.3, 0), stats.randint(0, 1)),
    ("dbern", (0.0,), stats.randint(0, 1)),
    ("dpois", (0.0,), stats.randint(0, 1)),
    ("dnegbin", (1.0, 2.5), stats.randint(0, 1)),
    ("dnegbin", (0.3, 0.0), stats.randint(0, 1)),
]


def computed(expressions, values, as_data):
    """With the arguments as data, which folds; or as unknowns, which runs on a tape."""
    priors = "" if as_data else " ".join(f"{name} ~ dnorm(0, 1)" for name in values)
    built = model(f"{priors} y <- c({', '.join(expressions)})", **(values if as_data else {}))
    slots = built.network.variables["y"].slots
    if as_data:
        return built.network.graph.value[slots]
    tape = bound_tape(built, Sums.of_each(slots), values)
    tape.routine("evaluate")()
    return tape.outputs


@pytest.mark.parametrize("as_data", [True, False])
@pytest.mark.parametrize(("name", "parameters", "law"), CASES, ids=[f"{a}{b}" for a, b, _ in CASES])
def test_the_ends_of_the_support(name, parameters, law, as_data):
    values = {f"p{i}": each for i, each in enumerate(parameters) if isinstance(each, float)}
    arguments = ", ".join(f"p{i}" if f"p{i}" in values else str(each) for i, each in enumerate(parameters))
    low, high = map(float, law.support())
    points = np.array([each for each in (low - 1, low, high, high + 1, 0.5) if np.isfinite(each)])
    values |= {f"x{i}": each for i, each in enumerate(points)} | {"zero": 0.0, "one": 1.0}
    x = f"c({', '.join(f'x{i}' for i in range(len(points)))}, -one / zero, one / zero)"
    calls = [f"{kind}{name[1:]}({x}, {arguments})" for kind in "dp"]
    found = computed([*calls, f"q{name[1:]}(c(zero, one), {arguments})"], values, as_data)
    with np.errstate(all="ignore"):
        densities, below = (
            np.exp(log_density(law, points)),
            law.cdf(np.floor(points) if name == "dhyper" else points),
        )
    np.testing.assert_allclose(found, [*densities, 0, 0, *below, 0, 1, low, high], rtol=1e-9, atol=1e-300)


def test_a_certain_success_and_levels_that_are_no_probabilities():
    calls = ["dbin(4:5, a, 5)", "pbin(4:5, a, 5)", "qbin(c(0, 0.3, 1), a, 5)", "qbin(c(-a, 2 * a), 0.5, 5)"]
    np.testing.assert_array_equal(computed(calls, {"a": 1.0}, False), [0, 1, 0, 1, 0, 5, 5, np.nan, np.nan])


def test_a_density_of_zero_passes_no_nan_into_the_gradient():
    built = model("m ~ dnorm(0, 1)  L <- dlnorm(0, m, 1) + dgamma(0, 2 + m, 1) + dexp(0, 2 + m)")
    assert_gradient(bound_tape(built, Sums.of_each(built.network.variables["L"].slots), {"m": 0.3}))


@pytest.mark.parametrize("name", UNIVARIATE)
def test_an_infinite_limit_is_no_limit(name):
    law, (priors, arguments, values) = UNIVARIATE[name][1], with_unknowns(name)
    lower, x, upper = law.ppf([0.1, 0.45, 0.9])
    data = {"x": [x] * 3, "a": [lower, "-Inf", -np.inf], "b": ["Inf", upper, np.inf]}
    built = model(f"{priors} for (i in 1:3) {{ x[i] ~ {name}({arguments}) T(a[i], b[i]) }}", **data)
    masses = law.sf(lower - DISTRIBUTIONS[name].discrete) * law.cdf(upper)
    expected = 3 * log_density(law, x) - np.log(masses) + stats.norm.logpdf(list(values.values())).sum()
    tape = density_tape(built, values)
    assert tape.routine("evaluate")() == pytest.approx(expected, abs=1e-9)
    assert_gradient(tape)


COUNTS, READINGS = np.array([1, 3, 12]), np.array([-1.0, 0.2, 2.5])
POISSON = stats.poisson(4).logpmf(COUNTS)
WRITTEN_OUT = "loggam(y[i] + r) - loggam(r) - logfact(y[i]) + r * log(r / (r + m)) + y[i] * log(m / (r + m))"
FAR_OUT = {
    "dnegbin(r / (r + m), r)": (COUNTS, POISSON),
    "dnegbin(r / (m + r), r) T(1,)": (COUNTS, POISSON - stats.poisson(4).logsf(0)),
    "dnegbin(r / (m + r), r) T(, 12)": (COUNTS, POISSON - stats.poisson(4).logcdf(12)),
    "dnegbin(1 / (1 + m / r), r)": (COUNTS, POISSON),
    "dnegbin(1 - m / (m + r), r)": (COUNTS, POISSON),
    "dnegbin(ilogit(log(r) - log(m)), r)": (COUNTS, POISSON),
    f"dloglik({WRITTEN_OUT})": (COUNTS, POISSON),
    "dbetabin(m * r, 6 * r, 12)": (COUNTS, stats.binom(12, 0.4).logpmf(COUNTS)),
    "dt(m, 1, r)": (READINGS, stats.norm(4).logpdf(READINGS)),
    "dnt(m, 1, r)": (READINGS, stats.norm(4).logpdf(READINGS)),
    "dmt(m, 1, r)": (READINGS, stats.norm(4).logpdf(READINGS)),
    "df(m, r)": (COUNTS, stats.gamma(2, scale=0.5).logpdf(COUNTS)),
}


@pytest.mark.parametrize("size", [1e11, 1e17, 1e40])
@pytest.mark.parametrize("law", FAR_OUT)
def test_a_huge_size_gives_the_limiting_distribution(law, size):
    y, expected = FAR_OUT[law]
    built = model(f"u ~ dflat()  r <- exp(u)  m ~ dflat()  for (i in 1:3) {{ y[i] ~ {law} }}", y=y)
    tape = density_tape(built, {"u": np.log(size), "m": 4})
    assert tape.routine("evaluate", "differentiate")() == pytest.approx(expected.sum(), abs=1e-6)
    assert abs(tape.gradient[np.argmax(tape.position)]) < 1e-3


@pytest.mark.parametrize("size", [1e-8, 0.5, 19.5, 20.5, 3000.0])
def test_the_negative_binomial_across_its_formulas(size):
    y = np.array([0, 1, 8, 9, 500])
    built = model("u ~ dflat()  for (i in 1:5) { y[i] ~ dnegbin(0.4, exp(u)) }", y=y)
    tape = density_tape(built, {"u": np.log(size)})
    assert tape.routine("evaluate")() == pytest.approx(stats.nbinom(size, 0.4).logpmf(y).sum(), rel=1e-12)
    assert_gradient(tape)


def tail_over_density(law, x, end):
    """log P(beyond x) - log f(x), by summing or integrating ratios that do not underflow."""
    if hasattr(law, "pmf"):
        return special.logsumexp(law.logpmf(np.arange(min(x, end), max(x, end) + 1)) - law.logpmf(x))
    return np.log(abs(integrate.quad(lambda t: np.exp(law.logpdf(t) - law.logpdf(x)), x, end)[0]))


@pytest.mark.parametrize(
    ("text", "law", "x", "end"),
    [
        ("dgamma(2.5 * a, a) T(x,)", stats.gamma(2.5), 2000, 2050),
        ("dgamma(9000 * a, a) T(x,)", stats.gamma(9000), 14000, 14200),
        ("dgamma(9000 * a, a) T(, x)", stats.gamma(9000), 5000, 4900),
        ("dbeta(3000 * a, 40) T(, x)", stats.beta(3000, 40), 0.5, 0.48),
        ("dt(0, a, 900 * a) T(x,)", stats.t(900), 90, 96),
        ("dpois(900 * a) T(, x)", stats.poisson(900), 5, 0),
        ("dpois(a) T(x,)", stats.poisson(1), 300, 400),
        ("dbin(0.9 * a, 4000) T(, x)", stats.binom(4000, 0.9), 2000, 0),
        ("dnegbin(0.5 * a, 3 * a) T(x,)", stats.nbinom(3, 0.5), 3000, 3100),
    ],
)
def test_truncation_to_a_tail_that_underflows(text, law, x, end):
    tape = density_tape(model(f"a ~ dflat()  y ~ {text}", x=x, y=x), {"a": 1})
    assert tape.routine("evaluate", "differentiate")() == pytest.approx(
        -tail_over_density(law, x, end), abs=1e-8
    )
    assert np.isfinite(tape.gradient).all()


def test_noncentral_tails_far_out():
    calls = [
        "dnchisqr(900, 3, 500)",
        "dnchisqr(50900, 300, 50000)",
        "pnchisqr(2, 3, 80)",
        "dnt(-3, 4, 1, 5)",
        "pnt(40, 38, 1, 300)",
    ]
    expected = [
        stats.ncx2(3, 500).pdf(900),
        stats.ncx2(300, 50000).pdf(50900),
        stats.ncx2(3, 80).cdf(2),
        stats.nct(5, 4).pdf(-3),
        stats.nct(300, 38).cdf(40),
    ]
    np.testing.assert_allclose(computed(calls, {}, True), expected, rtol=1e-6)


def test_the_matrix_exponential_keeps_tiny_probabilities():
    rates = np.diag([-1.0] * 5 + [0.0]) + np.diag([1.0] * 5, 1)
    brief, long = computed(["mexp(1.0E-6 * Q)", "mexp(40 * Q)"], {"Q": rates}, True).reshape(2, 6, 6)
    np.testing.assert_allclose(
        brief.T[0], [*stats.poisson(1e-6).pmf(range(5)), stats.poisson(1e-6).sf(4)], rtol=1e-12
    )
    np.testing.assert_allclose(long.T, linalg.expm(40 * rates), rtol=1e-10, atol=1e-30)
