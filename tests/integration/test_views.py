"""Draws, correlations, plots, criteria and reports, through a real server."""

import io
import re
import warnings
from concurrent.futures import ThreadPoolExecutor, wait
from html import unescape

import arviz as az
import numpy as np
import pytest
from PIL import Image
from scipy import stats

from services.binding.examples import load_examples
from services.exports.formats import FORMATS
from services.plots.catalog import PLOTS
from tests.servers import eventually

EXAMPLES = load_examples()
COAL = EXAMPLES["coal"] | {"iterations": 1000, "burn_in": 100}
PNG = b"\x89PNG"
SMALL = {"iterations": 300, "burn_in": 50, "seed": 1}
Y = [1.2, 0.7, 2.9, 3.4, 1.8, 2.2]
MODELS = {
    "changepoint": {"model": "poisson_changepoint", "data": {"counts": [4, 5, 4, 1, 0, 1]}},
    "mixture": {"model": {"name": "normal_mixture", "means": [1, 3], "sds": [1, 1]}, "data": {"y": Y}},
    "gamma": {"model": "gamma", "data": {"y": Y}},
    "nested": {
        "model": {"name": "nested_normal", "variances": {"group": 1, "subgroup": 1, "error": 1}},
        "data": {"y": Y, "group": ["$a", "$a", "b", "b", "c", "c"]},
    },
    "line": {"model": "linear_regression", "data": {"y": Y, "x": [1, 2, 3, 4, 5, 7]}},
    "plane": {"model": "linear_regression", "data": {"y": Y, "x": [[i, i * i % 5] for i in range(6)]}},
}
MATRIX = {"kind": "matrix", "a": [[4, 1], [1, 3]]}
BY_KIND = {
    "compare": (
        MODELS["gamma"] | SMALL | {"kind": "compare", "proposals": ["auto", "hybrid"]},
        "runs converged",
        1,
    ),
    "evidence": (
        {"kind": "evidence", "candidates": [MODELS["mixture"]], "seed": 1, "iterations": 200},
        "log evidence",
        1,
    ),
    "optimize": (MODELS["gamma"] | {"kind": "optimize"}, "Maximum likelihood found", 0),
    "simulate": (
        {"kind": "simulate", "model": "gamma", "parameters": {"alpha": 2, "beta": 1}, "size": 50},
        "simulated",
        1,
    ),
    "calibrate": (MODELS["mixture"] | SMALL | {"kind": "calibrate", "replications": 50}, "Calibrated", 1),
    "lu": (MATRIX | {"operation": "lu"}, "LU", 1),
    "solve": (MATRIX | {"operation": "solve", "b": [1, 2]}, "solved", 1),
    "norm": (MATRIX | {"operation": "norm"}, "norms", 1),
    "cholesky": (MATRIX | {"operation": "cholesky"}, "Cholesky", 1),
    "eigen": (MATRIX | {"operation": "generalized_eigen", "b": [[1, 0], [0, 2]]}, "eigenproblem", 2),
}


@pytest.fixture(scope="module")
def coal(service):
    return service.run(COAL)


def verdict(page):
    return unescape(re.search("<h2>(.*?)</h2>", page)[1])


def svg(client, job, plot, **parameters):
    return client.get(f"{job['links']['self']}/plots/{plot}.svg", params=parameters).raise_for_status().text


def test_draws_are_chosen_and_thinned(service, coal):
    whole = service.draws(coal, burn_in=True)
    chosen = service.draws(coal, parameters=["alpha", "theta"], thin=7)
    assert list(chosen) == ["alpha", "theta"] and whole["alpha"].shape == (4, 1100)
    assert np.array_equal(chosen["alpha"], whole["alpha"][:, 100::7])
    assert whole["alpha"][:, 100:].mean() == pytest.approx(coal["result"]["parameters"]["alpha"]["mean"])


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_is_streamed_with_its_type(client, coal, name):
    reply = client.get(coal["links"]["draws"], params={"format": name})
    assert reply.headers["content-type"].startswith(FORMATS[name].media_type)
    assert reply.headers["transfer-encoding"] == "chunked" and len(reply.content) > 5 * 4000 * 4


@pytest.mark.parametrize(
    "path, status, words",
    [
        ("draws?parameters=lamda1", 422, "did you mean 'lambda1'"),
        ("draws?format=xml", 422, "netcdf"),
        ("draws?thin=0", 422, "thin"),
        ("draws?run=1", 404, "run 1"),
        ("plots/trace.png?parameters=nothing", 422, "nothing"),
        ("plots/tarce.png", 404, "did you mean 'trace'"),
        ("plots/ladder.png", 404, "it has data, predictive, prior, trace"),
        ("plots/trace.gif", 422, "svg"),
        ("plots/trace.png?width=85", 422, "width=85mm"),
        ("plots/trace.png?width=wide", 422, "width=85mm"),
        ("plots/trace.png?dpi=0", 422, "dpi"),
        ("plots/trace.png?dpi=1200&width=30", 422, "pixels"),
        ("plots/trace.png?covariate=times", 422, "only the plot 'data'"),
        ("plots/data.png?covariate=time", 422, "did you mean 'times'"),
    ],
)
def test_a_bad_request_names_its_cause(client, coal, path, status, words):
    reply = client.get(f"{coal['links']['self']}/{path}")
    assert reply.status_code == status and words in reply.json()["detail"]


