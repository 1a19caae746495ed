import io
import re
import warnings

import arviz as az
import numpy as np
import pytest
from scipy import stats

from services.diagnostics import criteria as criteria_module
from services.diagnostics.criteria import LogLikelihoods, estimate
from services.diagnostics.mixing import ess_bulk
from tests.diagnostics.series import autoregressive


def normal_mean_terms(y):
    """Observation by chain by draw, for y ~ N(mu, 1) with a flat prior."""
    mu = y.mean() + autoregressive(1, 0.5) / np.sqrt(y.size)
    return stats.norm.logpdf(y[:, None, None], mu)


def estimated(terms):
    store = LogLikelihoods(io.BytesIO(), *terms.shape[:2])
    for part in np.array_split(terms, 3, axis=2):
        for chain in range(terms.shape[1]):
            store.append(chain, part[:, chain])
    return estimate(store, lambda share: None)


@pytest.mark.parametrize("outlier, codes", [(0, []), (25, ["high_pareto_k", "waic_unreliable"])])
def test_agrees_with_arviz(outlier, codes, monkeypatch):
    monkeypatch.setattr(criteria_module, "BLOCK_CELLS", 7000)
    terms = normal_mean_terms(np.r_[np.random.default_rng(0).normal(size=19), outlier])
    ours, cautions = estimated(terms)
    data = az.from_dict(log_likelihood={"y": terms.transpose(1, 2, 0)})
    with warnings.catch_warnings(action="ignore"):
        waic, loo = az.waic(data), az.loo(data, pointwise=True, reff=ess_bulk(terms.sum(axis=0)) / 4000)
    assert (ours.waic.elpd, ours.waic.se, ours.waic.p) == pytest.approx(
        (waic.elpd_waic, waic.se, waic.p_waic)
    )
    assert (ours.loo.elpd, ours.loo.se, ours.loo.p) == pytest.approx((loo.elpd_loo, loo.se, loo.p_loo))
    assert ours.loo.max_pareto_k == pytest.approx(float(loo.pareto_k.max()))
    assert [caution.code for caution in cautions] == codes
    assert all(re.search("observations? 20", caution.message) for caution in cautions)


def test_loo_agrees_with_really_leaving_each_one_out():
    y = np.random.default_rng(2).normal(size=30)
    exact = stats.norm.logpdf(y, (y.sum() - y) / 29, np.sqrt(1 + 1 / 29)).sum()
    assert estimated(normal_mean_terms(y))[0].loo.elpd == pytest.approx(exact, abs=0.15)


def test_dic_counts_the_one_parameter_of_a_normal_mean():
    y = np.random.default_rng(2).normal(size=30)
    dic = estimated(normal_mean_terms(y))[0].dic
    at_the_mean = -2 * stats.norm.logpdf(y, y.mean()).sum()  # the deviance is this plus a chi-squared(1)
    assert dic.deviance == pytest.approx(at_the_mean + 1, abs=4 * np.sqrt(2 / 2400))
    assert dic.p == pytest.approx(1, abs=4 * np.sqrt(14 / 2400))
    assert dic.dic == dic.deviance + dic.p


def test_a_term_that_never_varies_is_exact_and_raises_no_alarm():
    ours, cautions = estimated(np.full((2, 4, 100), -1.5))
    assert (ours.loo.elpd, ours.waic.elpd, ours.loo.p) == pytest.approx((-3, -3, 0))
    assert not cautions


def test_an_impossible_observation_gives_a_warning_and_no_criteria():
    terms = normal_mean_terms(np.zeros(3))
    terms[1, 2, 3] = -np.inf
    ours, (caution,) = estimated(terms)
    assert ours is None and caution.code == "criteria_undefined"
