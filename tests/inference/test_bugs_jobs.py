"""Explicit proposals, evidence and optimisation, on BUGS programs whose answers are known."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from schemas.errors import InvalidInput
from services.inference.chains import build_chain
from services.inference.kind import Cancelled
from tests.models.cases import CASES, GENERAL, PRIOR
from tests.models.exact import solve
from tests.models.running import bound, prepared, run_job, sample, worst_error


def program(code, **data):
    return {"model": {"name": "bugs", "code": f"model {{ {code} }}"}, "data": data}


TWINS = {
    "gamma": program(
        "for (i in 1:4) { y[i] ~ dgamma(alpha, beta) } alpha ~ dexp(0.4) beta ~ dexp(0.4)",
        **CASES["gamma"]["data"],
    ),
    "changepoint": program(
        """for (j in 1:6) {
          counts[j] ~ dpois(ifelse(j <= theta, lambda1, lambda2))
          p[j] <- 1
        }
        theta ~ dcat(p) lambda1 ~ dgamma(2, alpha) lambda2 ~ dgamma(2, alpha) alpha ~ dgamma(4, 3)""",
        **CASES["changepoint"]["data"],
    ),
}
SIMPLEX = program("y ~ dmulti(p, 20) p ~ ddirch(a)", y=[3, 7, 10], a=[1, 1, 1])
LOGISTIC = "for (i in 1:6) { y[i] ~ dbern(ilogit(a + b * x[i])) } a ~ dnorm(0, 0.1) b ~ dnorm(0, 0.1)"
X = [-2, -1, -0.5, 0.5, 1, 2]


@pytest.mark.parametrize("label", GENERAL | PRIOR)
@pytest.mark.parametrize("name", TWINS)
def test_every_proposal_gives_the_exact_posterior(name, label):
    case = TWINS[name] | {"proposal": (GENERAL | PRIOR)[label]}
    if name == "changepoint" and label in PRIOR:
        with pytest.raises(InvalidInput, match="discrete"):
            prepared(case)
    else:
        assert worst_error(sample(case)[0], solve(bound(CASES[name])[1])[1]) < 4.5


@pytest.mark.parametrize("proposal", ["random_walk", "nuts", "independence"])
def test_a_simplex_is_sampled_but_has_no_natural_space(proposal):
    nodes = np.linspace(0.0005, 0.9995, 1000)
    weights = stats.beta.pdf(nodes, 4, 19)
    assert (
        worst_error(sample(SIMPLEX, proposal=proposal)[0], {"p[1]": (nodes, weights / weights.sum())}) < 4.5
    )
    with pytest.raises(InvalidInput, match="no natural space"):
        prepared(SIMPLEX | {"proposal": {"type": "random_walk", "space": "natural"}})


@pytest.mark.parametrize("proposal", ["random_walk", "nuts", "slice"])
def test_a_program_with_no_continuous_parameter(proposal):
    draws, _ = sample(program("z ~ dbern(0.5) y ~ dnorm(z, 1)", y=1.5), proposal=proposal)
    assert worst_error(draws, {"z": (np.array([0, 1]), expit([-1, 1]))}) < 4.5


EVIDENCES = {
    **{name: (twin, lambda name=name: solve(bound(CASES[name])[1])[0]) for name, twin in TWINS.items()},
    # Most of the prior has no likelihood. The evidence is the integral of 1 / (10 m^2) from 7 to 10.
    "bounded": (
        program("for (i in 1:2) { y[i] ~ dunif(0, m) } m ~ dunif(0, 10)", y=[7, 3]),
        lambda: np.log((1 / 7 - 1 / 10) / 10),
    ),
    "vague": (
        program("y ~ dpois(exp(u)) u ~ dnorm(0, 1e-6)", y=5),
        lambda: stats.norm.logpdf(np.log(5), 0, 1000) - np.log(5),
    ),
}


@pytest.mark.parametrize("name", EVIDENCES)
def test_evidence(name):
    candidate, exact = EVIDENCES[name]
    found = run_job(
        {"kind": "evidence", "candidates": [candidate], "seed": 1, "iterations": 2000}
    ).candidates[0]
    assert abs(found.log_evidence - exact()) < 4 * found.mcse < 0.4
    assert found.ladder_error < 0.2


def test_evidence_counts_separated_modes():
    candidate = program("y ~ dnorm(m * m, 4) z ~ dnorm(m, 0.1) m ~ dnorm(0, 0.04)", y=25, z=5)
    m, pdf = np.linspace(-8, 8, 20001), stats.norm.pdf
    exact = np.log(np.trapezoid(pdf(25, m * m, 0.5) * pdf(5, m, 10**0.5) * pdf(m, 0, 5), m))
    result = run_job({"kind": "evidence", "candidates": [candidate], "seed": 0, "iterations": 2000})
    found = result.candidates[0]
    assert abs(found.log_evidence - exact) < 4 * found.mcse < 0.3
    assert not {"chains_disagree", "several_modes"} & {warning.code for warning in result.warnings}


@pytest.mark.parametrize("kind", ["evidence", "optimize"])
def test_a_misspelt_outcome_is_reported_by_every_kind(kind):
    case = program("y ~ dnorm(m, 1) z ~ dnorm(m, 1) m ~ dnorm(0, 1)", y=1, zz=2)
    spec = {"candidates": [case], "iterations": 400, "seed": 1} if kind == "evidence" else case
    assert "unused_data" in {warning.code for warning in run_job(spec | {"kind": kind}).warnings}


@pytest.mark.parametrize("pulses", [0, 50], ids=["in the pilot run", "in the search for the mode"])
def test_preparing_a_proposal_can_be_cancelled(pulses):
    model, spec = bound(CASES["nested"], proposal={"type": "independence", "distribution": "laplace"})
    count = itertools.count()

    def pulse():
        if next(count) == pulses:
            raise Cancelled

    with pytest.raises(Cancelled):
        build_chain(model, spec, 0, pulse)


@pytest.mark.parametrize("objective", ["likelihood", "posterior"])
def test_a_maximum_agrees_with_the_built_in_model(objective):
    ours, theirs = (
        run_job(case | {"kind": "optimize", "objective": objective})
        for case in (TWINS["gamma"], CASES["gamma"])
    )
    assert ours.estimate == pytest.approx(theirs.estimate, rel=1e-6)
    assert ours.standard_errors == pytest.approx(theirs.standard_errors, rel=1e-5)
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood)


def test_the_maximum_of_a_simplex():
    result, p = run_job(SIMPLEX | {"kind": "optimize"}), np.array([3, 7, 10]) / 20
    np.testing.assert_allclose(list(result.estimate.values()), p, rtol=1e-6)
    np.testing.assert_allclose(result.covariance, (np.diag(p) - np.outer(p, p)) / 20, rtol=1e-4)


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (program(LOGISTIC, x=X, y=[0, 0, 0, 1, 1, 1]), "no unique maximum"),
        (
            program("for (i in 1:3) { y[i] ~ dnorm(a + b, 1) } a ~ dnorm(0, 1) b ~ dnorm(0, 1)", y=[1, 2, 4]),
            "along a, b",
        ),
        (program("y ~ dpois(a * b) a ~ dexp(1) b ~ dexp(1)", y=4), "no unique maximum"),
        (program("y ~ dnorm(m, t) m ~ dnorm(0, 1) t ~ dexp(1)", y=1), "no unique maximum"),
        (program("a ~ dpois(m) b ~ dpois(2) n ~ dsum(a, b) m ~ dexp(1)", n=4), "[ab] is discrete"),
    ],
    ids=["separation", "a sum", "a product", "one point", "discrete"],
)
def test_a_maximum_that_does_not_exist_is_refused(case, cause):
    with pytest.raises(InvalidInput, match=cause):
        run_job(case | {"kind": "optimize"})


def test_a_logistic_maximum_solves_the_score_equations():
    y, design = np.array([0, 1, 0, 1, 0, 1]), np.column_stack([np.ones(6), X])
    result = run_job(program(LOGISTIC, x=X, y=y.tolist()) | {"kind": "optimize"})
    p = expit(design @ [result.estimate["a"], result.estimate["b"]])
    np.testing.assert_allclose(design.T @ (y - p), 0, atol=1e-7)
    np.testing.assert_allclose(result.hessian, -design.T * p * (1 - p) @ design, atol=1e-6)