def test_correlations_are_those_of_the_draws(service, client, coal):
    numbers = client.get(f"{coal['links']['self']}/correlations").json()
    draws = service.draws(coal)
    assert numbers["lags"] == list(range(51))
    assert numbers["autocorrelation"]["alpha"] == pytest.approx(az.autocorr(draws["alpha"]).mean(axis=0)[:51])
    expected = stats.pearsonr(draws["theta"], draws["lambda1"], axis=1).statistic.mean()
    assert numbers["cross_correlation"]["theta"]["lambda1"][0] == pytest.approx(expected)


def test_twenty_plots_at_once_are_the_same_as_one_and_the_api_goes_on(client, coal):
    addresses = [
        f"{coal['links']['self']}/plots/{name}?parameters=alpha" for name in ("trace.png", "density.svg")
    ]
    alone = [client.get(address).raise_for_status().content for address in addresses]
    with ThreadPoolExecutor(20) as pool:
        requests = [pool.submit(client.get, address) for address in addresses * 10]
        wait(requests, return_when="FIRST_COMPLETED")
        assert client.get("/v1/jobs").status_code == 200
        assert not all(request.done() for request in requests)
    assert [request.result().content for request in requests] == alone * 10
    assert alone[0].startswith(PNG)


@pytest.mark.parametrize("model", MODELS)
def test_each_model_is_drawn_over_its_data_and_its_simulations(service, client, model):
    job = service.run(MODELS[model] | SMALL)
    figure = svg(client, job, "data")
    assert "Replicate" in svg(client, job, "predictive") and "Overlap" in svg(client, job, "prior", width=4)
    assert ("Fitted value" if model == "plane" else "95% credible interval") in figure
    given = {name: value for name, value in MODELS[model]["data"].items() if name in ("x", "group")}
    known = {
        "nested": {"mu": 0},
        "gamma": {"alpha": 2, "beta": 1},
        "line": {"alpha": 0, "beta": 1, "sigma2": 1},
    }
    known["plane"] = known["line"] | {"beta": [1, 2]}
    spec = {"kind": "simulate", "data": given, "parameters": known.get(model, {}), "size": 6, "seed": 1}
    assert "Simulated data" in svg(client, service.run(MODELS[model] | spec), "data")


def test_the_data_plot_says_when_it_lacks_the_draws_for_a_fit(service, client):
    assert "The fit is not shown" in svg(client, service.run(COAL | {"monitor": ["alpha"]}), "data")


def test_a_bugs_job_plots_its_data_under_the_fit_or_as_simulated(service, client):
    model = {"name": "bugs", "code": "model { mu ~ dnorm(0, 1)\n for (i in 1:n) { y[i] ~ dnorm(mu, 1) } }"}
    sampled = service.run({"model": model, "data": {"n": 6, "y": Y}} | SMALL)
    assert "predictive interval" in svg(client, sampled, "data")
    unmonitored = service.run(sampled["spec"] | {"monitor": ["deviance"]})
    assert "needs draws of mu" in svg(client, unmonitored, "data")
    figure = svg(client, service.run({"kind": "simulate", "model": model, "data": {"n": 6}}), "data")
    assert ">y<" in figure and ">n<" not in figure


def test_a_running_job_has_draws_plots_and_then_a_verdict(service, client):
    job = service.submit(COAL | {"iterations": 10**10, "thin": 10**4, "monitor": ["alpha"]})
    try:
        eventually(lambda: service.get(job)["links"]["draws"] and service.draws(job)["alpha"].size)
        assert "alpha" in svg(client, job, "density")
        assert verdict(client.get(job["links"]["report"]).text) == "The job is running"
    finally:
        client.delete(job["links"]["self"])


def test_the_report_is_one_file_with_the_verdict_first(service, client, coal):
    page = client.get(coal["links"]["report"]).text
    assert verdict(page) == "Converged"
    assert page.index("Converged</h2>") < page.index("<table") < page.index("<img") < page.index('id="spec"')
    assert page.count('src="data:image/png') == len(coal["links"]["plots"]) == 12
    assert set(coal["links"]["plots"]) < set(PLOTS)
    assert "<script" not in page and not re.search('src="(?!data:)', page)
    assert f"run by Chainyard {coal['version']}" in page and "<dt>Geweke</dt>" in page
    low, high = coal["result"]["parameters"]["lambda1"]["equal_tailed"]
    assert f"<td>{low:.3f}</td>" in page and f"({low:.2f}, {high:.2f})" in svg(client, coal, "forest")
    links = [unescape(each) for each in re.findall('<a href="(.*?)"', page)]
    assert all(f'id="{each[1:]}"' in page for each in links if each.startswith("#"))
    assert f"{service.url}{coal['links']['draws']}?format=csv" in links


