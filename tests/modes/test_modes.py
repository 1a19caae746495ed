"""The search for modes, and what sampling, evidence and optimize make of it, against exact answers."""

import numpy as np
import pytest
from scipy import optimize, signal, special, stats

from services.inference.chains import build_chain, placement_of
from services.warmup.climb.summits import Climber, Summit
from services.warmup.modes.sweeps import settle
from services.warmup.weigh import basins, parts
from services.warmup.weigh.survey import Survey
from tests.bugs.programs import spec
from tests.models.running import bound, run_job, started
from tests.modes.programs import PROGRAMS, bump, linear, noise
from tests.modes.running import codes, job, worst_gap

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:tests.modes.programs")

SQUARE = "y ~ dnorm(x * x, 4)  x ~ dnorm({}, 0.1)  other ~ dgamma(3, 3)  w ~ dnorm(0, other)"


@pytest.mark.parametrize(
    ("name", "sampled", "warnings"),
    [
        ("far_mean_many_readings", 1, set()),
        ("far_mean_two_modes", 2, {"several_modes"}),
        ("far_mean_beside_a_fixed_sum", 1, set()),
        ("far_groups_two_modes", 2, {"several_modes"}),
        ("many_far_groups_two_modes", 2, {"several_modes"}),
        ("frequency", 1, set()),
        ("two_beacons", 2, {"several_modes"}),
        ("one_factor", 2, {"symmetric_modes"}),
        ("growth_curve", 1, set()),
        ("continuous_change_point", 2, {"several_modes"}),
        ("four_components", 24, {"symmetric_modes"}),
    ],
)
def test_the_posterior_is_exact_and_its_modes_are_reported(name, sampled, warnings):
    document, exact = PROGRAMS[name]()
    result, draws = job(document, iterations=1500, burn_in=300)
    assert result.converged and worst_gap(draws, exact) < 4.5
    assert sum(mode.sampled for mode in result.modes) == sampled
    assert codes(result) - {"heavy_tail"} == warnings
    assert sum(mode.weight for mode in result.modes) == pytest.approx(1, abs=1e-3)


def test_a_missed_mode_is_seen_by_this_measure():
    document, exact = PROGRAMS["far_mean_two_modes"]()
    assert worst_gap(job(document, iterations=1500, init={"mu": 0, "tau": 1e-6})[1], exact) > 20


@pytest.mark.parametrize("proposal", ["nuts", "random_walk", "slice", "gibbs"])
def test_jumps_beside_other_proposals(proposal):
    document, exact = PROGRAMS["cubic_with_three_roots"]()
    result, draws = job(document, proposal=proposal, iterations=2000)
    assert result.converged and worst_gap(draws, exact) < 4.5


def test_weights_are_masses_and_centres_are_in_natural_units():
    result, _ = job(spec(SQUARE.format(1), {"y": 30, "w": 1}), iterations=2000)
    heavy, light = result.modes
    assert heavy.weight == pytest.approx(special.expit(0.2 * 30**0.5), abs=0.02)
    assert (heavy.centre["x"], light.centre["x"]) == pytest.approx((30**0.5, -(30**0.5)), abs=0.02)
    assert 0.7 < heavy.centre["other"] < 1


@pytest.mark.parametrize(
    ("prior_mean", "warnings", "converged"),
    [(0, {"other_mode", "symmetric_modes"}, True), (-2, {"other_mode"}, True), (2, {"other_mode"}, False)],
    ids=["a mirror image", "the heavier mode", "the lighter mode"],
)
def test_init_keeps_the_chains_in_its_mode(prior_mean, warnings, converged):
    result, draws = job(spec(SQUARE.format(prior_mean), {"y": 30, "w": 1}), iterations=1000, init={"x": -4})
    assert (draws["x"] < 0).all() and (codes(result), result.converged) == (warnings, converged)
    (left_out,) = (mode for mode in result.modes if not mode.sampled)
    assert left_out.centre["x"] > 0 and all(each.parameters == ["x"] for each in result.warnings)
    assert left_out.weight == pytest.approx(special.expit(0.2 * prior_mean * 30**0.5), abs=0.02)


