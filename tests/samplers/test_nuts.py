import math

import numpy as np
import pytest

from services.compiled.frames import Floats, Routine, Saved
from services.compiled.rng import Rng, normal, seeded
from services.compiled.vectors import dot
from services.diagnostics.mixing import ess_bulk, mcse_mean
from services.samplers.chain import Chain, Recorder
from services.samplers.matrices import multiply
from services.samplers.step import Clock, Step
from services.samplers.target import Target
from services.warmup.steering import HALVINGS, nuts_step


class Normal(Routine):
    """Centred at zero, and NaN wherever the first coordinate is past `wall`."""

    size: int
    minus_precision: Floats
    wall: float
    values: Saved[Floats]
    gradient: Floats

    def run(self):
        multiply(self.minus_precision, self.values, self.gradient, self.size)
        return dot(self.values, self.gradient, self.size) / 2 if self.values[0] < self.wall else math.nan


class SteepOnOneSide(Routine):
    """Half a standard normal below zero, joined to half of one that is 20 times as narrow."""

    values: Saved[Floats]
    gradient: Floats

    def run(self):
        self.gradient[0] = -self.values[0] * (400 if self.values[0] > 0 else 1)
        return self.values[0] * self.gradient[0] / 2


class SecondGivenFirst(Routine):
    rng: Rng
    values: Floats

    def run(self):
        self.values[1] = 0.8 * self.values[0] + 0.6 * normal(self.rng)
        return 0.0


def run(covariance, *, wall=math.inf, gibbs=False, iterations=3000, **options):
    size, draws, chains = len(covariance), [], []
    for seed in range(4):
        values, gradient = np.random.default_rng(seed).uniform(-2, 0, size), np.zeros(size)
        density = Normal(
            size=size, minus_precision=-np.linalg.inv(covariance), wall=wall, values=values, gradient=gradient
        )
        moved, clock, rng = slice(size - gibbs), Clock(burn_in=1000), seeded(np.random.SeedSequence(seed))
        bounds, nothing = np.full(size - gibbs, np.inf), Routine()
        target = Target(
            (),
            -bounds,
            bounds,
            values[moved],
            gradient[moved],
            density,
            density,
            nothing,
            nothing,
            exclusive=not gibbs,
        )
        steps = [
            nuts_step(target, rng, clock, **options),
            *[Step(SecondGivenFirst(rng=rng, values=values), "", [])] * gibbs,
        ]
        chains.append(Chain(clock, steps, Recorder(nothing, values, np.arange(size)), 1))
        draws.append(chains[-1].advance(1000 + iterations)[:, 1000:])
    return np.stack(draws, axis=1), chains


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4.5 * mcse_mean(values)


def random_covariance(size):
    root = np.random.default_rng(0).normal(size=(size, size))
    return root @ root.T


@pytest.mark.parametrize(
    ("covariance", "metric"),
    [
        (random_covariance(41), "dense"),
        (np.array([[1, 1 - 1e-10], [1 - 1e-10, 1]]), "dense"),
        (np.diag([1e-18, 1.0, 1e18]), "dense"),
        (np.diag(np.logspace(-9, 9, 120)), "diagonal"),
    ],
    ids=["correlated", "nearly singular", "mixed units", "many dimensions"],
)
def test_the_metric_makes_any_normal_easy(covariance, metric):
    draws, chains = run(covariance, iterations=1500)
    for white in np.tensordot(np.linalg.inv(np.linalg.cholesky(covariance)), draws, 1):
        assert_mean(white, 0)
        assert_mean(white**2, 1)
        assert ess_bulk(white) > white.size / 2
    for chain in chains:
        settings = chain.steps[0].settings()
        assert (settings["metric"], chain.clock.divergences) == (metric, 0)
        assert settings["mean_leapfrog_steps"] < 16


@pytest.mark.parametrize("max_depth", [2, 10])
def test_long_trajectories_are_exact_too(max_depth):
    draws, chains = run(
        np.array([[1, 0.95], [0.95, 1]]), metric="diagonal", max_depth=max_depth, iterations=30_000
    )
    assert_mean((draws[0] + draws[1]) ** 2, 3.9)
    assert_mean((draws[0] - draws[1]) ** 2, 0.1)
    assert (chains[0].steps[0].settings()["share_at_max_depth"] > 0) == (max_depth == 2)


def test_nan_is_a_wall_and_hitting_it_is_a_divergence():
    draws, chains = run(np.eye(2), wall=0.0)
    assert_mean(draws[0], -math.sqrt(2 / math.pi))
    assert all(0 < chain.clock.divergences < chain.clock.proposed == 3000 for chain in chains)


def test_a_divergence_that_halving_cannot_mend_is_counted_and_never_left_to_slices():
    _, chains = run(np.eye(2), wall=1.0, halvings=HALVINGS, may_give_way=True)
    for chain in chains:
        assert chain.clock.divergences > 10 and not chain.steps[0].discounted()
        assert chain.steps[0].settings()["share_left_to_slices"] == 0


def test_halved_steps_are_exact_where_a_whole_one_cannot_enter():
    """Without burn-in the first step stays, and it is far too long for the steep side."""

    def draws_and_chain(halvings):
        values, gradient, nothing = np.zeros(1), np.zeros(1), Routine()
        density, bounds = SteepOnOneSide(values=values, gradient=gradient), np.full(1, np.inf)
        values[0], clock = -1.0, Clock(burn_in=0)
        target = Target((), -bounds, bounds, values, gradient, density, density, nothing, nothing)
        step = nuts_step(target, seeded(np.random.SeedSequence(0)), clock, halvings=halvings)
        chain = Chain(clock, [step], Recorder(nothing, values, np.arange(1)), 1)
        return chain.advance(400_000), chain

    assert draws_and_chain(0)[1].clock.divergences > 1000
    draws, chain = draws_and_chain(HALVINGS)
    settings = chain.steps[0].settings()
    assert (
        not chain.clock.divergences and settings["share_halved"] > settings["share_ended_by_halving"] > 0.05
    )
    assert_mean(1.0 * (draws > 0), 1 / 21)
    assert_mean(draws, math.sqrt(2 / math.pi) * (1 / 20 - 1))
    assert_mean(np.where(draws > 0, 400, 1) * draws**2, 1)


@pytest.mark.parametrize(("gap", "share"), [(0.2, 0), (1e-5, 1)])
def test_it_gives_way_to_slices_only_where_it_crawls(gap, share):
    covariance = np.array([[1, 1 - gap], [1 - gap, 1]])
    draws, chains = run(covariance, metric="diagonal", halvings=HALVINGS, may_give_way=True)
    assert {chain.steps[0].settings()["share_left_to_slices"] for chain in chains} == {share}
    assert_mean((draws[0] - draws[1]) ** 2, 2 * gap)


def test_inside_a_gibbs_sweep():
    draws, _ = run(np.array([[1, 0.8], [0.8, 1]]), gibbs=True, iterations=20_000)
    assert_mean(draws[0] ** 2, 1)
    assert_mean(draws[0] * draws[1], 0.8)


@pytest.mark.parametrize("wanted", [0.7, 0.95])
def test_the_step_size_reaches_its_target_acceptance(wanted):
    _, chains = run(np.eye(8), target_acceptance=wanted)
    assert np.mean([chain.clock.accepted / chain.clock.proposed for chain in chains]) == pytest.approx(
        wanted, abs=0.04
    )
