"""The groups beside `posterior`, from a real service, as ArviZ reads them."""

import arviz as az
import numpy as np
import pytest
from scipy import special, stats

from services.binding.examples import load_examples

pytestmark = pytest.mark.filterwarnings("ignore")

GENERATOR = np.random.default_rng(3)
X = GENERATOR.normal(size=20)
COUNTS = GENERATOR.poisson(np.exp(1 + X / 2))
POISSON = """model {
  for (i in 11:20) { y[i] ~ dpois(exp(a + b * x[i])) }
  for (i in 1:10) { y[i] ~ dpois(exp(a + b * x[i])) }
  a ~ dnorm(0, 1)  b ~ dnorm(0, 1)
}"""
STAN = """data { vector[20] x; array[20] int y; }
parameters { real a; real b; }
model { y ~ poisson_log(a + b * x); a ~ std_normal(); b ~ std_normal(); }
generated quantities {
  array[20] int y_rep = poisson_log_rng(a + b * x);
  vector[20] log_lik;
  for (i in 1:20) log_lik[i] = poisson_log_lpmf(y[i] | a + b * x[i]);
}"""


def spec_of(code, data, name="bugs", **more):
    settings = {"seed": 1, "iterations": 1000, "chains": 2, "criteria": True}
    return {"model": {"name": name, "code": code}, "data": data} | settings | more


@pytest.fixture
def read(service, tmp_path):
    def read(job, **parameters):
        reply = service.client.get(job["links"]["draws"], params={"format": "netcdf"} | parameters)
        assert reply.status_code == 200, reply.text
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.nc"
        path.write_bytes(reply.content)
        return az.from_netcdf(path)

    return read


def assert_poisson(replicates, rates):
    assert replicates.dtype == np.int64
    assert abs((replicates - rates).sum()) < 4.5 * np.sqrt(rates.sum())
    assert ((replicates - rates) ** 2 / rates).mean() == pytest.approx(1, abs=4.5 * np.sqrt(3 / rates.size))


@pytest.mark.parametrize(
    ("name", "code", "more"),
    [
        ("bugs", POISSON, {}),
        ("bugs", POISSON, {"proposal": "nuts", "thin": 2}),
        ("bugs", POISSON, {"proposal": "slice"}),
        ("stan", STAN, {"monitor": ["a", "b"]}),
    ],
    ids=["auto", "nuts", "slice", "stan"],
)
def test_each_group_belongs_to_the_posteriors_own_draws(service, read, name, code, more):
    job = service.run(spec_of(code, {"x": list(X), "y": COUNTS.tolist()}, name, **more))
    data = read(job, predictive=True)
    a, b = (data.posterior[each].to_numpy() for each in "ab")
    rates = np.exp(a[..., None] + b[..., None] * X)
    terms = stats.poisson.logpmf(COUNTS, rates)
    assert data.log_likelihood["y"].to_numpy() == pytest.approx(terms)
    assert np.ptp(data.sample_stats["lp"].to_numpy() - terms.sum(axis=-1) + (a**2 + b**2) / 2) < 1e-8
    assert data.observed_data["y"].to_numpy().tolist() == COUNTS.tolist()
    assert_poisson(data.posterior_predictive["y"].to_numpy(), rates)
    efficiency = min(az.ess(terms.sum(axis=-1)) / a.size, 1)
    assert az.loo(data, reff=efficiency).elpd_loo == pytest.approx(job["result"]["criteria"]["loo"]["elpd"])
    assert ("energy" in data.sample_stats) == (more.get("proposal") != "slice")
    if "energy" in data.sample_stats:
        # In two dimensions the kinetic energy is a standard exponential.
        kinetic = (data.sample_stats["energy"] + data.sample_stats["lp"]).to_numpy()
        assert kinetic.std() == pytest.approx(1, abs=0.15) and data.sample_stats["diverging"].dtype == bool
    thinned = read(job, thin=3, groups="log_likelihood")
    assert thinned.groups() == ["posterior", "log_likelihood"]
    assert thinned.log_likelihood["y"].to_numpy() == pytest.approx(terms[:, ::3])


def test_divergences_are_marked(service, read):
    funnel = "model { v ~ dnorm(0, 0.1)  for (i in 1:5) { x[i] ~ dnorm(0, exp(-v)) }  y ~ dnorm(sum(x), 1) }"
    job = service.run(spec_of(funnel, {"y": 0}, proposal={"type": "nuts", "target_acceptance": 0.5}))
    assert int(read(job).sample_stats["diverging"].sum()) == job["result"]["divergences"] > 0


