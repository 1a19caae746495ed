"""A recipe is all that chains need of a warm-up."""

import numpy as np
import pytest

from benchmarks.calibration_programs import PROGRAMS as CALIBRATED
from services.inference import chains
from services.inference.chains import build_chain, placement_of
from services.inference.sample import run_sampling
from services.warmup import recipe
from services.warmup.recipe import Recipe
from tests.bugs.programs import spec
from tests.geometry.programs import BUGS, STAN, data
from tests.models.running import bound, prepared
from tests.modes.further import FURTHER
from tests.modes.programs import PROGRAMS
from tests.modes.running import InMemory, codes, job

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:tests.modes")

SQUARE = spec("y ~ dnorm(x * x, 4)  x ~ dnorm(1, 0.1)", {"y": 30})


def counted():
    random = np.random.default_rng(0)
    y = random.binomial((random.poisson(5, 60) * (random.random(60) < 0.7))[:, None], 0.45, (60, 3))
    body = """m ~ dexp(0.2)  p ~ dunif(0, 1)
        for (i in 1:60) { z[i] ~ dbern(0.7)  a[i] ~ dpois(m)
            for (j in 1:3) { y[i, j] ~ dbin(p, z[i] * a[i]) } }"""
    return spec(body, {"y": y.tolist()})


def stan(name):
    given = {key: value for key, value in data(0).items() if f" {key};" in STAN[name]}
    return {"model": {"name": "stan", "code": STAN[name]}, "data": given}


DOCUMENTS = {
    "windows": counted,
    "relaxed counts": lambda: spec(CALIBRATED["chain of large counts"][1], {"y": [380, 410, 395]}),
    "probed factor": lambda: stan("sum to zero"),
    "partial init": lambda: SQUARE | {"init": [{"x": 4}, {}, {}, {"x": -4}]},
    **{name: lambda name=name: spec(BUGS[name], data(0)) for name in ("hidden states", "censored", "rates")},
    **{
        name: lambda name=name: PROGRAMS[name]()[0]
        for name in ("four_components", "one_factor", "two_beacons")
    },
    **{
        name: lambda name=name: FURTHER[name]()[0]
        for name in ("amplitudes_from_intensities", "degrees_of_freedom_under_a_uniform_prior")
    },
}


def refuse(*arguments):
    raise AssertionError("warmed up again")


@pytest.mark.parametrize("name", DOCUMENTS)
def test_a_stored_recipe_gives_the_same_draws_on_a_fresh_model(name, monkeypatch):
    (model, settings), (fresh, _) = (bound(DOCUMENTS[name](), burn_in=250) for _ in range(2))
    stored = placement_of(model, settings).recipe.to_bytes()
    monkeypatch.setattr(chains, "warm_up", refuse)
    placement_of(fresh, settings, recipe=Recipe.from_bytes(stored))
    first, second = (build_chain(each, settings, 1)[0].advance(300) for each in (model, fresh))
    np.testing.assert_array_equal(first, second)


def test_a_job_keeps_its_recipe_and_a_later_attempt_begins_from_it(monkeypatch):
    settings, workspace = prepared(SQUARE | {"seed": 1, "iterations": 500}), InMemory()
    first, stored = run_sampling(settings, workspace), workspace.recipe()
    monkeypatch.setattr(chains, "warm_up", refuse)
    monkeypatch.setattr(InMemory, "recipe", lambda _: stored)
    second = run_sampling(settings, InMemory())
    assert len(first.modes) == 2 and (second.parameters, second.modes) == (first.parameters, first.modes)


def test_a_recipe_of_another_format_is_not_read(monkeypatch):
    stored = Recipe(needs_init=True).to_bytes()
    assert Recipe.from_bytes(stored).needs_init
    assert Recipe.from_bytes(stored[:-9]) is Recipe.from_bytes(None) is None
    monkeypatch.setattr(recipe, "FORMAT", recipe.FORMAT + 1)
    assert Recipe.from_bytes(stored) is None


def test_a_short_burn_in_buys_a_short_warm_up_and_says_so():
    code = """data { int S; array[S] int r; } parameters { vector[S] u; real<lower=0> s; }
        model { u ~ std_normal(); s ~ exponential(1); r ~ binomial_logit(5, s * u); }"""
    given = {"S": 1000, "r": np.random.default_rng(0).integers(6, size=1000).tolist()}
    document = {"model": {"name": "stan", "code": code}, "data": given, "monitor": ["s"], "chains": 1}
    short, whole = (job(document, burn_in=length, iterations=4)[0] for length in (4, 1000))
    assert "short_warm_up" in codes(short) and short.sampler[0].method == "nuts"
    assert "short_warm_up" not in codes(whole) and whole.sampler[0].method == "latent_gaussian"


def test_progress_rises_through_the_warm_up():
    shares = []
    placement_of(*bound(SQUARE), shares.append)
    assert shares == sorted(shares) and len(set(shares)) > 5 and 0 < shares[0] < shares[-1] <= 1


@pytest.mark.parametrize("proposal", ["auto", "random_walk", "slice"])
def test_init_serves_every_scratch_chain_where_nothing_else_can_start(proposal):
    body = "x ~ dnorm(0, 1)  ok ~ dbern(step(1e-5 - abs(sin(x) - sin(0.5))))  y ~ dnorm(x, 1)"
    _, draws = job(
        spec(body, {"ok": 1, "y": 0}), init=[{"x": 0.5}, {}], chains=2, iterations=50, proposal=proposal
    )
    assert abs(draws["x"] - 0.5).max() < 2e-5