def test_a_report_is_made_once_until_its_job_is_extended(service):
    job = service.run(MODELS["mixture"] | SMALL | {"chains": 1})
    first = service.client.get(job["links"]["report"]).text
    service.query("UPDATE jobs SET label = 'changed behind its back' WHERE id = ?", job["id"])
    assert service.client.get(job["links"]["report"]).text == first
    service.client.post(f"{job['links']['self']}/extend?wait=300", json={"iterations": 7})
    assert "changed behind its back" in service.client.get(job["links"]["report"]).text


def test_a_figure_comes_at_the_size_and_in_the_format_asked_for(client, coal):
    address = f"{coal['links']['self']}/plots/forest"
    for width, pixels in (("3.5", 1050), ("85mm", 1004), ("1200px", 1200)):
        image = Image.open(
            io.BytesIO(client.get(f"{address}.png", params={"dpi": 300, "width": width}).content)
        )
        assert image.width == pixels and round(image.info["dpi"][0]) == 300
    reply = client.get(f"{address}.pdf?width=3.5")
    assert reply.headers["content-type"] == "application/pdf" and b"/MediaBox [ 0 0 252 " in reply.content
    assert b"/FontFile2" in reply.content and b"/Type3" not in reply.content
    assert client.get(reply.url, headers={"If-None-Match": reply.headers["etag"]}).status_code == 304


def test_a_change_point_is_drawn_once_unless_its_position_is_asked_for(client, coal):
    figure = svg(client, coal, "forest")
    assert ">change_time<" in figure and ">theta<" not in figure
    assert ">theta<" in svg(client, coal, "forest", parameters="theta")


def test_the_report_of_an_lu_has_its_steps(service, client):
    page = client.get(service.run(EXAMPLES["matrix"])["links"]["report"]).text
    assert "Step 1: clear column 1" in page and "The pivot, 4, is swapped up from row 2." in page


@pytest.mark.parametrize("kind", BY_KIND)
def test_every_kind_has_a_report(service, client, kind):
    spec, words, figures = BY_KIND[kind]
    page = client.get(service.run(spec)["links"]["report"]).raise_for_status().text
    assert words in verdict(page) and "<table" in page and page.count("<img") == figures


def test_names_stay_text_in_a_report(service, client):
    job = service.run({"kind": "diagnose", "draws": {"<i>$x": [[1.5] * 5, [2.5] * 5]}})
    page = client.get(job["links"]["report"]).text
    assert verdict(page) == "Not converged" and "<i>" not in page and "&lt;i&gt;$x" in page


def test_criteria_are_those_of_the_stored_draws_whatever_is_monitored(service):
    spec = MODELS["gamma"] | {"seed": 3, "iterations": 3000, "burn_in": 101, "thin": 3, "criteria": True}
    job = service.run(spec)
    draws, ours = service.draws(job), job["result"]["criteria"]
    terms = stats.gamma.logpdf(Y, draws["alpha"][..., None], scale=1 / draws["beta"][..., None])
    data = az.from_dict(draws, log_likelihood={"y": terms})
    with warnings.catch_warnings(action="ignore"):
        waic, loo = az.waic(data), az.loo(data)
    assert ours["waic"] == pytest.approx({"elpd": waic.elpd_waic, "se": waic.se, "p": waic.p_waic})
    assert (ours["loo"]["elpd"], ours["loo"]["se"]) == pytest.approx((loo.elpd_loo, loo.se), rel=0.01)
    assert service.run(spec | {"monitor": ["beta"]})["result"]["criteria"] == ours


def test_criteria_of_a_bugs_model_with_many_observations_use_fewer_draws(service):
    y = np.random.default_rng(0).normal(size=3000)
    code = "model { mu ~ dnorm(0, 1.0E-6)\n for (i in 1:3000) { y[i] ~ dnorm(mu, 1) } }"
    spec = {"model": {"name": "bugs", "code": code}, "data": {"y": y.tolist()}, "seed": 1}
    job = service.run(spec | {"iterations": 3000, "burn_in": 100, "criteria": True})
    ours = job["result"]["criteria"]
    assert (ours["observations"], ours["draws"]) == (3000, 4000)
    mu = service.draws(job)["mu"][:, 2::3].ravel()
    assert ours["waic"]["p"] == pytest.approx(sum(np.var((each - mu) ** 2 / 2) for each in y))
    exact = stats.norm.logpdf(y, (y.sum() - y) / 2999, np.sqrt(1 + 1 / 2999)).sum()
    assert ours["loo"]["elpd"] == pytest.approx(exact, abs=5 * np.sqrt(2 / 4000))
