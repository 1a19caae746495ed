"""Stan programs whose posteriors are known."""

import numpy as np
import pytest
from scipy import stats

from services.diagnostics.mixing import ess_bulk, mcse_mean
from services.inference.chains import build_chain
from services.stan import posterior as stan_posterior
from tests.models.cases import CASES, GENERAL
from tests.models.exact import solve
from tests.models.running import bound, run_job, sample, started, worst_error
from tests.modes.running import codes, job, worst_gap
from tests.stan.programs import CENTRED, MEAN, SCHOOLS, Y, mean_given, nodes, stan

GAMMA = stan(
    """data { array[4] real y; }
    parameters { real<lower=0> alpha; real<lower=0> beta; }
    model { y ~ gamma(alpha, beta); alpha ~ exponential(0.4); beta ~ exponential(0.4); }""",
    **CASES["gamma"]["data"],
)
# 120 coordinates that their sum ties together: too many for a dense metric.
TIED = stan(
    """parameters { vector[118] u; real a; real<lower=0> s; }
    model { u ~ std_normal(); a ~ normal(sum(u) / sqrt(118), 0.1); s ~ lognormal(a, 1); }"""
)


@pytest.mark.parametrize("label", GENERAL)
def test_every_proposal_gives_the_exact_posterior(label):
    draws = sample(GAMMA, proposal=GENERAL[label])[0]
    assert worst_error(draws, solve(bound(CASES["gamma"])[1])[1]) < 4.5


def test_leaps_are_exact_on_a_skewed_density():
    case = stan("parameters { vector<lower=0>[2] x; } model { x ~ gamma([3, 8], 1); }")
    result, draws = job(case, iterations=20_000)
    assert result.sampler[0].settings["share_left_to_ellipses"] > 0.9
    assert worst_gap(draws, {"x[1]": nodes(stats.gamma(3)), "x[2]": nodes(stats.gamma(8))}) < 4.5
    assert worst_gap(draws, {"x[1]": nodes(stats.gamma(3.15))}) > 4.5


def test_a_centred_hierarchy_is_sampled_into_its_funnel():
    y, se, tau = np.array(SCHOOLS["y"]), np.array(SCHOOLS["se"]), np.arange(0.005, 30, 0.01)
    weights = stats.norm.pdf(tau, 0, 5) * [
        stats.multivariate_normal.pdf(y, cov=25 + np.diag(se**2 + each**2)) for each in tau
    ]
    result, draws = job(stan(CENTRED, **SCHOOLS), iterations=5000)
    assert result.converged and result.sampler[0].settings["standardized"] == ["theta"]
    assert worst_gap(draws, {"tau": (tau, weights / weights.sum())}) < 4.5


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        ("u ~ normal(m, s);", ["u"]),
        ("for (j in 1:3) { y[j] ~ normal(u[j], 1); u[j] ~ normal(0, sqrt(s)); }", ["u"]),
        ("target += normal_lpdf(u | centre, 1 / sqrt(p));", ["u"]),
        ("u ~ normal(m, 1);", []),
        ("u ~ normal(m + y, s);", []),
        ("for (j in 2:3) u[j] ~ normal(m, s);", []),
        ("y - u ~ normal(m, s);", []),
    ],
)
def test_effects_are_found(prior, expected):
    code = f"""data {{ vector[3] y; real centre; }}
    parameters {{ real m; vector[3] u; real<lower=0> s; real<lower=0, upper=9> p; }}
    model {{ {prior} y ~ normal(u, 2); }}"""
    model, _ = started(stan(code, y=[1, 5, -2], centre=3))
    assert [each.name for each in model.posterior.effects] == expected


