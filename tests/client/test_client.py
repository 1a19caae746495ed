"""The Python client, against a real service."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import chainyard
from chainyard.values import plain
from tests.integration.specs import ENDLESS

GENERATOR = np.random.default_rng(8)
SITES = pd.Categorical(np.repeat(["west", 'n"orth\\', "Éast"], 10), ["west", "unseen", 'n"orth\\', "Éast"])
FRAME = pd.DataFrame({"site": SITES, "age": GENERATOR.normal(size=30), "a": GENERATOR.normal(size=30)})
FRAME["y"] = np.repeat([0, 5, 10], 10) + 2 * FRAME["age"] + GENERATOR.normal(size=30)
MEAN = "model { for (i in 1:length(y)) { y[i] ~ dnorm(m, 1) }  m ~ dnorm(0, 1) }"
GROUPED = """model {
  for (i in 1:length(y)) { y[i] ~ dnorm(a[site[i]] + inprod(X[i, ], b), 1) }
  for (j in 1:max(site)) { a[j] ~ dnorm(0, 0.01) }
  for (k in 1:2) { b[k] ~ dnorm(0, 0.01) }
}"""
STAN = """data { int J; vector[30] y; array[30] int<lower=1, upper=J> site; }
parameters { vector[J] u; }
model { y ~ normal(u[site], 2); u ~ normal(0, 10); }
generated quantities {
  array[30] real y_rep = normal_rng(u[site], 2);
  vector[30] log_lik;
  for (i in 1:30) log_lik[i] = normal_lpdf(y[i] | u[site[i]], 2);
}"""

pytestmark = pytest.mark.filterwarnings("error::chainyard.ChainyardWarning")


@pytest.fixture(autouse=True)
def shared_service(service, monkeypatch):
    monkeypatch.setenv("CHAINYARD_URL", service.url)


def labels(fit, name):
    return [each["label"] for key, each in fit.summary.items() if key.startswith(f"{name}[")]


@pytest.mark.parametrize(
    "y",
    [
        np.array([1, np.nan, 3], np.float32),
        np.ma.masked_equal([1, -99, 3], -99),
        pd.array([1, None, 3], "Int64"),
        pd.Series([1, pd.NA, 3], [7, 8, 9], object),
        [np.int64(1), float("nan"), np.float64(3)],
    ],
    ids=["NaN", "masked", "nullable", "objects", "list"],
)
def test_every_way_to_say_missing(y):
    fit = chainyard.sample(MEAN, {"y": y}, seed=np.int64(1))
    assert fit.converged and fit.result["stop_reason"] == "converged"
    assert fit.summary["m"]["mean"] == pytest.approx(4 / 3, abs=4 * fit.summary["m"]["mcse"])
    assert np.isnan(fit.draws["y"][..., 0]).all() and (fit.draws["y"][..., 1] == fit.draws["y[2]"]).all()


def test_values_that_json_lacks():
    dates = pd.Series(pd.to_datetime(["2024-01-31", None]))
    assert plain([np.array([np.inf, -np.inf]), dates, np.array(2.5)]) == [
        ["Inf", "-Inf"],
        ["2024-01-31", None],
        2.5,
    ]
    with pytest.raises(chainyard.ChainyardError, match="y: values of type complex128"):
        chainyard.sample(MEAN, {"y": np.array([1j])})


def test_draws_have_the_variables_own_shape_and_extend():
    code = "model { for (i in 1:2) { for (j in 1:3) { k[i, j] ~ dpois(rate[i, j]) } } }"
    rates = np.asfortranarray([[1.0, 20, 300], [4000, 50, 6]])
    with pytest.warns(chainyard.ChainyardWarning, match="draws from the prior"):
        fit = chainyard.sample(code, {"rate": rates}, iterations=1000, chains=2, seed=1)
    first = fit.draws["k"]
    assert (first.shape, first.dtype, fit.criteria) == ((2, 1000, 2, 3), np.int64, None)
    assert (abs(first.mean(axis=(0, 1)) - rates) < 4.5 * np.sqrt(rates / 2000)).all()
    with pytest.warns(chainyard.ChainyardWarning):
        assert fit.extend(500) is fit
    assert (fit.draws["k"][:, :1000] == first).all()
    assert fit.draws["k"].shape[1] == 1500


def test_a_factor_and_a_frame_of_predictors_give_their_names():
    fit = chainyard.sample(GROUPED, [FRAME[["site", "y"]], {"X": FRAME[["age", "a"]]}], seed=1)
    assert labels(fit, "a") == list(SITES.categories) and labels(fit, "b") == ["age", "X.a"]
    design = np.c_[np.eye(4)[SITES.codes], FRAME[["age", "a"]]]
    exact = np.linalg.solve(design.T @ design + np.eye(6) / 100, design.T @ FRAME["y"])
    table = fit.summary.to_pandas()
    assert (abs(table["mean"] - exact) < 4.5 * table["mcse"]).all()
    assert "a[4] Éast" in repr(fit) and repr(fit).startswith("Converged, seed 1")
    assert "n&quot;orth" in fit._repr_html_()
    assert fit.to_arviz().posterior["b"]["b_dim_0"].to_numpy().tolist() == ["age", "X.a"]


def test_only_the_columns_that_the_model_reads_leave_the_machine():
    fit = chainyard.sample(MEAN + "# by age", FRAME.assign(secret="x"), iterations=500)
    assert list(fit.spec["data"]) == ["y"] and fit.spec["dataset"] is None


def test_years_stay_labels_in_a_prediction():
    code = """model { for (i in 1:length(y)) { y[i] ~ dnorm(u[year[i]], 100) }
      for (j in 1:2) { u[j] ~ dnorm(0, 0.01) } }"""
    fit = chainyard.sample(code, {"y": [1, 9], "year": pd.Categorical([2019, 2020])}, seed=1)
    assert fit.predict({"year": [2020]}).draws["y"].mean() == pytest.approx(9, abs=0.02)


def test_a_built_in_model_a_stan_file_and_their_comparison(tmp_path):
    line = chainyard.sample("linear_regression", [FRAME, {"x": ["age", "a"]}], seed=1, label="line")
    assert labels(line, "beta") == ["age", "a"]
    new = line.predict(pd.DataFrame({"a": [FRAME["a"].mean()], "age": [FRAME["age"].mean()]}))
    assert new.summary["y[1]"]["mean"] == pytest.approx(
        FRAME["y"].mean(), abs=4 * new.summary["y[1]"]["mcse"]
    )
    (tmp_path / "sites.stan").write_text(STAN, "utf-16")
    sites = chainyard.sample(tmp_path / "sites.stan", FRAME, seed=1, label="sites", monitor="u")
    assert labels(sites, "u") == list(SITES.categories)
    with warnings.catch_warnings(action="ignore"):
        assert [each["label"] for each in chainyard.compare([line, sites])] == ["sites", "line"]
    data = sites.to_arviz()
    means = sites.draws["u"][..., SITES.codes]
    assert data.log_likelihood["y"].to_numpy() == pytest.approx(stats.norm.logpdf(FRAME["y"], means, 2))
    with pytest.raises(chainyard.Refused, match="generated quantities"):
        sites.predict({})


def test_any_kind_of_job_and_a_data_file(service, tmp_path):
    with chainyard.Client(service.url) as client:
        job = client.submit({"kind": "matrix", "operation": "solve", "a": np.diag([2, 4]), "b": np.ones(2)})
        assert job.result["x"] == job.array("x").tolist() == [0.5, 0.25]
        assert client.job(job.id)["result"] == job.result and client.jobs(limit=1)[0]["id"] == job.id
        (tmp_path / "y.csv").write_text("y\n1\n3\n")
        fit = client.sample(MEAN, tmp_path / "y.csv", seed=1)
        assert fit.summary["m"]["mean"] == pytest.approx(4 / 3, abs=4 * fit.summary["m"]["mcse"])
        assert fit.plot("trace", "m")._repr_png_().startswith(b"\x89PNG")
        fit.plot("density", path=tmp_path / "m.svg")
        assert "<svg" in (tmp_path / "m.svg").read_text()
    assert fit.draws["m"].mean() == pytest.approx(fit.summary["m"]["mean"])


def test_refusals_failures_and_warnings_have_the_services_words():
    with pytest.raises(chainyard.Refused, match="did you mean 'chains'") as refusal:
        chainyard.sample(MEAN, {"y": [1]}, chain=2)
    assert refusal.value.errors[0]["pointer"] == "/chain"
    with pytest.raises(chainyard.JobFailed, match="singular"):
        chainyard.Client().submit({"kind": "matrix", "operation": "solve", "a": [[0]], "b": [1]})
    with pytest.warns(chainyard.ChainyardWarning) as caught:
        fit = chainyard.sample(MEAN, {"y": [1]}, iterations=20)
    assert ("low_ess", __file__) in [(getattr(each.message, "code", ""), each.filename) for each in caught]
    assert repr(fit).startswith("NOT converged")


def test_it_samples_until_converged_but_not_for_ever():
    walk = {"proposal": {"type": "random_walk"}, "seed": 1, "chains": 2}
    fit = chainyard.sample(MEAN, {"y": [1]}, until={"ess": 3000}, **walk)
    assert fit.draws["m"].shape[1] > 2000 and fit.summary["m"]["ess_bulk"] >= 3000
    with pytest.warns(chainyard.ChainyardWarning, match="max_seconds"):
        fit = chainyard.sample(MEAN, {"y": [1]}, until={"ess": 1e12}, max_seconds=0.2, criteria=False, **walk)
    assert fit.result["stop_reason"] == "max_seconds"


def test_an_interrupt_cancels_the_job(monkeypatch):
    def interrupted(events):
        next(event for event in events if event["progress"] > 0)
        raise KeyboardInterrupt

    job = chainyard.Client().submit(ENDLESS, wait=False)
    monkeypatch.setattr("chainyard.job.show_progress", interrupted)
    with pytest.raises(KeyboardInterrupt):
        job.wait()
    assert job.status == "cancelled"
