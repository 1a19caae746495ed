import numpy as np
from scipy import stats

from services.compiled.rng import seeded
from services.models.nested_routines import Noise
from services.models.noise import padded


def sweeps(count, length):
    routine = Noise(rng=seeded(np.random.SeedSequence(1)), count=length, noise=np.zeros(length))
    return np.array([(routine(), routine.noise.copy())[1] for _ in range(count)])


def test_noise_is_standard_normal_into_its_tails():
    values = sweeps(500, padded(4000)).ravel()
    assert stats.kstest(values, "norm").pvalue > 0.001
    for tail in (values > 3.5, values < -3.5):
        assert stats.binomtest(int(tail.sum()), values.size, stats.norm.sf(3.5)).pvalue > 0.001


def test_noise_is_independent_within_and_between_sweeps():
    values = sweeps(20_000, padded(3))
    together = np.hstack([values[1:], values[:-1]])
    correlations = np.corrcoef(np.hstack([together, together**2]).T)
    assert np.abs(correlations - np.eye(len(correlations))).max() < 4.5 / np.sqrt(len(together))
