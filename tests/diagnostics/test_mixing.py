import arviz as az
import numpy as np
import pytest
from scipy import stats

from services.diagnostics.mixing import Chains, mcse_mean
from services.diagnostics.ranks import sort
from tests.diagnostics.series import autoregressive, summary_of

SHAPES = {
    "independent": lambda rng, **size: autoregressive(rng, 0, **size),
    "correlated": lambda rng, **size: autoregressive(rng, 0.8, **size),
    "sticky": lambda rng, **size: autoregressive(rng, 0.995, **size),
    "antithetic": lambda rng, **size: autoregressive(rng, -0.9, **size),
    "heavy-tailed": lambda rng, **size: autoregressive(rng, 0.5, **size) / autoregressive(rng, 0.5, **size),
    "tied": lambda rng, **size: np.round(1.5 * autoregressive(rng, 0.5, **size)),
    "rejecting": lambda rng, chains, length: np.repeat(autoregressive(rng, 0.5, chains, length), 3, 1)[
        :, :length
    ],
    "one chain wider": lambda rng, **size: (
        autoregressive(rng, 0, **size) * np.r_[3, np.ones(size["chains"] - 1)][:, None]
    ),
}


@pytest.mark.parametrize("chains, length", [(4, 1000), (3, 777), (2, 51), (8, 14)])
@pytest.mark.parametrize("shape", SHAPES)
def test_agrees_with_arviz(shape, chains, length):
    values = SHAPES[shape](np.random.default_rng(length), chains=chains, length=length)
    ours = Chains(values)
    assert ours.rhat == pytest.approx(az.rhat(values), abs=1e-9)
    assert ours.ess_bulk == pytest.approx(az.ess(values, method="bulk"), rel=1e-6)
    assert ours.ess_tail == pytest.approx(az.ess(values, method="tail"), rel=0.01)
    assert ours.mcse == pytest.approx(az.mcse(values).item(), rel=1e-6)


@pytest.mark.parametrize("chains, length", [(1, 1001), (3, 667), (1, 101)])
def test_a_tail_that_ends_on_a_draw_agrees_with_arviz(chains, length):
    for seed in range(10):
        values = autoregressive(seed, 0.99, chains, length)
        assert Chains(values).ess_tail == pytest.approx(az.ess(values, method="tail"), rel=1e-6)


@pytest.mark.parametrize("length", range(4, 12))
def test_the_shortest_chains_agree_with_arviz(length):
    for seed in range(10):
        values = autoregressive(seed, 0.3, 2, length)
        assert Chains(values).ess_bulk == pytest.approx(az.ess(values), rel=1e-6)


def test_binary_draws_agree_with_arviz():
    values = (autoregressive(1, 0.8) > 0.3).astype(float)
    ours = Chains(values)
    assert (ours.rhat, ours.ess_tail) == pytest.approx((az.rhat(values), az.ess(values, method="tail")))


def test_a_rare_sticky_state_is_not_given_a_perfect_tail_ess():
    ours = Chains((autoregressive(1, 0.95) < 2).astype(float))
    assert ours.ess_tail == ours.ess_bulk < 1000


@pytest.mark.parametrize("unit, offset", [(1e-20, 0), (1e-300, 0), (1e300, 0), (1e-3, 1e9)])
def test_no_diagnostic_depends_on_units(unit, offset):
    values = autoregressive(2, 0.6)
    plain, scaled = summary_of(values), summary_of(offset + unit * values)
    for field in ("ess_bulk", "ess_tail", "rhat", "geweke"):
        assert getattr(scaled, field) == pytest.approx(getattr(plain, field), rel=0.01), field
    assert (scaled.sd / unit, scaled.mcse / unit) == pytest.approx((plain.sd, plain.mcse), rel=1e-4)
    assert (np.array(scaled.hpd_region) - offset) / unit == pytest.approx(
        np.array(plain.hpd_region), abs=0.02
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: rng.standard_cauchy(5000),
        lambda rng: rng.integers(-3, 3, 5000) * 1.0,
        lambda rng: np.r_[1e9 + rng.normal(size=5000) * 1e-4, -1e300],
        lambda rng: np.array([0.0, -0.0, 5e-324, -1.7e308, 1.7e308]),
        lambda rng: np.ones(1),
    ],
)
def test_sorts_as_numpy_does(make):
    values = make(np.random.default_rng(0))
    ranked = sort(values)
    assert np.array_equal(ranked.values, np.sort(values))
    assert np.array_equal(values[ranked.order], ranked.values)
    assert np.array_equal(np.sort(ranked.order), np.arange(values.size))


@pytest.mark.parametrize("chains", [1, 4])
def test_geweke_is_standard_normal_for_settled_chains(chains):
    scores = [Chains(autoregressive(seed, 0.5, chains, 4000)).geweke for seed in range(300)]
    assert stats.kstest(scores, "norm").pvalue > 0.001


def test_geweke_sees_chains_that_drift_in_from_opposite_sides():
    drift = np.array([[1], [-1]]) * np.exp(-np.arange(1000) / 200)
    assert abs(Chains(autoregressive(0, 0, 2) + 2 * drift).geweke) > 5


def test_mcse_of_draws_that_cannot_be_diagnosed_is_nan():
    assert np.isnan(
        [mcse_mean(np.ones((2, 50))), mcse_mean(np.eye(3)), mcse_mean(np.full((1, 9), np.inf))]
    ).all()
