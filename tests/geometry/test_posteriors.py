"""Chains on sparse factors, against quadrature and against plain NUTS."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.calibration_programs import PROGRAMS
from services.bugs.sampling.latent import blocks
from services.compiled.frames import Floats, Routine, in_turn
from services.diagnostics.mixing import mcse_mean
from services.inference.chains import build_chain
from services.warmup import stages
from services.warmup.latent import retuning, sweep
from tests.bugs.programs import assert_mean, posterior, spec
from tests.bugs.quadrature import expectation, grid
from tests.geometry.programs import BUGS, STAN, data
from tests.models.running import bound, run_job, sample

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)
SUCCESSES = [0, 0, 1, 3, 3, 2, 0, 3, 1, 3, 3, 0]
PRIORS = "m ~ dnorm(0, 0.25)  s ~ dexp(0.7)"
SPELLINGS = {
    "centred": "u[j] ~ dnorm(0, pow(s, -2))  logit(p[j]) <- m + u[j]",
    "hierarchically centred": "u[j] ~ dnorm(m, 1 / (s * s))  p[j] <- ilogit(u[j])",
    "non-centred": "u[j] ~ dnorm(0, 1)  p[j] <- 1 / (1 + exp(-m - s * u[j]))",
    "odds": "u[j] ~ dlnorm(m, pow(s, -2))  p[j] <- u[j] / (1 + u[j])",
}


def assert_binomial_effects(draws, successes, trials):
    m, root = grid((-9, 9), (0, 4))  # in the root of s, so that the cells are fine near zero
    m, root = m[:, ::2], root[:, ::2] + 0.005
    s = root**2
    chances = special.expit(m[..., None] + s[..., None] * NODES)
    log_density = -(m**2) / 8 - 0.7 * s + np.log(root)
    for count, times in zip(*np.unique(successes, return_counts=True), strict=True):
        log_density += times * np.log(chances**count * (1 - chances) ** (trials - count) @ WEIGHTS)
    assert_mean(draws["m"], expectation(m, log_density))
    assert_mean(draws["s"], expectation(s, log_density))
    assert_mean(np.exp(-3 * draws["s"]), expectation(np.exp(-3 * s), log_density))


def binomial_effects(spelling, successes, trials):
    body = f"for (j in 1:{len(successes)}) {{ {SPELLINGS[spelling]}  y[j] ~ dbin(p[j], {trials}) }} {PRIORS}"
    return spec(body, {"y": successes}, monitor=["m", "s"], iterations=4000)


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(
    ("successes", "trials"), [(SUCCESSES, 3), ([9, 10, 11, 10] * 3, 20)], ids=["weak", "near zero"]
)
def test_every_spelling(spelling, successes, trials):
    draws, chains = sample(binomial_effects(spelling, successes, trials))
    assert [step.method for step in chains[0].steps] == ["latent_gaussian"]
    assert_binomial_effects(draws, successes, trials)


def test_three_groups():
    draws, chains = sample(binomial_effects("centred", [2, 9, 5], 12))
    assert chains[0].steps[0].method == "latent_gaussian"
    assert_binomial_effects(draws, [2, 9, 5], 12)


def only(monkeypatch, move):
    """Leaves one way for the hyperparameters to move."""

    def choose(self, draws, may_join):
        sweep = self._sweep
        sweep.period, sweep.leaps, sweep.leap.recoil = 1 if move == "nuts" else 10**9, move == "leaps", 0.3
        sweep.rotation.joint = move == "joint rotations"

    monkeypatch.setattr(retuning.Retuning, "_choose_moves", choose)


MOVES = pytest.mark.parametrize("move", ["leaps", "joint rotations", "nuts"])


@MOVES
def test_each_move_alone(monkeypatch, move):
    only(monkeypatch, move)
    assert_binomial_effects(sample(binomial_effects("centred", SUCCESSES, 3))[0], SUCCESSES, 3)


@MOVES
def test_each_move_is_calibrated_and_is_not_without_its_jacobian(monkeypatch, move):
    _, code, given, _ = PROGRAMS["Poisson effects"]
    lengths = {"chains": 1, "burn_in": 300, "iterations": 300, "replications": 60}
    job = spec(code, given, kind="calibrate", seed=1, **lengths)
    only(monkeypatch, move)
    result = run_job(job)
    assert result.calibrated and result.methods == {"latent_gaussian": 60}
    step = sweep._block_step

    def tilted(factor, *others):
        """It leaves the factor 1 - s / 2 out of the Jacobian of s, which is the first coordinate."""
        target = factor.target
        tilt = Tilt(position=target.position)
        factor.target = replace(
            target,
            density=in_turn(target.density, tilt),
            density_and_gradient=in_turn(target.density_and_gradient, tilt),
        )
        return step(factor, *others)

    monkeypatch.setattr(sweep, "_block_step", tilted)
    monkeypatch.setattr(sweep, "MAX_DEPTH", 4)
    assert not run_job(job).calibrated


class Tilt(Routine):
    position: Floats

    def run(self):
        return math.log1p(math.exp(self.position[0]))


def assert_agree(ours, theirs):
    for name, values in ours.items():
        error = np.hypot(mcse_mean(values), mcse_mean(theirs[name]))
        assert error < 0.1 * values.std() and abs(values.mean() - theirs[name].mean()) < 4 * error, name


def normal_posterior(given):
    """The means of the two scales and the precision, by quadrature over a dense marginal likelihood."""
    g, h, x, y = (np.array(given[name]) for name in "ghxy")
    rows = np.column_stack([np.ones(len(x)), x, g[:, None] == np.unique(g), h[:, None] == np.unique(h)])
    logs = np.stack(
        np.meshgrid(np.linspace(-1.5, 0.9, 25), np.linspace(-4, 1, 40), np.linspace(-0.6, 0.6, 17)), -1
    )
    first, second, tau = np.exp(logs.reshape(-1, 3)).T
    priors = np.repeat(
        np.c_[np.full(len(tau), 0.25), first**-2, second**-2], [2, given["J"], given["K"]], axis=1
    )
    precisions = tau[:, None, None] * (rows.T @ rows) + priors[:, None] * np.eye(rows.shape[1])
    shifts = tau[:, None] * (y @ rows)
    fit = (shifts * np.linalg.solve(precisions, shifts[..., None])[..., 0]).sum(axis=1) - tau * (y @ y)
    log_density = (
        fit + len(y) * np.log(tau) + np.log(priors).sum(axis=1) - np.linalg.slogdet(precisions)[1]
    ) / 2
    log_density += np.log(first * second * tau**2) - first - second - 2 * tau
    return {
        name: expectation(each, log_density)
        for name, each in [("s[1]", first), ("s[2]", second), ("tau", tau)]
    }


@pytest.mark.parametrize("is_split", [False, True])
def test_crossed_effects_whole_and_in_turn(monkeypatch, is_split):
    if is_split:
        monkeypatch.setattr(blocks, "ALWAYS_CHEAP", 900)
        monkeypatch.setattr(blocks, "SPLIT_ABOVE", 0)
    draws, chains = sample(spec(BUGS["normal"], data(1), monitor=["s", "tau"], iterations=2000))
    assert chains[0].steps[0].settings().get("blocks", 1) == 1 + is_split
    for name, mean in normal_posterior(data(1)).items():
        assert_mean(draws[name], mean)


@pytest.mark.parametrize("name", ["non-centred", "series", "censored", "correlated slopes", "rates"])
def test_against_plain_nuts(name):
    settings = {"monitor": ["s[1]"], "iterations": 1500}
    ours, methods = posterior(BUGS[name], data(2, count=480), **settings)
    assert "latent_gaussian" in methods
    assert_agree(ours, posterior(BUGS[name], data(2, count=480), proposal="nuts", **settings)[0])


@pytest.mark.parametrize("name", STAN)
def test_stan_against_plain_nuts(name):
    given = {key: value for key, value in data(2).items() if f" {key};" in STAN[name]}
    job = {
        "model": {"name": "stan", "code": STAN[name]},
        "data": given,
        "monitor": ["b", "s"],
        "iterations": 1500,
    }
    draws, chains = sample(job)
    assert chains[0].steps[0].method == "latent_gaussian"
    assert_agree(draws, sample(job, proposal="nuts")[0])


FIELDS = {
    "bugs": """model { for (j in 1:J) { y[j] ~ dnorm(u[j], 4) }
        u[1:J] ~ car.normal(adj, ones, num, pow(s, -2))  s ~ dexp(1) }""",
    "stan": """data { int J; vector[J] y; } parameters { sum_to_zero_vector[J] z; real<lower=0> s; }
        transformed parameters { vector[J] u = s * z; }
        model { y ~ normal(u, 0.5); target += -dot_self(z[2:] - z[:J - 1]) / 2; s ~ exponential(1); }""",
}


@pytest.mark.parametrize("language", FIELDS)
def test_a_field_that_sums_to_zero_against_data_that_do_not(language):
    size, random = 40, np.random.default_rng(0)
    y, links = 1 + random.normal(0, 0.3, size).cumsum(), np.diff(np.eye(size), axis=0)
    given = {"J": size, "y": y.tolist()}
    if language == "bugs":
        given |= {name: data(0, groups=size)[name] for name in ("adj", "ones", "num")}
    job = {"model": {"name": language, "code": FIELDS[language]}, "data": given, "monitor": ["s", "u"]}
    draws, chains = sample(job, iterations=2000)
    assert chains[0].steps[0].settings()["factor_entries"] < 3 * size
    bends, axes = (each[..., 1:] for each in np.linalg.eigh(links.T @ links))
    (s,) = grid((0, 2))
    priors = s[:, None] ** 2 / bends
    log_density = stats.norm.logpdf(y @ axes, 0, np.sqrt(priors + 0.25)).sum(axis=1) - s
    assert_mean(draws["s"], expectation(s, log_density))
    assert_mean(draws["u[1]"], expectation(priors / (priors + 0.25) * (y @ axes) @ axes[0], log_density))
    assert abs(sum(draws[f"u[{j + 1}]"] for j in range(size))).max() < 1e-9


def test_a_long_non_centred_walk_is_probed_and_agrees_with_the_centred_one():
    random = np.random.default_rng(0)
    given = {"y": random.poisson(np.exp(2 + random.normal(0, 0.1, 130).cumsum())).tolist()}
    rest = "for (t in 1:130) { y[t] ~ dpois(exp(m + x[t])) }  m ~ dnorm(0, 0.1)  s ~ dexp(1)"
    walks = (
        "x[1] ~ dnorm(0, 1 / s^2)  for (t in 2:130) { x[t] ~ dnorm(x[t - 1], 1 / s^2) }",
        "x[1] <- s * z[1]  for (t in 2:130) { x[t] <- x[t - 1] + s * z[t] }"
        "for (t in 1:130) { z[t] ~ dnorm(0, 1) }",
    )
    runs = [posterior(f"{walk}  {rest}", given, monitor=["m", "s"], iterations=1000) for walk in walks]
    assert runs[0][1] == runs[1][1] == {"latent_gaussian"}
    assert_agree(runs[0][0], runs[1][0])


def test_counts_in_one_table_have_their_cross_curvature_measured():
    body = """for (k in 1:20) { u[k] ~ dnorm(0, 1 / s^2)  w[k] <- exp(u[k]) }
        y ~ dmulti(w / sum(w), 4000)  s ~ dexp(1)  level <- mean(u) / s"""
    random = np.random.default_rng(0)
    given = {"y": random.multinomial(4000, random.dirichlet(np.full(20, 3))).tolist()}
    draws, methods = posterior(body, given, monitor=["level"], iterations=1000)
    assert methods == {"latent_gaussian"}
    assert_mean(draws["level"] ** 2, 1 / 20)  # the data say nothing of it


def test_the_evidence_of_a_hierarchy():
    y = np.array([1.2, -0.4, 2.9, 0.3, 1.8, -1.5])
    body = """for (j in 1:6) { u[j] ~ dnorm(m, 1 / s^2)  y[j] ~ dnorm(u[j], 1) }
        m ~ dnorm(0, 0.25)  s ~ dunif(0, 3)"""
    (s,) = grid((0, 3))
    exact = np.log(
        np.mean([stats.multivariate_normal.pdf(y, cov=4 + (1 + each**2) * np.eye(6)) for each in s])
    )
    job = {"kind": "evidence", "candidates": [spec(body, {"y": y.tolist()})], "seed": 1, "iterations": 1000}
    (found,) = run_job(job).candidates
    assert found.mcse < 0.05 and abs(found.log_evidence - exact) < 4 * found.mcse


def test_a_plain_regression_keeps_its_exact_draws():
    body = """for (i in 1:N) { y[i] ~ dnorm(inprod(X[i, ], b), tau) }
        for (k in 1:2) { b[k] ~ dnorm(0, 1) }  tau ~ dexp(1)"""
    assert posterior(body, data(0), iterations=10)[1] == {"conjugate_normal", "conjugate_gamma"}


def test_scales_that_rounding_would_hide_are_left_to_other_coordinates():
    body = """for (j in 1:10) { u[j] ~ dnorm(m, pow(s, -2))  y[j] ~ dnorm(u[j], 1) }
        m ~ dnorm(3, 1)  s ~ dgamma(0.05, 0.05)  log.s <- log(s)"""
    y = np.array([3.3, 2.1, 2.4, 4.2, 3.0] * 2)
    draws, methods = posterior(body, {"y": y.tolist()}, monitor=["log.s"])
    log_s = np.linspace(-400, 4, 8081)
    variances = np.exp(2 * log_s) + 1
    log_density = 0.05 * (log_s - np.exp(log_s)) - 4.5 * np.log(variances) - 5 * y.var() / variances
    log_density += stats.norm.logpdf(y.mean(), 3, np.sqrt(1 + variances / 10))
    assert "latent_gaussian" not in methods
    assert_mean(draws["log.s"], expectation(log_s, log_density))


@pytest.mark.parametrize("name", ["crossed", "normal", "item response", "hidden states", "field"])
def test_a_chain_resumes_exactly_from_any_checkpoint(name, monkeypatch):
    monkeypatch.setattr(stages, "race", lambda entrants, *_: entrants[0])  # so that states are summed out
    model, prepared = bound(spec(BUGS[name], data(0), monitor=["s"], burn_in=300))
    whole, chain, pieces = (*(build_chain(model, prepared, 0)[0] for _ in range(2)), [])
    assert chain.steps[0].method == "latent_gaussian"
    for length in (1, 17, 30, 27, 120, 104, 1, 50):
        pieces.append(chain.advance(length))
        checkpoint, chain = chain.save(), build_chain(model, prepared, 0)[0]
        chain.restore(checkpoint)
    np.testing.assert_array_equal(np.hstack(pieces), whole.advance(350))


def test_many_coefficients_with_no_hyperparameters():
    random = np.random.default_rng(0)
    x = random.normal(size=(300, 36)) + 1
    given = {"X": x.tolist(), "y": random.poisson(np.exp(x @ random.normal(0, 0.1, 36))).tolist()}
    body = "for (i in 1:300) { y[i] ~ dpois(exp(inprod(X[i, ], b))) }  for (k in 1:36) { b[k] ~ dnorm(0, 1) }"
    ours, methods = posterior(body, given, monitor=["b[1:3]"], iterations=1000)
    assert methods == {"latent_gaussian"}
    assert_agree(ours, posterior(body, given, monitor=["b[1:3]"], iterations=1000, proposal="nuts")[0])


def test_states_below_an_effect_each_are_summed_out_and_left_to_nuts():
    random = np.random.default_rng(0)
    seen = random.binomial(6, special.expit(random.normal(-1, 1, 400))) * (np.arange(400) < 200)
    body = """for (i in 1:400) { z[i] ~ dbern(share)  e[i] ~ dnorm(m, 1 / s^2)
            y[i] ~ dbin(z[i] * ilogit(e[i]), 6) }
        share ~ dunif(0, 1)  m ~ dnorm(0, 0.5)  s ~ dexp(1)"""
    methods = posterior(body, {"y": seen.tolist()}, monitor=["s"], chains=1, burn_in=0, iterations=1)[1]
    assert methods == {"conjugate_normal", "nuts", "summed_out"}


def test_a_likelihood_shape_with_a_lognormal_prior_agrees_with_nuts():
    random = np.random.default_rng(0)
    group = np.arange(300) % 30
    cost = random.gamma(2.5, np.exp(3 + random.normal(0, 0.3, 30)[group]) / 2.5)
    body = """for (i in 1:300) { y[i] ~ dgamma(shape, shape / exp(m + u[g[i]])) }
        for (j in 1:30) { u[j] ~ dnorm(0, 1 / s^2) }
        m ~ dnorm(0, 0.01)  s ~ dexp(1)  shape ~ dlnorm(0, 0.25)"""
    given, monitor = {"y": cost.tolist(), "g": (group + 1).tolist()}, ["shape", "m", "s"]
    ours, methods = posterior(body, given, monitor=monitor, iterations=1000)
    assert "latent_gaussian" in methods
    assert_agree(ours, posterior(body, given, monitor=monitor, iterations=1000, proposal="nuts")[0])
