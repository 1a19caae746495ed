"""The figures that build a job's model, against closed forms."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from app.pages.sampling import best_proposals
from schemas.sampling import SampleSpec
from schemas.settings import Limits
from services.draws import ArrayDraws, Draws, Quantity
from services.plots import catalog
from services.plots.comparison import _beginning
from services.plots.painter import compose
from services.plots.source import Source
from tests.diagnostics.series import as_draws

NOISE = np.random.default_rng(0).normal(size=(3, 4, 2000))
X = np.random.default_rng(1).uniform(0, 10, (2, 40))
LINE = """model {
  for (i in 1:40) { y[i] ~ dnorm(a + b * x[i] + 0 * w[i], 4) }
  a ~ dnorm(1, 0.25)
  b ~ dflat()
  s <- exp(a / 4)
}"""
PROGRAM = {"model": {"name": "bugs", "code": LINE}, "data": {"w": X[1], "x": X[0], "y": 2 * X[0]}}
POSTERIOR = {"a": NOISE[0], "b": 2 + 0 * NOISE[1], "s": np.exp(NOISE[0] / 4)}


@dataclass
class Job:
    spec: SampleSpec
    chains: Draws
    kind = "sample"
    result = None
    resources = SimpleNamespace(limits=Limits())

    def draws(self, run=0):
        return self.chains


def panels_of(plot, spec, draws, covariate=None):
    data = {name: np.asarray(value).tolist() for name, value in spec["data"].items()}
    job = Job(SampleSpec.model_validate(spec | {"data": data, "seed": 1}), as_draws(**draws))
    return compose(catalog.sketch(plot, Source(job, covariate=covariate))).axes


def assert_is_density(curve, law):
    places, heights = curve.get_data()
    assert heights == pytest.approx(law.pdf(places), abs=0.08 * law.pdf(places).max())


def test_a_programs_prior_is_its_own_even_for_a_derived_quantity():
    a, b, s = panels_of("prior", PROGRAM, POSTERIOR | {"b": NOISE[1]})
    assert_is_density(a.lines[0], stats.norm())
    assert_is_density(a.lines[1], stats.norm(1, 2))
    assert_is_density(s.lines[1], stats.lognorm(0.5, scale=np.exp(0.25)))
    grid = np.linspace(-10, 10, 2001)
    overlap = np.trapezoid(np.minimum(stats.norm.pdf(grid), stats.norm.pdf(grid, 1, 2)), grid)
    assert float(a.texts[0].get_text().split()[1].rstrip("%")) == pytest.approx(100 * overlap, abs=2.5)
    assert len(b.lines) == 1 and "improper" in b.texts[0].get_text()


REGRESSION = {
    "name": "linear_regression",
    "priors": {
        "alpha": {"mean": 1, "variance": 4},
        "beta": {"mean": [0, 2], "variance": [1, 9]},
        "sigma2": {"shape": 6, "scale": 5},
    },
}


@pytest.mark.parametrize(
    "model, data, name, law",
    [
        ({"name": "gamma", "priors": {"rate": 0.5}}, {}, "beta", stats.expon(scale=2)),
        (
            {"name": "normal_mixture", "means": [0, 1], "sds": [1, 1], "priors": {"a": 2, "b": 5}},
            {},
            "delta",
            stats.beta(2, 5),
        ),
        (
            {"name": "nested_normal", "variances": {"group": 4, "subgroup": 1, "error": 1}},
            {"group": [1, 1, 2, 2]},
            "alpha[2]",
            stats.norm(0, 2),
        ),
        (REGRESSION, {"x": X.T[:4]}, "beta[2]", stats.norm(2, 3)),
        (REGRESSION, {"x": X.T[:4]}, "sigma2", stats.invgamma(6, scale=5)),
        ("poisson_changepoint", None, "lambda1", stats.betaprime(3, 10, scale=10)),
    ],
)
def test_a_built_in_models_prior_is_the_documented_one(model, data, name, law):
    data = {"counts": [1, 2, 3]} if data is None else data | {"y": [1, 2, 4, 3]}
    (axes,) = panels_of(
        "prior", {"model": model, "data": data}, {name: law.ppf(stats.norm.cdf(NOISE[0] / 2))}
    )
    assert_is_density(axes.lines[1], law)


def test_a_fit_is_drawn_against_the_covariate_that_explains_it_or_the_one_asked_for():
    (axes,) = panels_of("data", PROGRAM, POSTERIOR)
    x, means = axes.lines[1].get_data()
    assert axes.get_xlabel() == "x" and means == pytest.approx(2 * x, abs=0.1)
    band = axes.collections[0].get_paths()[0].vertices
    assert np.abs(band[:, 1] - 2 * band[:, 0]) == pytest.approx(1.96 * np.sqrt(1.25), abs=0.25)
    for covariate, values in (("w", X[1]), ("row", np.arange(1, 41))):
        (axes,) = panels_of("data", PROGRAM, POSTERIOR, covariate)
        assert axes.lines[0].get_xydata() == pytest.approx(np.column_stack([values, 2 * X[0]]))
        assert axes.lines[1].get_linestyle() == "None"  # a line would invent a relation


@pytest.mark.parametrize("center", [True, False])
def test_a_regression_is_drawn_in_one_predictor_with_the_other_at_its_mean(center):
    x = X.T - center * X.mean(axis=1)
    spec = {"model": REGRESSION | {"center": center}, "data": {"x": X.T, "y": 1 + x @ [2, -3]}}
    draws = {"alpha": 1, "beta[1]": 2, "beta[2]": -3, "sigma2": 1}
    (axes,) = panels_of("data", spec, {name: each + 0 * NOISE[0] for name, each in draws.items()}, "x[,2]")
    for drawn in axes.lines:
        along, heights = drawn.get_data()
        assert heights == pytest.approx(1 + 2 * x[:, 0].mean() - 3 * (along - center * X[1].mean()))


def test_replicated_counts_are_those_of_the_posterior_predictive():
    code = "model { for (i in 1:200) { y[i] ~ dpois(rate) }\n rate ~ dexp(1) }"
    spec = {"model": {"name": "bugs", "code": code}, "data": {"y": [0] * 150 + [4] * 50}}
    (axes,) = panels_of("predictive", spec, {"rate": 1 + 0 * NOISE[0]})
    values, medians = axes.lines[0].get_data()
    assert medians == pytest.approx(200 * stats.poisson(1).pmf(values), abs=2.5)
    assert [bar.get_height() for bar in axes.patches][:5] == [150, 0, 0, 0, 50]


def test_a_latent_state_that_was_not_stored_is_drawn_anew():
    code = "model { for (i in 1:200) { z[i] ~ dbern(psi)\n y[i] ~ dbin(z[i] * 0.5, 2) }\n psi ~ dunif(0, 1) }"
    spec = {"model": {"name": "bugs", "code": code}, "data": {"y": [0, 1] * 100}}
    (axes,) = panels_of("predictive", spec, {"psi": 0.8 + 0 * NOISE[0]})
    assert axes.lines[0].get_ydata() == pytest.approx([80, 80, 40], abs=2.5)
    assert panels_of("predictive", spec, {"deviance": NOISE[0]}) == []  # psi's prior is no fit


def test_replicated_measurements_follow_the_fit_and_not_the_data():
    spec = {"model": "gamma", "data": {"y": np.linspace(1, 30, 3000)}}
    (axes,) = panels_of("predictive", spec, {"alpha": 25 + 0 * NOISE[0], "beta": 2 + 0 * NOISE[0]})
    *replicates, data = axes.lines
    places, mean = data.get_xdata(), np.mean([each.get_ydata() for each in replicates], axis=0)
    assert mean == pytest.approx(stats.gamma(25, scale=0.5).pdf(places), abs=0.025)
    assert data.get_ydata() == pytest.approx(1 / 29, rel=0.05)


def test_a_comparison_shows_a_run_from_its_start():
    draws = ArrayDraws([Quantity("p")], np.arange(1000.0).reshape(1, 2, 500), burn_in_length=200)
    assert _beginning(draws, 0, [{"p": -5}, {"p": 9}]).tolist() == [-5, *range(100)]


def test_proposals_are_ranked_by_speed_only_when_that_was_measured():
    def run(kind, ess, seconds):
        return {
            "proposal": {"type": kind},
            "converged": True,
            "warnings": [],
            "parameters": {"p": {"ess_bulk": ess}},
            "timing": {"sampling_seconds": seconds},
            "ess_per_second": ess / seconds,
        }

    brief = best_proposals([run("slice", 9000, 0.02), run("hybrid", 2000, 0.001)])
    assert brief.startswith("\u201cslice\u201d mixes best") and "too short" in brief
    assert "\u201chybrid\u201d gives the most" in best_proposals(
        [run("slice", 9000, 20), run("hybrid", 2000, 1)]
    )
    assert "equally well" in best_proposals([run("slice", 9000, 0.1), run("hybrid", 8500, 0.1)])
