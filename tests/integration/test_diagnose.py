import arviz as az
import numpy as np
import pytest

from tests.diagnostics.series import autoregressive

X = autoregressive(0, 0.3)


def upload(client, content):
    return client.post("/v1/datasets", content=content).raise_for_status().json()["id"]


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def stan_file(chain, warm_up=0, divergent_at=None):
    size = warm_up + X.shape[1]
    step = np.r_[np.linspace(1, 2, warm_up), np.full(X.shape[1], 0.5)]
    values = np.r_[np.full(warm_up, 99.0), X[chain]]
    columns = -(values**2), step, 1 * (np.arange(size) == divergent_at), values, np.ones(size)
    rows = table("lp__,stepsize__,divergent__,b.2.1,L.1.1", *columns).splitlines()
    rows.insert(1 + warm_up, "# Adaptation terminated\n# Step size = 0.5\n# 1, 1")
    return "\n".join(
        ["# model = example", "# method = sample (Default)", *rows, "# ", "#  Elapsed Time: 0.1 seconds"]
    )


def test_inline_chains_get_a_sampling_result(service):
    job = service.run(
        {"kind": "diagnose", "draws": {"x": X.tolist(), "k": (1 * (X > 0)).tolist()}, "burn_in": 100}
    )
    result, kept = job["result"], X[:, 100:]
    assert result["converged"] and result["warnings"] == []
    assert result["parameters"]["x"]["ess_bulk"] == pytest.approx(az.ess(kept))
    assert result["parameters"]["k"]["probabilities"]["1"] == (kept > 0).mean()
    assert np.array_equal(service.draws(job)["x"], kept)
    assert len(job["links"]["plots"]) == 9


def test_a_table_is_read_by_its_chain_column_whatever_the_order_of_its_rows(service, client):
    rows = np.random.default_rng(0).permutation(X.size)
    chain, draw = np.divmod(rows, X.shape[1])
    dataset = upload(client, table("Chain,draw,x", np.array(list("abcd"))[chain], draw, X.ravel()[rows]))
    draws = service.draws(service.run({"kind": "diagnose", "dataset": dataset}))
    assert list(draws) == ["x"] and np.array_equal(draws["x"], X)


@pytest.mark.parametrize("format", ["csv", "npz", "json", "netcdf", "coda"])
def test_an_export_can_be_diagnosed_again(service, client, format):
    name = "draw_" if format == "netcdf" else "draw"  # which NetCDF keeps for an axis
    job = service.run({"kind": "diagnose", "draws": {"b[1,2]": X.tolist(), name: (-X).tolist()}})
    dataset = upload(client, client.get(job["links"]["draws"], params={"format": format}).content)
    again = service.run({"kind": "diagnose", "dataset": dataset})
    assert again["result"]["parameters"] == job["result"]["parameters"]


@pytest.mark.parametrize("format", ["csv", "json", "netcdf"])
def test_an_exports_burn_in_is_left_out(service, client, format):
    model = {"name": "nested_normal", "variances": {"group": 1, "subgroup": 1, "error": 1}}
    data = {"y": [1, 2, 4], "group": ["north", "north", "south"]}
    job = service.run({"model": model, "data": data, "iterations": 50, "burn_in": 20})
    export = client.get(job["links"]["draws"], params={"format": format, "burn_in": True})
    again = service.run({"kind": "diagnose", "dataset": upload(client, export.content)})
    np.testing.assert_equal(service.draws(again), service.draws(job))


def test_cmdstan_files_are_joined_without_their_warm_up(service, client):
    datasets = [
        upload(client, stan_file(0, 50, divergent_at=7)),
        upload(client, stan_file(1, 50, divergent_at=70)),
    ]
    job = service.run({"kind": "diagnose", "dataset": datasets})
    result = job["result"]
    assert list(result["parameters"]) == ["b[2,1]", "L[1,1]"]
    assert np.array_equal(service.draws(job)["b[2,1]"], X[:2])
    assert (result["divergences"], result["converged"]) == (1, False)
    assert [each["code"] for each in result["warnings"]] == ["divergences", "constant", "draws_left_out"]


def test_chains_that_all_stand_at_one_value_are_stuck(service):
    result = service.run({"kind": "diagnose", "draws": {"x": [[1.5] * 500] * 4}})["result"]
    assert not result["converged"] and result["warnings"][0]["code"] == "stuck"


@pytest.mark.parametrize(
    "fields, pointer, cause",
    [
        ({}, "/draws", "either"),
        ({"draws": {}}, "/draws", "no parameters"),
        ({"draws": {"x": []}}, "/draws", "empty"),
        ({"draws": {"x": [[1, 2], [1]]}}, "/draws/x/1", "one length"),
        ({"draws": {"x": [[1, 2]], "y": [[1]]}}, "/draws", "same number and length"),
        ({"draws": {"x": [["1"]]}}, "/draws/x/0/0", "number"),
        ({"draws": {"x": [[1]] * 65}}, "/draws", "CHAINYARD_MAX_CHAINS"),
        ({"draws": {"x": [[1, 2]]}, "burn_in": 2}, "/burn_in", "leaves none"),
        ({"draws": {"theta": [[1, 2]]}, "monitor": ["thetta"]}, "/monitor", "did you mean 'theta'"),
    ],
)
def test_bad_chains_are_refused(client, fields, pointer, cause):
    reply = client.post("/v1/jobs", json={"kind": "diagnose", **fields})
    (fault,) = reply.json()["errors"]
    assert (reply.status_code, fault["pointer"]) == (422, pointer) and cause in fault["detail"]


def test_a_table_with_unequal_chains_is_refused(client):
    reply = client.post(
        "/v1/jobs", json={"kind": "diagnose", "dataset": upload(client, "chain,x\n1,.5\n1,.6\n2,.7\n")}
    )
    assert reply.status_code == 422 and "chain 2 has 1 draws" in reply.text