def test_init_that_says_nothing_of_the_modes_pins_none():
    result, draws = job(spec(SQUARE.format(0), {"y": 30, "w": 1}), iterations=1000, init={"other": 2})
    assert codes(result) == {"symmetric_modes"} and abs((draws["x"] < 0).mean() - 0.5) < 0.04


def test_a_prediction_follows_its_mirror_image():
    body = SQUARE.format(0) + "  ahead ~ dnorm(x, 100)"
    _, draws = job(spec(body, {"y": 30, "w": 1}), iterations=500)
    assert draws["x"].min() < 0 < draws["x"].max() and abs(draws["ahead"] - draws["x"]).max() < 0.6


def test_more_modes_than_can_be_visited_rule_out_convergence():
    body = """for (j in 1:2) { v[j] ~ dnorm(0, 0.01) }
        y ~ dnorm(sin(v[1] + v[2]), 400)  w ~ dnorm(sin(v[1] - v[2]), 400)"""
    result, _ = job(spec(body, {"y": 0.1, "w": 0.2}), iterations=200, burn_in=1000, chains=1)
    assert "many_modes" in codes(result) and not result.converged


@pytest.mark.parametrize("name", ["two_beacons", "one_factor"])
def test_draws_survive_checkpoints(name):
    def chain():
        return build_chain(*bound(PROGRAMS[name]()[0], burn_in=100), 1)[0]

    whole, pieces, checkpoint = chain().advance(200), [], None
    for size in (30, 90, 80):
        resumed = chain()
        if checkpoint:
            resumed.restore(checkpoint)
        pieces.append(resumed.advance(size))
        checkpoint = resumed.save()
    np.testing.assert_array_equal(np.hstack(pieces), whole)


def test_evidence_follows_the_mass_from_one_mode_to_another():
    y, s = 1013 + 2 * noise(12), np.geomspace(0.1, 1e4, 4000)
    body = "for (i in 1:12) { y[i] ~ dnorm(mu, pow(s, -2)) }  mu ~ dnorm(0, 1.0E-4)  s ~ dunif(0, 10000)"
    exact = special.logsumexp(
        linear(y, np.ones((12, 1)), [100], s[:, None] + 0 * y)[0], b=np.gradient(s) / 1e4
    )
    candidate = spec(body, {"y": y.tolist()})
    found = run_job(
        {"kind": "evidence", "candidates": [candidate], "seed": 1, "iterations": 2000}
    ).candidates[0]
    assert abs(found.log_evidence - exact) < 4 * found.mcse < 0.4


def far_groups(centres, size):
    """Independent groups: the program, and each group's log evidence and share of mass near its data."""
    y, s = np.array(centres)[:, None] + 2 * noise(size), np.geomspace(0.1, 1e6, 4000)
    body = f"""for (j in 1:{len(centres)}) {{ mu[j] ~ dnorm(0, 1.0E-4)  tau[j] ~ dgamma(0.001, 0.001)
        for (i in 1:{size}) {{ y[j, i] ~ dnorm(mu[j], tau[j]) }} }}"""
    prior = stats.gamma.logpdf(s**-2, 0.001, scale=1000) + np.log(2 * s**-3 * np.gradient(s))
    logs = prior + [linear(row, np.ones((size, 1)), [100], s[:, None] + 0 * row)[0] for row in y]
    near = special.softmax(logs, axis=1)[:, s < 50].sum(axis=1)
    return spec(body, {"y": y.tolist()}), special.logsumexp(logs, axis=1), near


