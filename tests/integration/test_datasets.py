import gzip

import pytest

COUNTS = [4, 5, 4, 6, 1, 0, 1, 0]
FILE = "Accidents\nDay;Counts\n" + "".join(f"01.07.{1851 + i};{n}\n" for i, n in enumerate(COUNTS))
SPEC = {"model": "poisson_changepoint", "seed": 1, "iterations": 500}


def upload(client, content, **options):
    return client.post("/v1/datasets", content=content, params=options).raise_for_status().json()["id"]


def test_upload_describe_list_and_delete(client):
    reply = client.post("/v1/datasets", files={"file": ("größe.csv", "y,g\n1.5,é\nInf,\n".encode("utf-16"))})
    assert reply.status_code == 201
    info, address = reply.json(), reply.headers["location"]
    assert (info["name"], info["columns"]) == ("größe.csv", ["y", "g"])
    assert info["details"]["g"] == {"type": "text", "shape": [2], "missing": 1}
    assert client.get(address).json() == info
    assert client.get(f"{address}/values").json() == {"y": [1.5, None], "g": ["é", None]}

    later = upload(client, "".join(f"{n}\n" for n in range(120_000)), name="later")
    assert client.get(f"/v1/datasets/{later}/values").json() == {"V1": list(range(120_000))}
    page = client.get("/v1/datasets?limit=1").json()
    assert [each["name"] for each in page["datasets"]] == ["later"]
    assert client.get(f"/v1/datasets?limit=1&cursor={page['next_cursor']}").json()["datasets"] == [info]

    assert client.delete(address).status_code == 204
    assert [client.get(address).status_code, client.get(f"{address}/values").status_code] == [404, 404]
    assert client.delete(address).status_code == 404


@pytest.mark.parametrize(
    ("request_", "status", "cause"),
    [
        ({"content": "a;b\n1.234;5\n"}, 422, "decimal=comma"),
        ({"content": "y\n1\n", "params": {"decimals": "comma"}}, 422, "decimals"),
        ({"files": {"data": ("a.csv", "y\n1\n")}}, 422, "'file'"),
        ({"content": gzip.compress(b"1" * (2**26 + 1), 1)}, 413, "CHAINYARD_MAX_BODY_BYTES"),
    ],
    ids=["ambiguous", "unknown option", "wrong field", "too large"],
)
def test_a_refused_upload_stores_nothing(client, request_, status, cause):
    before = client.get("/v1/datasets").json()
    reply = client.post("/v1/datasets", **request_)
    assert (reply.status_code, cause in reply.json()["detail"]) == (status, True), reply.text
    assert client.get("/v1/datasets").json() == before


def test_a_job_outlives_its_dataset(service):
    dataset = upload(service.client, FILE)
    spec = SPEC | {"dataset": dataset, "data": {"counts": "counts", "times": " day"}}
    job = service.submit(spec)
    service.client.delete(f"/v1/datasets/{dataset}").raise_for_status()
    job = service.wait(job)
    inline = service.run(SPEC | {"data": {"counts": COUNTS}})
    assert job["result"]["parameters"]["theta"] == inline["result"]["parameters"]["theta"]
    assert int(job["result"]["parameters"]["change_time"]["median"]) == 1854
    extended = service.client.post(f"{job['links']['self']}/extend?wait=60", json={"iterations": 100})
    assert extended.json()["status"] == "succeeded"
    assert service.client.post("/v1/jobs", json=spec).status_code == 422


@pytest.mark.parametrize(
    "model",
    ["gamma", {"name": "bugs", "code": "model { for (i in 1:3) { y[i] ~ dnorm(m, 1) } m ~ dnorm(0, 1) }"}],
)
def test_a_slip_in_a_needed_column_is_refused_with_its_row(client, model):
    reply = client.post("/v1/jobs", json={"model": model, "dataset": upload(client, "y\n1\n2o\n3\n")})
    assert reply.status_code == 422
    assert "row 2 of column 'y' is '2o'" in reply.json()["detail"]


def test_a_program_does_not_quietly_miss_its_column(client):
    model = {"name": "bugs", "code": "model { for (i in 1:2) { y[i] ~ dnorm(m, 1) } m ~ dnorm(0, 1) }"}
    spec = {"model": model, "dataset": upload(client, "Y\n1\n2\n")}
    assert '"y": "Y"' in client.post("/v1/jobs", json=spec).json()["detail"]
    assert client.post("/v1/jobs?wait=300", json=spec | {"data": {"y": "Y"}}).json()["status"] == "succeeded"
