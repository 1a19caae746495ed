from itertools import product

import numpy as np
import pytest
from scipy.stats import binom

from services.diagnostics.uniformity import UniformityTest


def test_p_values_are_those_of_every_possible_sample():
    count, largest = 6, 3
    samples = np.array(list(product(range(largest + 1), repeat=count)))
    at_most = (samples[:, :, None] <= np.arange(largest)).sum(axis=1)
    law = binom(count, np.arange(1, largest + 1) / (largest + 1))
    statistics = np.minimum(law.cdf(at_most), law.sf(at_most - 1)).min(axis=1).round(12)
    test = UniformityTest(count, largest)
    for statistic, place in zip(*np.unique(statistics, return_index=True), strict=True):
        assert test.p_value(samples[place]) == pytest.approx((statistics <= statistic).mean())


@pytest.mark.parametrize(("count", "largest"), [(30, 100), (200, 40)])
def test_uniform_ranks_leave_the_band_as_often_as_the_level_says(count, largest):
    test, samples = (
        UniformityTest(count, largest),
        np.random.default_rng(0).integers(largest + 1, size=(4000, count)),
    )
    lower, upper = test.band(0.1)
    shares = np.array([np.bincount(each, minlength=largest + 1).cumsum() for each in samples]) / count
    leaves = ((shares < lower) | (shares > upper)).any(axis=1)
    assert leaves.mean() == pytest.approx(0.1, abs=4 * np.sqrt(0.1 * 0.9 / len(samples)))
    assert [test.p_value(each) <= 0.1 for each in samples[:200]] == leaves[:200].tolist()


def test_the_worst_ranks_have_the_chance_of_either_extreme():
    assert UniformityTest(50, 9).p_value(np.zeros(50, int)) == pytest.approx(2e-50, rel=1e-6, abs=0)
    assert UniformityTest(5000, 100).p_value(np.zeros(5000, int)) < 1e-30