def test_evidence_fills_a_stretch_in_which_a_mode_vanishes():
    document, (exact,), _ = far_groups([2000], 40)
    candidate = {key: document[key] for key in ("model", "data")}
    found = run_job({"kind": "evidence", "candidates": [candidate], "seed": 3, "iterations": 2000})
    assert abs(found.candidates[0].log_evidence - exact) < 4 * found.candidates[0].mcse < 0.4


@pytest.mark.parametrize("centres", [[1080, 1120, -1100, 500, 1150], [*range(100, 640, 20), 900, 1400]])
def test_groups_with_modes_of_their_own_are_found_in_every_combination(centres):
    document, _, near = far_groups(centres, 10)
    result, draws = job(document, iterations=2000, monitor=["tau"])
    assert result.converged
    assert [(each > 50**-2).mean() for each in draws.values()] == pytest.approx(near, abs=0.03)


@pytest.mark.parametrize("label", [0, 1])
def test_labels_in_init_choose_the_mode_though_they_are_summed_out(label):
    y = np.repeat([0, 1, 2, 5, 6, 7], [30, 40, 30, 15, 20, 15])
    body = """w ~ dunif(0, 1)  for (k in 1:2) { p[k] ~ dbeta(1, 1) }
        for (i in 1:150) { z[i] ~ dbern(w)  y[i] ~ dbin(p[z[i] + 1], 8) }"""
    init = {"z": np.where(y > 3, label, 1 - label).tolist()}
    _, draws = job(spec(body, {"y": y.tolist()}), iterations=200, chains=8, monitor=["p"], init=init)
    assert (draws[f"p[{label + 1}]"] > 0.5).all()


def test_the_highest_of_many_maxima():
    document = PROGRAMS["frequency"]()[0]
    t, y = (np.array(document["data"][name]) for name in "ty")
    ws = np.linspace(0.01, 6, 3000)
    misfits = [np.linalg.lstsq(np.column_stack([np.sin(w * t), np.cos(w * t)]), y)[1][0] for w in ws]
    result = run_job({"kind": "optimize", "model": document["model"], "data": document["data"]})
    assert result.estimate["w"] == pytest.approx(ws[np.argmin(misfits)], abs=0.002)
    assert "several_maxima" in codes(result)


def test_the_maximum_over_a_continuous_change_point():
    body, data, ks, _ = bump("k ~ dunif(1, 120)")
    y = data["y"]
    fits = [
        stats.poisson.logpmf(y, np.where(np.arange(120) < k, y[:k].mean(), y[k:].mean())).sum() for k in ks
    ]
    result = run_job(spec(body, {"y": y.tolist()}, kind="optimize"))
    assert result.log_likelihood == pytest.approx(max(fits)) and "not_smooth" in codes(result)
    assert fits[int(result.estimate["k"]) - 1] == pytest.approx(max(fits))


def test_the_maximum_of_a_likelihood_with_its_states_summed_out():
    y = np.array([0, 0, 0, 0, 0, 0, 3, 5, 2, 4, 0, 1])
    body = "for (i in 1:12) { z[i] ~ dbern(p)  y[i] ~ dpois(z[i] * m) }  p ~ dunif(0, 1)  m ~ dexp(1)"
    m = optimize.brentq(lambda m: m / -np.expm1(-m) - y[y > 0].mean(), 0.1, 10)
    p = y.mean() / m
    result = run_job(spec(body, {"y": y.tolist()}, kind="optimize"))
    assert result.estimate == pytest.approx({"p": p, "m": m}, rel=1e-6)
    assert result.log_likelihood == pytest.approx(
        np.log(p * stats.poisson.pmf(y, m) + (1 - p) * (y == 0)).sum()
    )


@pytest.mark.parametrize("name", ["scale_near_zero", "scale_near_zero_under_counts"])
def test_a_scale_below_the_rounding_of_its_mean(name):
    document, exact = PROGRAMS[name]()
    result, draws = job(document, iterations=2500)
    assert result.converged and worst_gap(draws, exact) < 4.5
    assert draws["ls"].min() < -50
    assert ("divergences_ended" in codes(result)) == (result.divergences > 0)


