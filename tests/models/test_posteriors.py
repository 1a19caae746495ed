"""Every model and proposal against an exact posterior."""

import numpy as np
import pytest

from services.binding.catalog import BUILTIN_MODELS
from services.inference.chains import acceptance_rate, build_chain, sampler_report
from services.models.builtin import BuiltinState
from tests.models.cases import CASES, PAIRS, varied
from tests.models.exact import solve
from tests.models.running import bound, sample, started, worst_error

TOLERANCE = 4.5  # Monte Carlo errors, over about a thousand comparisons


def error_of(case, **settings):
    return worst_error(sample(case, **settings)[0], solve(bound(case)[1])[1])


def test_the_pairs_cover_every_model_and_proposal():
    specs = [bound(case)[1] for case in PAIRS.values()]
    offered = {(name, proposal) for name, model in BUILTIN_MODELS.items() for proposal in model.proposals}
    assert {(spec.model.name, spec.proposal.type) for spec in specs} == offered


@pytest.mark.parametrize("pair", PAIRS)
def test_draws_follow_the_exact_posterior(pair):
    thin = 8 if "walk" in pair or "independence" in pair else 1
    assert error_of(PAIRS[pair], iterations=10_000 * thin, thin=thin) < TOLERANCE


@pytest.mark.parametrize(
    "case",
    [
        varied("mixture", priors={"a": 2, "b": 2}) | {"proposal": "random_walk"},
        *(PAIRS[pair] for pair in ("gamma-nuts", "regression-slice", "changepoint-slice")),
    ],
)
def test_the_harness_catches_a_dropped_jacobian(case, monkeypatch):
    target = BuiltinState.target
    monkeypatch.setattr(
        BuiltinState, "target", lambda state, parts=(): target(state, ("prior", "likelihood"))
    )
    assert error_of(case) > 3 * TOLERANCE


@pytest.mark.parametrize("pair", PAIRS)
def test_draws_do_not_depend_on_chunks_or_restores(pair):
    model, spec = bound(PAIRS[pair], burn_in=200, thin=2)
    whole = build_chain(model, spec, 1)[0]
    expected, pieces, checkpoint = whole.advance(260), [], None
    for size in (1, 32, 24, 70, 72, 1, 60):
        chain = build_chain(bound(PAIRS[pair])[0], spec, 1)[0]
        if checkpoint:
            chain.restore(checkpoint)
        pieces.append(chain.advance(size))
        checkpoint = chain.save()
    np.testing.assert_array_equal(np.hstack(pieces), expected)
    assert sampler_report([chain]) == sampler_report([whole])
    assert acceptance_rate([chain]) == acceptance_rate([whole])


GENERATOR = np.random.default_rng(5)
VAGUE = {"rate_shape": 0.3, "alpha_shape": 0.2, "alpha_rate": 0.01}
AT_ODDS = {
    "alpha": {"mean": 0, "variance": 1},
    "beta": {"mean": 0, "variance": 1},
    "sigma2": {"shape": 1, "scale": 0.1},
}
WIDE = {
    "alpha": {"mean": 0, "variance": 4},
    "beta": {"mean": 0.2, "variance": 3},
    "sigma2": {"shape": 2, "scale": 1},
}
HARD = {
    "two distant change points": varied(
        "changepoint", {"counts": [30] * 8 + [5] * 40 + [30] * 8}, allow_no_change=False
    ),
    "no events": varied("changepoint", {"counts": [0] * 9}, priors=VAGUE),
    "vague rates": varied("changepoint", priors=VAGUE),
    "counts of a billion": varied(
        "changepoint", {"counts": GENERATOR.poisson(1e9, 12).tolist()}, allow_no_change=False
    ),
    "an outlier": varied("mixture", {"y": [0.2, -0.9, 2.1, 4000]}),
    "weight piled at zero": varied("mixture", {"y": [2.0, 2.1, 1.9]}, priors={"a": 0.3, "b": 1}),
    "identical components": varied("mixture", means=[1, 1], sds=[1, 1]),
    "many rows": varied(
        "mixture", {"y": GENERATOR.normal(2.0 * (GENERATOR.random(3000) < 0.02), 1).tolist()}
    ),
    "one value": varied("gamma", {"y": [2.5]}),
    "equal values": varied("gamma", {"y": [3, 3, 3]}, priors={"rate": 0.001}),
    "a tiny shape": varied("gamma", {"y": [1e-90, 1e-12, 0.3, 1e-41]}),
    "huge units": varied("gamma", {"y": [3e40, 1e41, 7e39]}),
    "a sharp posterior": varied(
        "gamma", {"y": GENERATOR.gamma(400, size=20_000).tolist()}, priors={"rate": 0.001}
    ),
    "a prior at odds with the data": varied(
        "regression", {"y": [6.4, 6.5, 6.3, 6.6, 6.45], "x": [1, 2, 3, 4, 5]}, priors=AT_ODDS
    ),
    "collinear predictors": varied("regression", {"x": [[k, 2 * k, 1] for k in range(5)]}, priors=WIDE),
    "more predictors than rows": varied(
        "regression", {"x": GENERATOR.normal(size=(5, 8)).tolist()}, priors=WIDE
    ),
    "one row": varied("regression", {"y": [1.5], "x": [2.0]}, priors=WIDE, center=False),
    "no centring": varied("regression", center=False),
    "tempered": varied("regression", temperature=0.3),
    "the prior alone": varied("regression", temperature=0),
    "default priors": varied("regression", priors={}),
    "one group": varied("nested", {"group": [1] * 5}),
}


