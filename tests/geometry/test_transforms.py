"""Each transform's inverse, Jacobian and gradient, against dense algebra on its forward map."""

import numpy as np
import pytest
from scipy import stats

from services.bugs.sampling.continuous.effects import StandardizedTarget, independent_layers
from services.bugs.sampling.latent.blocks import blocks_of
from services.geometry.effects import standardized
from services.geometry.laplace import Fitter
from services.geometry.low_rank import evened
from services.geometry.transform import through
from services.samplers.climb import tabulate
from services.samplers.step import Clock
from services.stan.hierarchy import prior_of
from tests.bugs.programs import model, spec
from tests.geometry.programs import BUGS, STAN, data
from tests.models.running import bound, started

STEP, NONE_IDLE = 1e-5, np.empty(0)
pytestmark = pytest.mark.filterwarnings("ignore:divide by zero:RuntimeWarning")


def assert_exact(outer, plain, seed, idle=NONE_IDLE):
    """`plain` reads the same chain in its own coordinates. `idle` are standard normals that it lacks."""
    outer.pull()
    position = outer.position + np.random.default_rng(seed).normal(0, 0.2, outer.dimension)

    def image(point):
        outer.position[:] = point
        outer.push()
        plain.pull()
        return np.append(plain.position, idle)

    def excess(point):
        """Of the outer density, over the plain one and the log Jacobian."""
        jacobian = [(image(point + step) - image(point - step)) / (2 * STEP) for step in steps]
        values, rest = np.split(image(point), [plain.dimension])
        return (
            tabulate(outer, point[None])[0][0]
            - tabulate(plain, values[None])[0][0]
            + rest @ rest / 2
            - np.linalg.slogdet(jacobian)[1]
        )

    steps, start = STEP * np.eye(len(position)), outer.position.copy()
    assert excess(position) == pytest.approx(excess(start), abs=1e-5)
    differences = (tabulate(outer, position + steps)[0] - tabulate(outer, position - steps)[0]) / (2 * STEP)
    np.testing.assert_allclose(tabulate(outer, position[None], True)[1][0], differences, rtol=1e-4, atol=1e-4)
    image(position)
    outer.position[:] = 0
    outer.pull()
    np.testing.assert_allclose(outer.position, position, atol=1e-8)


def fitted(body, seed):
    built = model(body, **data(seed))
    state, posterior = (
        built.start(np.random.SeedSequence(seed), Clock(burn_in=0), {}),
        built.plan.posterior(summed=True),
    )
    (block,) = blocks_of(posterior)
    fitter = Fitter(block.factor(state.frame), state.rng)
    with np.errstate(all="ignore"):
        fitter.fit()
    return fitter, state


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", BUGS)
def test_the_sparse_factor_of_a_bugs_program(name, seed):
    fitter, state = fitted(BUGS[name], seed)
    assert fitter.count <= 5 and 0.6 < fitter.misfit(fitter.laplace.centre) < 1.4
    assert_exact(fitter.factor.target, state.marginal_target(), seed, fitter.factor.idle)


@pytest.mark.parametrize(
    "name", sorted(BUGS.keys() - {"item response", "hidden states", "correlated slopes"})
)
def test_the_stand_in_of_a_concave_density_is_its_own_curvature(name):
    fitter, _ = fitted(BUGS[name], 0)
    target, count = fitter.factor.target, fitter.count
    points = np.hstack(
        [
            np.tile(fitter.laplace.centre, (target.dimension - count, 1)),
            STEP * np.eye(target.dimension - count),
        ]
    )
    if gauge := fitter.factor.levels.gauge:
        for _ in range(5):
            fitter.height_at(fitter.laplace.centre, 0.0)
            fitter.factor.weights = gauge().measure(fitter.factor.levels.target.position[None].copy())
    gradients = tabulate(target, points, True)[1][:, count:]
    np.testing.assert_allclose(-gradients / STEP, np.eye(len(points)), atol=0.02)