def test_a_peak_of_rounding_noise_is_no_mode():
    # By Legendre's duplication formula the log gammas come to a constant, but not in double precision.
    body = """
        zero ~ dpois(1.0E7 + pow(u - 3, 2) + (loggam(n) + loggam(n + 0.5) - loggam(2 * n) + 2 * n * log(2)))
        n <- exp(u)  u ~ dunif(1, 42)
    """
    survey = placement_of(*bound(spec(body, {"zero": 0}))).survey
    best = survey.basins[0].centre if survey.basins else survey.summit.position
    assert 1 + 41 * special.expit(best[0]) == pytest.approx(3.2, abs=0.5)


def test_a_mode_that_only_a_chains_start_leads_to_is_weighed_and_left(monkeypatch):
    """The climbs are made to miss the mirror image, which has e^-22 of the mass."""
    search = Climber.search
    monkeypatch.setattr(parts, "leads", lambda *_: [])

    def blinkered(self, starts):
        best = search(self, starts)[0]
        self.origin = best.position
        self.summits = [best, best]
        return self.summits

    monkeypatch.setattr(Climber, "search", blinkered)
    document = spec("y ~ dnorm(x * x, 4)  x ~ dunif(-9, 9)  w ~ dnorm(x, 1)", {"y": 30, "w": 2})
    result, draws = job(document, iterations=500)
    assert (draws["x"] > 0).all()
    assert [(mode.centre["x"] > 0, mode.sampled) for mode in result.modes] == [(True, True), (False, False)]


def test_an_absurd_start_is_brought_towards_a_summit_whose_scales_were_held():
    document = spec("y ~ dnorm(m, t)  m ~ dnorm(0, 1e-6)  t ~ dgamma(2, 2)", {"y": 5})
    model, state = started(document, init={"m": -900, "t": 1})
    summit = Summit(np.array([5.0, 9.0]), 0.0, converged=False, scales=np.ones(2), is_held=True)
    settle(Survey(summit=summit), state, 0, 1, np.random.default_rng(0))
    (values := state.recorder(model.quantities(["m", "t"]))).refresh()
    m, t = values.source[values.places]
    assert 2 < abs(m - 5) < 15 and t == pytest.approx(1)


def test_a_square_inside_a_large_hierarchy_keeps_both_its_signs():
    body = """for (j in 1:50) { u[j] ~ dnorm(0, 1 / s^2)  y[j] ~ dnorm(u[j], 1) }  s ~ dexp(1)
        w ~ dnorm(x * x, 4)  x ~ dnorm(1, 0.1)"""
    result, draws = job(spec(body, {"y": (2 * noise(50)).tolist(), "w": 30}), iterations=1500, monitor=["x"])
    x = np.linspace(-7, 7, 14_001)
    weights = np.exp(-2 * (x * x - 30) ** 2 - 0.05 * (x - 1) ** 2)
    assert "several_modes" in codes(result) and worst_gap(draws, {"x": (x, weights / weights.sum())}) < 4.5


def test_a_run_that_crawls_gains_no_mass_by_it_and_a_ridge_does():
    random = np.random.default_rng(0)
    independent = random.normal(size=(400, 100))
    crawling = signal.lfilter([1], [1, -0.99], independent, axis=0) + 7 * random.normal(size=100)
    assert basins._log_correlation(independent) > -1
    assert basins._log_correlation(np.repeat(independent[:20], 20, axis=0)) == 0
    assert basins._log_correlation(crawling) > np.linalg.slogdet(np.corrcoef(crawling.T))[1] / 4
    pair = independent[:, :10] @ np.linalg.cholesky(np.kron(np.eye(5), [[1, 0.99], [0.99, 1]])).T
    # Axes from other draws are never the best, so it falls a little short.
    assert 0.8 < basins._log_correlation(pair) / (5 * np.log(1 - 0.99**2)) < 1