def test_a_large_posterior_is_exact_and_gains_from_its_low_rank_coordinates(monkeypatch):
    monkeypatch.setattr(stan_posterior, "probed", lambda *_: None)
    result, draws = job(TIED, monitor=["a", "s", "u[7]"], iterations=1500)
    exact = {"a": stats.norm(0, 1.01**0.5), "s": stats.lognorm(2.01**0.5), "u[7]": stats.norm()}
    assert worst_gap(draws, {name: nodes(each) for name, each in exact.items()}) < 4.5
    assert result.sampler[0].settings["low_rank_axes"] > 0

    plain, others = job(TIED, monitor=["a"], iterations=1500, proposal="nuts")
    ours, theirs = (
        ess_bulk(values["a"]) / each.sampler[0].settings["mean_leapfrog_steps"]
        for each, values in ((result, draws), (plain, others))
    )
    assert ours > 2 * theirs


@pytest.mark.parametrize("case", [TIED, stan(CENTRED, **SCHOOLS), stan(MEAN, N=6, y=Y)], ids=range(3))
def test_a_chain_restored_at_any_point_goes_on_as_before(case):
    model, spec = bound(case, burn_in=400)
    whole, pieces, state = build_chain(model, spec, 1)[0].advance(450), [], None
    for length in (70, 29, 1, 90, 215, 45):  # within, and at the end of, each window of learning
        chain = build_chain(bound(case)[0], spec, 1)[0]
        if state:
            chain.restore(state)
        pieces.append(chain.advance(length))
        state = chain.save()
    np.testing.assert_array_equal(np.hstack(pieces), whole)


def test_generated_quantities_are_right_independent_and_unmoved_by_monitor_and_thin():
    case, posterior = stan(MEAN, N=6, y=Y), mean_given(Y)
    draws = sample(case, iterations=3000)[0]
    predictive = stats.norm(posterior.mean(), np.hypot(posterior.std(), 1))
    assert worst_error(draws, {"mu": nodes(posterior), "y_rep[2]": nodes(predictive)}) < 4.5
    noise = draws["y_rep[1]"] - draws["mu"]
    assert abs(np.corrcoef([*noise[:, 1:], *noise[:, :-1]]) - np.eye(8)).max() < 4.5 / 3000**0.5
    for name in ("mu", "twice", "y_rep[3]"):
        fewer = sample(case, iterations=300, thin=3, monitor=[name])[0]
        np.testing.assert_array_equal(fewer[name], draws[name][:, 2:300:3])


def test_elements_are_named_as_stan_indexes_them():
    code = """data { array[2] matrix[2, 3] centre; }
    parameters { array[2] matrix<lower=0>[2, 3] b; }
    model { for (k in 1:2) to_vector(b[k]) ~ normal(to_vector(centre[k]), 0.001); }"""
    centre = np.arange(1.0, 13).reshape(2, 2, 3)
    case = stan(code, centre=centre.tolist())
    draws = sample(case, iterations=20, burn_in=200, chains=1)[0]
    assert list(draws)[:4] == ["b[1,1,1]", "b[1,1,2]", "b[1,1,3]", "b[1,2,1]"]
    np.testing.assert_allclose([each.mean() for each in draws.values()], centre.ravel(), atol=0.01)
    estimate = run_job(case | {"kind": "optimize"}).estimate
    assert estimate == pytest.approx(dict(zip(draws, centre.ravel(), strict=True)))


def test_a_program_without_parameters_is_simulated():
    result, draws = job(stan("generated quantities { int k = poisson_rng(3); real c = 2; }"), iterations=2000)
    assert result.converged and draws["k"].mean() == pytest.approx(3, abs=4.5 * mcse_mean(draws["k"]))


def test_what_is_fixed_by_construction_does_not_count_as_stuck():
    result, draws = job(
        stan("parameters { cholesky_factor_corr[3] L; } model { L ~ lkj_corr_cholesky(2); }"), iterations=2000
    )
    assert result.converged
    assert worst_gap(draws, {"L[2,1]": nodes(stats.beta(2.5, 2.5, loc=-1, scale=2))}) < 4.5


def test_transformed_data_draws_from_the_seed():
    case = stan("transformed data { real t = normal_rng(0, 1); } generated quantities { real x = t; }")
    first, again, other = (job(case, seed=seed, iterations=1)[1]["x"][0, 0] for seed in (1, 1, 2))
    assert first == again != other