@pytest.mark.parametrize("name", HARD)
def test_auto_is_exact_on_hard_data(name):
    assert error_of(HARD[name]) < TOLERANCE


def test_the_prior_at_odds_with_the_data_does_give_two_modes():
    _, weights = solve(bound(HARD["a prior at odds with the data"])[1])[1]["sigma2"]
    peaks = (
        (weights[1:-1] > weights[:-2]) & (weights[1:-1] > weights[2:]) & (weights[1:-1] > weights.max() / 100)
    )
    assert peaks.sum() == 2


@pytest.mark.parametrize("proposal", ["auto", "gibbs", "random_walk", "nuts"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_regression_does_not_depend_on_units_or_offsets(proposal, unit):
    case = varied("regression", priors={})
    y, x = np.array(case["data"]["y"]), np.array(case["data"]["x"])
    moved = case | {"data": {"y": ((y + 1e9) * unit).tolist(), "x": ((x + 1e9) * [1e-6, 1e6]).tolist()}}
    draws, _ = sample(moved, proposal=proposal, iterations=40_000, thin=4)
    restored = {
        "alpha": draws["alpha"] / unit - 1e9,
        "beta[1]": draws["beta[1]"] / unit * 1e-6,
        "beta[2]": draws["beta[2]"] / unit * 1e6,
        "sigma2": draws["sigma2"] / unit**2,
    }
    assert worst_error(restored, solve(bound(case)[1])[1]) < TOLERANCE


def test_an_uncentred_offset_of_a_billion_keeps_the_slope():
    flat = {
        "alpha": {"mean": 0, "variance": 1e30},
        "beta": {"mean": 0, "variance": 50},
        "sigma2": {"shape": 3, "scale": 4},
    }
    x = np.array([0.0, -1.25, 2.0, 0.25, 1.0])
    draws, _ = sample(varied("regression", {"x": (x + 1e9).tolist()}, priors=flat, center=False))
    draws["alpha"] = draws["alpha"] + draws["beta"] * (1e9 + x.mean())
    assert (
        worst_error(draws, solve(bound(varied("regression", {"x": x.tolist()}, priors=flat))[1])[1])
        < TOLERANCE
    )


@pytest.mark.parametrize("proposal", ["nuts", "slice", "random_walk"])
def test_samplers_work_without_burn_in(proposal):
    assert error_of(CASES["gamma"], proposal=proposal, burn_in=0, iterations=20_000) < TOLERANCE


@pytest.mark.parametrize("pair", [pair for pair in PAIRS if pair.endswith(("adaptive-walk", "hybrid"))])
@pytest.mark.parametrize("wanted", [0.2, 0.5])
def test_an_auto_scale_reaches_its_target_acceptance(pair, wanted):
    proposal = {"type": PAIRS[pair]["proposal"], "target_acceptance": wanted}
    _, chains = sample(PAIRS[pair], proposal=proposal, burn_in=5000)
    assert acceptance_rate(chains) == pytest.approx(wanted, abs=0.04)


def test_a_walk_that_never_accepts_stays_exactly_at_its_start():
    proposal = {"type": "random_walk", "space": "natural", "covariance": "identity", "scale": 1e12}
    draws, chains = sample(CASES["gamma"], proposal=proposal, init={"alpha": 3, "beta": 0.7}, iterations=200)
    assert acceptance_rate(chains) == 0
    assert np.ptp(draws["alpha"]) == np.ptp(draws["beta"]) == 0
    assert (draws["alpha"][0, 0], draws["beta"][0, 0]) == pytest.approx((3, 0.7))


def test_a_start_may_be_given_in_the_centered_form():
    model, state = started(CASES["nested"], {"mu": 1, "gamma": [3, 4, 5], "eta[4]": 9})
    recorder = state.recorder(model.quantities(["alpha", "beta[4]"]))
    recorder.refresh()
    assert recorder.source[recorder.places].tolist() == [2, 3, 4, 4]


def test_derived_quantities_follow_from_the_parameters():
    draws, _ = sample(CASES["nested"], monitor=["mu", "alpha", "beta[4]", "gamma", "eta[4]"], iterations=20)
    np.testing.assert_allclose(draws["gamma[2]"], draws["mu"] + draws["alpha[2]"])
    np.testing.assert_allclose(draws["eta[4]"], draws["mu"] + draws["alpha[3]"] + draws["beta[4]"])
    dates = [f"{year}-07-02T12:00:00" for year in (2001, 2002, 2003, 2005, 2006, 2007)]
    draws, _ = sample(varied("changepoint", {"times": dates}), iterations=200)
    years = np.array([2001.5, 2002.5, 2003.5, 2005.5, 2006.5, 2007.5])
    np.testing.assert_allclose(draws["change_time"], years[draws["theta"].astype(int) - 1])