def test_a_normal_likelihood_has_its_effects_integrated_out():
    (fitter, _), given = fitted(BUGS["normal"], 0), data(0)
    g, h, x = (np.array(given[name]) for name in "ghx")
    names = fitter.factor.levels.target.names
    assert not fitter.factor.levels.gauge and {"s", "tau"} <= set(names)
    gaps, random = [], np.random.default_rng(0)
    for _ in range(4):
        standard, logs = random.normal(size=fitter.factor.hierarchy.pattern.size), random.normal(size=3)
        tau, first, second = np.exp(logs)
        covariance = 4 + 4 * np.outer(x, x) + first**2 * (g == g[:, None]) + second**2 * (h == h[:, None])
        exact = stats.multivariate_normal.logpdf(given["y"], cov=covariance + np.eye(len(x)) / tau)
        exact += logs.sum() + logs[0] - 2 * tau - first - second - standard @ standard / 2
        gaps.append(fitter.height_at(logs, standard) - exact)
    assert np.ptp(gaps) < 1e-6


def stan_state(code, seed):
    given = {name: value for name, value in data(seed).items() if f" {name};" in code}
    built, state = started({"model": {"name": "stan", "code": code}, "data": given}, seed=seed)
    return built, state


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("name", "multiplied", "powers"),
    [
        ("non-centred", 34, [-2, -2]),
        ("correlated", 24 * 6, []),
        ("dependent", 0, [1, 0]),
        ("sum to zero", 48, [-2, -2]),
        ("soft sum", 24, [-2]),
        ("centred", 0, [-2, -1, 0]),
    ],
)
def test_the_sparse_factor_of_a_stan_program(name, multiplied, powers, seed):
    built, state = stan_state(STAN[name], seed)
    probed = built.posterior.probed(state.relaxed_target())
    fitter = Fitter(probed.factor(state.relaxed_target()), state.rng)
    with np.errstate(all="ignore"):
        fitter.fit()
    assert probed.centring.powers.any(axis=1).sum() == multiplied
    assert [each.power for each in probed.weightings] == powers
    assert 0.8 < fitter.misfit(fitter.laplace.centre) < 1.2
    assert "sum" not in name or len(probed.hierarchy.pattern.keys) < 8 * probed.hierarchy.pattern.size
    assert_exact(fitter.factor.target, state.target(), seed, fitter.factor.idle)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("law", ["dnorm(b, pow(s, -2))", "dt(b, pow(s, -2), 2)", "dlogis(b, 1 / s)"])
def test_independent_effects_in_bugs(law, seed):
    body = f"for (j in 1:J) {{ u[j] ~ {law}  count[j] ~ dpois(exp(u[j])) }}  b ~ dnorm(0, 1)  s ~ dexp(1)"
    built, _ = bound(spec(body, data(seed)))
    state, posterior = built.start(np.random.SeedSequence(seed), Clock(burn_in=0), {}), built.plan.posterior()
    layers = independent_layers(posterior, posterior.free)
    assert len(layers) == 1
    assert_exact(
        StandardizedTarget(posterior, posterior.free, layers).bind(state.frame)[0], state.target(), seed
    )


@pytest.mark.parametrize("seed", range(2))
def test_independent_effects_in_stan(seed):
    built, state = stan_state(STAN["centred"], seed)
    (effects,), target = built.posterior.effects, state.target()
    transform = standardized(target, prior_of(effects, target), state.rng, state.clock)
    assert_exact(through(target, transform), state.target(), seed)


@pytest.mark.parametrize("seed", range(2))
def test_low_rank(seed):
    _, state = stan_state(STAN["non-centred"], seed)
    target, random, clock = state.target(), np.random.default_rng(seed), Clock(burn_in=400)
    transform, rank = evened(target, random.permutation(target.dimension), clock)
    for clock.iteration in range(100):
        target.position[:] = random.normal(0, 0.1, target.dimension) + random.normal(0, 0.3)
        target.push()
        transform.learn[0]()
    assert rank() > 0
    assert_exact(through(target, transform), state.target(), seed)


def test_a_series_whose_reach_depends_on_its_memory_has_no_pattern():
    code = """data { int N; vector[N] y; }
        parameters { real<lower=0, upper=1> memory; real<lower=0> s; vector[N] z; }
        model { vector[N] h = s * z; for (t in 2:N) h[t] += memory * h[t - 1];
          z ~ std_normal(); s ~ exponential(1); y ~ normal(h, 1); }"""
    built, state = stan_state(code, 0)
    assert built.posterior.probed(state.relaxed_target()) is None
