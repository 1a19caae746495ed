import re

import numpy as np
import pytest
from scipy import stats

from services.diagnostics.summary import summarize
from tests.diagnostics.series import as_draws, autoregressive


def summary_of(distribution, correlation, count):
    normals = (autoregressive(seed, correlation) for seed in range(count))
    chains = (distribution.ppf(stats.norm.cdf(each / each.std())) for each in normals)
    return summarize(as_draws(**{f"x{place}": each for place, each in enumerate(chains)}))


@pytest.mark.parametrize("correlation", [0, 0.6])
@pytest.mark.parametrize(
    "distribution",
    [stats.norm(), stats.t(5), stats.lognorm(1), stats.gamma(0.1), stats.invgamma(4), stats.bernoulli(0.002)],
    ids=lambda each: each.dist.name,
)
def test_ordinary_posteriors_raise_no_alarm(distribution, correlation):
    assert "heavy_tail" not in [each.code for each in summary_of(distribution, correlation, 10).warnings]


@pytest.mark.parametrize(
    "distribution", [stats.cauchy(), stats.lognorm(30), stats.levy_l()], ids=lambda each: each.dist.name
)
def test_a_posterior_without_a_usable_mean_converges_with_a_warning(distribution):
    summary = summary_of(distribution, 0.2, 5)
    (warning,) = summary.warnings
    assert summary.converged and (warning.code, len(warning.parameters)) == ("heavy_tail", 5)
    assert "median" in warning.message


@pytest.mark.parametrize("unit", [1, -1e-200, 1e200])
def test_k_is_the_inverse_of_the_tail_index_in_any_unit(unit):
    draws = unit * np.random.default_rng(0).pareto(1 / 1.5, (4, 10_000))
    (warning,) = summarize(as_draws(x=draws)).warnings
    error = (1 + 1.5) / np.sqrt(3 * np.sqrt(draws.size))
    assert float(re.search(r"reaches (\d\.\d+)", warning.message)[1]) == pytest.approx(1.5, abs=3 * error)