def test_no_chain_is_left_in_a_worthless_mode_beside_its_start():
    code = """parameters { real x; }
    model { target += log_sum_exp(normal_lpdf(x | -1, 0.05) - 40, normal_lpdf(x | 4, 0.05)); }"""
    result, draws = job(stan(code), iterations=500, chains=8)
    assert result.converged and worst_gap(draws, {"x": nodes(stats.norm(4, 0.05))}) < 4.5


def test_modes_are_visited_by_weight_unless_init_chooses_one():
    code = """parameters { real x; real<lower=0> s; }
    model { target += log_mix(0.3, normal_lpdf(x | -4, 0.2), normal_lpdf(x | 4, 0.3));
    s ~ exponential(1); }"""
    result, draws = job(stan(code), iterations=2000)
    left = (draws["x"] < 0).astype(float)
    assert "several_modes" in codes(result) and left.mean() == pytest.approx(0.3, abs=4.5 * mcse_mean(left))
    result, draws = job(stan(code), iterations=200, init={"x": -4})
    assert "other_mode" in codes(result) and (draws["x"] < 0).all()


def test_init_may_be_partial_and_move_the_bounds_of_the_rest():
    code = "parameters { real a; real<lower=a> b; simplex[3] p; vector<upper=0>[2] v; }"
    model, state = started(stan(code), {"a": 90, "p": [0.2, 0.3, 0.5], "v": [None, -3]})
    recorder = state.recorder(model.quantities(["a", "p", "v[2]", "b"]))
    recorder.refresh()
    *given, b = recorder.source[recorder.places]
    assert given == pytest.approx([90, 0.2, 0.3, 0.5, -3]) and 90 < b < 98


def test_init_serves_where_no_random_start_is_possible():
    case = stan('parameters { real x; } model { if (x < 100) reject("low"); x ~ normal(110, 1); }')
    draws = job(case, iterations=1000, init={"x": 101})[1]
    assert worst_gap(draws, {"x": nodes(stats.norm(110))}) < 4.5


def test_the_mode_leaves_out_the_jacobian_as_stan_does():
    code = """data { vector[6] y; }
    parameters { real m; real<lower=0, upper=10 * max(y)> s; } model { y ~ normal(m, s); }"""
    result, sd = run_job(stan(code, y=Y) | {"kind": "optimize"}), np.std(Y)
    assert result.estimate == pytest.approx({"m": np.mean(Y), "s": sd})
    assert result.standard_errors == pytest.approx({"m": sd / 6**0.5, "s": sd / 12**0.5}, rel=1e-5)

    code = "parameters { simplex[3] p; } model { {3, 7, 10} ~ multinomial(p); }"
    estimate = run_job(stan(code) | {"kind": "optimize"}).estimate
    assert estimate == pytest.approx({"p[1]": 0.15, "p[2]": 0.35, "p[3]": 0.5})


def test_a_failing_generated_quantity_spares_the_parameters_and_says_why():
    code = "parameters { real x; } model { x ~ normal(0, 1); } generated quantities { real<lower=-1> y = x; }"
    result, draws = job(stan(code), iterations=200)
    np.testing.assert_array_equal(draws["y"], np.where(draws["x"] < -1, np.nan, draws["x"]))
    (warning,) = (each for each in result.warnings if each.code == "quantities_failed")
    assert "must be greater than or equal to -1" in warning.message


def test_a_horseshoe_is_exact_and_does_not_diverge():
    case = stan(
        """parameters { real z; real<lower=0> own; } transformed parameters { real b = z * own; }
        model { z ~ std_normal(); own ~ cauchy(0, 1); 3 ~ normal(b, 1); }"""
    )
    own = np.exp(np.arange(-12, 12, 0.01))
    weights = own * stats.cauchy.pdf(own) * stats.norm.pdf(3, 0, np.hypot(1, own))
    result, draws = job(case, iterations=10_000)
    assert result.converged and not result.divergences
    assert worst_gap(draws, {"own": (own, weights / weights.sum())}) < 4.5