def test_states_that_were_summed_out_and_cells_that_are_missing(service, read):
    sites = """model { for (i in 1:30) { z[i] ~ dbern(psi)  for (k in 1:3) { y[i, k] ~ dbern(z[i] * p) } }
      psi ~ dbeta(1, 1)  p ~ dbeta(1, 1) }"""
    seen = [[1, 0, None], *[[1, 1, 0]] * 9, *[[0, 0, 0]] * 20]
    whole = read(service.run(spec_of(sites, {"y": seen})), predictive=True)
    sparing = read(service.run(spec_of(sites, {"y": seen}, monitor="p")), predictive=True)
    assert whole.observed_data["y"]["y_dim_0"].to_numpy()[:3].tolist() == ["1,1", "1,2", "2,1"]
    chance = whole.posterior["z"].sel(z_dim_0=30) * whole.posterior["p"]
    for data in (whole, sparing):
        assert data.log_likelihood["y"].sel(y_dim_0="30,3").to_numpy() == pytest.approx(np.log1p(-chance))
        assert not (data.posterior_predictive["y"].sel(y_dim_0="30,3") * (chance == 0)).any()


def test_several_outcomes_are_one_log_likelihood(service, read):
    code = "model { for (i in 1:3) { over[i] ~ dinterval(t[i], 4)  t[i] ~ dexp(r) }  r ~ dgamma(1, 1) }"
    data = read(service.run(spec_of(code, {"t": [1, None, 2], "over": [0, 1, 0]})))
    terms, rate = data.log_likelihood["observations"], data.posterior["r"].to_numpy()
    assert terms["observations_dim_0"].to_numpy().tolist() == ["over[2]", "t[1]", "t[3]"]
    assert terms.to_numpy() == pytest.approx(
        np.stack([-4 * rate, np.log(rate) - rate, np.log(rate) - 2 * rate], -1)
    )


def test_a_built_in_model(service, read):
    coal = load_examples()["coal"]
    data = read(service.run(coal | {"iterations": 200, "criteria": True}), predictive=True)
    theta, early, late = (
        data.posterior[each].to_numpy()[..., None] for each in ("theta", "lambda1", "lambda2")
    )
    counts = np.array(coal["data"]["counts"])
    rates = np.where(np.arange(len(counts)) < theta, early, late)
    expected = special.xlogy(counts, rates) - rates - special.gammaln(counts + 1)
    assert data.log_likelihood["counts"].to_numpy() == pytest.approx(expected)
    assert_poisson(data.posterior_predictive["counts"].to_numpy(), rates)


@pytest.mark.parametrize(
    ("group", "coordinates"), [([1, 1, 2], [1, 2]), ([7, 7, 0], [1, 2]), (["b", "b", "a"], ["b", "a"])]
)
def test_only_labelled_data_change_the_coordinates(service, read, group, coordinates):
    model = {"name": "nested_normal", "variances": {"group": 1, "subgroup": 1, "error": 1}}
    data = read(service.run({"model": model, "data": {"y": [1, 2, 3], "group": group}, "iterations": 10}))
    assert data.posterior["alpha_dim_0"].to_numpy().tolist() == coordinates
    assert data.posterior["beta_dim_0"].to_numpy().tolist() == [1, 2, 3]
    if group[0] == 7:
        assert data.posterior["alpha_dim_0_label"].to_numpy().tolist() == ["7", "0"]
    assert "log_likelihood" not in data.groups()


def test_draws_that_a_replay_does_not_give_are_never_paired_with_it(service, read):
    job = service.run(spec_of(POISSON, {"x": list(X), "y": COUNTS.tolist()}, proposal="nuts"))
    change = "cast(replace(cast(content as text), '\"seed\":1', '\"seed\":2') as blob)"
    service.query(f"update documents set content = {change} where job_id = ? and name = 'spec'", job["id"])
    data = read(job)
    assert list(data.sample_stats) == ["lp"] and "log_likelihood" in data.groups()
    assert data.posterior.attrs["left_out"].startswith(
        "diverging, energy: the job was run by another version"
    )


def test_refusals(service):
    plain = service.run(spec_of(STAN.replace("y_rep", "other"), {"x": list(X), "y": COUNTS.tolist()}, "stan"))
    for parameters, words in (({"format": "netcdf"}, "generated quantity y_rep"), ({}, "only format=netcdf")):
        reply = service.client.get(plain["links"]["draws"], params=parameters | {"predictive": True})
        assert reply.status_code == 422 and words in reply.json()["detail"]
    reply = service.client.post("/v1/jobs", json={"kind": "predict", "job": plain["id"]})
    assert reply.status_code == 422 and "generated quantities" in reply.json()["detail"]
