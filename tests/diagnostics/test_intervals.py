import arviz as az
import numpy as np
import pytest
from scipy import stats

from tests.diagnostics.series import autoregressive, summary_of

SIZE = (4, 5000)


def mixture(seed, means, weights, sds=1):
    rng = np.random.default_rng(seed)
    component = rng.choice(len(means), SIZE, p=weights)
    return rng.normal(np.array(means)[component], np.broadcast_to(sds, len(means))[component])


def exact_region(means, weights, sds, probability):
    grid = np.linspace(min(means) - 10, max(means) + 10, 400_001)
    density = stats.norm.pdf(grid[:, None], means, sds) @ weights
    descending = np.sort(density)[::-1]
    level = descending[np.searchsorted(np.cumsum(descending), probability * density.sum())]
    return grid[np.flatnonzero(np.diff(density >= level))].reshape(-1, 2)


def test_moments_and_intervals_agree_with_numpy_and_arviz():
    values = np.exp(autoregressive(0, 0.5, 3, 333))
    ours = summary_of(values, interval=0.9)
    assert (ours.mean, ours.sd) == pytest.approx((values.mean(), values.std(ddof=1)))
    assert (ours.min, ours.q25, ours.median, ours.q75, ours.max) == pytest.approx(
        np.quantile(values, np.linspace(0, 1, 5))
    )
    assert ours.equal_tailed == pytest.approx(np.quantile(values, [0.05, 0.95]))
    assert ours.hpd == tuple(az.hdi(values.ravel(), 0.9))
    assert ours.naive_se == pytest.approx(values.std(ddof=1) / np.sqrt(999))


@pytest.mark.parametrize("probability", [0.8, 0.95])
@pytest.mark.parametrize(
    "means, weights, sds",
    [
        ([0, 300], [0.5, 0.5], 1),
        ([-3, 3], [0.5, 0.5], 1),
        ([0, 10, 30], [0.3, 0.4, 0.3], 1),
        ([0, 20], [0.3, 0.7], [0.01, 1]),
    ],
)
def test_a_region_has_a_piece_for_each_mode(means, weights, sds, probability):
    values = mixture(1, means, weights, sds)
    ours = summary_of(values, interval=probability)
    assert np.array(ours.hpd_region) == pytest.approx(exact_region(means, weights, sds, probability), abs=0.2)
    covered = sum(((values >= low) & (values <= high)).mean() for low, high in ours.hpd_region)
    assert covered == pytest.approx(probability, abs=0.003)
    assert not ours.symmetric


@pytest.mark.parametrize("phi, length", [(0, 100), (0, 5000), (0.9, 2000)])
@pytest.mark.parametrize("law", [stats.norm, stats.uniform, stats.expon, stats.cauchy, stats.lognorm(2)])
def test_noise_does_not_break_one_mode_into_pieces(law, phi, length):
    for seed in range(10):
        ours = summary_of(law.ppf(stats.norm.cdf(autoregressive(seed, phi, 4, length))))
        assert ours.hpd_region == [ours.hpd]


@pytest.mark.parametrize(
    "law, symmetric",
    [
        (stats.norm, True),
        (stats.t(3), True),
        (stats.gamma(130), True),
        (stats.gamma(16), False),
        (stats.expon, False),
    ],
)
def test_a_symmetric_interval_suits_only_what_is_not_skewed(law, symmetric):
    assert summary_of(law.rvs(size=(4, 10_000), random_state=1)).symmetric is symmetric


def test_discrete_values_have_probabilities_and_a_region_in_runs():
    values = np.random.default_rng(0).permutation(np.repeat([-1, 0, 1, 2, 7], [100, 400, 300, 10, 190]))
    ours = summary_of(values.reshape(2, -1), discrete=True)
    assert ours.probabilities == {"-1": 0.1, "0": 0.4, "1": 0.3, "2": 0.01, "7": 0.19}
    assert ours.hpd_region == [(-1, 1), (7, 7)]
    assert "probabilities" not in summary_of(values.reshape(2, -1)).model_dump()
