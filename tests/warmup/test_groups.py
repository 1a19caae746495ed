"""Groups with modes of their own, shelves and improper posteriors, against exact answers."""

import numpy as np
import pytest
from scipy import special

from services.warmup import search
from services.warmup.weigh.forks import Forks
from tests.bugs.programs import spec
from tests.modes.further import FURTHER
from tests.modes.running import codes, job, worst_gap

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:tests.modes")

SIGNS = "for (j in 1:50) { y[j] ~ dnorm(v[j] * v[j], 4)  v[j] ~ dnorm(1, 0.1) }"
COUNTS = np.random.default_rng(0).negative_binomial(1, 0.1, 200).tolist()


def warning(result, code):
    (found,) = (each for each in result.warnings if each.code == code)
    return found


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("one_laboratory_against_a_t_prior", "several_modes"),
        ("three_duplicates_that_disagree", "several_modes"),
        ("amplitudes_from_intensities", "several_modes"),
        ("batches_with_a_mean_and_a_precision_each", "several_modes"),
        ("one_flight_peak_for_two_broods_beside_site_effects", "several_modes"),
        ("negative_binomial_size_under_a_uniform_prior", "flat_shelf"),
        ("degrees_of_freedom_under_a_uniform_prior", "flat_shelf"),
        ("plain_failure_rates", None),
        ("plain_survival_by_pond", None),
    ],
)
def test_the_posterior_is_exact_and_its_shape_is_reported(name, code):
    document, exact = FURTHER[name]()
    result, draws = job(document, iterations=1500)
    assert result.converged and worst_gap(draws, exact) < 4.5
    assert codes(result) - {"heavy_tail"} == {code} - {None}


def test_without_the_jumps_the_same_measure_fails(monkeypatch):
    monkeypatch.setattr(search, "forks_of", lambda climber, typical, *_, **__: (Forks(), typical))
    document, exact = FURTHER["amplitudes_from_intensities"]()
    assert worst_gap(job(document, iterations=1500, chains=1)[1], exact) > 20


def test_a_shelf_names_the_prior_to_tighten_and_init_does_not_keep_the_chains_off_it():
    document, exact = FURTHER["negative_binomial_size_under_a_uniform_prior"]()
    result, draws = job(document, iterations=1500, init={"r": 5, "lambda": 6})
    assert worst_gap(draws, exact) < 4.5
    assert "Tighten the prior of 'r'" in warning(result, "flat_shelf").message


@pytest.mark.parametrize(
    "name", ["unsigned_distances_with_a_shared_drift", "concentration_of_many_germination_rates"]
)
def test_what_the_chains_cannot_cover_is_not_called_converged(name):
    document, exact = FURTHER[name]()
    for seed in (1, 2):
        result, draws = job(document, iterations=1500, seed=seed)
        assert not result.converged or worst_gap(draws, exact) < 4.5


@pytest.mark.parametrize(
    ("name", "parameter"),
    [
        ("flat_prior_on_a_log_size", "log.size"),
        ("flat_prior_on_the_log_sd_of_many_effects", "log.sd"),
        ("separated_treatment_beside_nest_effects", "b"),
    ],
)
def test_an_improper_posterior(name, parameter):
    result, _ = job(FURTHER[name]()[0], iterations=1000)
    assert not result.converged and warning(result, "improper_posterior").parameters == [parameter]


@pytest.mark.parametrize(
    ("prior", "is_proper"),
    [
        ("", False),
        ("phi ~ uniform(0, 1e6);", True),
        ("phi ~ normal(0, 1e8);", True),
        ("phi ~ cauchy(0, 5);", True),
    ],
)
def test_a_shelf_far_below_the_peak_counts_only_if_it_never_ends(prior, is_proper):
    code = f"""data {{ array[200] int y; }} parameters {{ real<lower=0> mu; real<lower=0> phi; }}
        model {{ y ~ neg_binomial_2(mu, phi); {prior} }}"""
    result, _ = job({"model": {"name": "stan", "code": code}, "data": {"y": COUNTS}}, iterations=1000)
    assert (result.converged, codes(result)) == (is_proper, set() if is_proper else {"improper_posterior"})


def test_fifty_groups_each_have_their_own_weights():
    y = np.linspace(4, 30, 50)
    result, draws = job(spec(SIGNS, {"y": y.tolist()}), iterations=1500)
    shares = [(each > 0).mean() for each in draws.values()]
    assert result.converged and shares == pytest.approx(special.expit(0.2 * np.sqrt(y)), abs=0.035)


def test_init_holds_the_groups_that_it_gives_and_no_others():
    result, draws = job(spec(SIGNS, {"y": [25] * 50}), iterations=500, init={"v[3]": -5})
    assert (draws["v[3]"] < 0).all() and 0.6 < (draws["v[4]"] > 0).mean() < 0.85
    assert warning(result, "other_mode").parameters == ["v[3]"]
