"""Submitting, reading and listing jobs, and what a bad request is told."""

import codecs
import gzip
import json
import re

import numpy as np
import pytest

from tests.integration.specs import QUICK, assert_undisturbed

TEXT = json.dumps(QUICK)


def with_counts(text):
    return f'{{"model": "poisson_changepoint", "data": {{"counts": [1, 2, {text}]}}}}'


def changed(**fields):
    return json.dumps(QUICK | fields)


def newest(client):
    return [job["id"] for job in client.get("/v1/jobs", params={"limit": 1}).json()["jobs"]]


def test_a_job_from_submission_to_deletion(service, client):
    reply = client.post("/v1/jobs", json=QUICK | {"seed": None})
    assert (reply.status_code, reply.headers["location"]) == (202, reply.json()["links"]["self"])
    job = service.wait(reply.json())
    assert (job["status"], job["progress"], job["error"]) == ("succeeded", 1, None)
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    assert client.get(job["links"]["result"]).json() == job["result"]
    assert_undisturbed(service, job)
    again = client.post("/v1/jobs?wait=300", json=job["spec"])
    assert (again.status_code, again.json()["spec"]) == (200, job["spec"])
    np.testing.assert_equal(service.draws(again.json()), service.draws(job))
    assert f"job={job['id']} succeeded" in service.log()
    assert client.delete(job["links"]["self"]).status_code == 204
    assert {client.get(job["links"][name]).status_code for name in ("self", "draws", "events")} == {404}


def test_the_list_is_paged_newest_first_without_data(service, client):
    ids = [service.run(QUICK)["id"] for _ in range(3)]
    first = client.get("/v1/jobs", params={"limit": 2, "status": "succeeded"}).json()
    second = client.get("/v1/jobs", params={"limit": 1, "cursor": first["next_cursor"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids[::-1]
    assert not {"spec", "result"} & first["jobs"][0].keys()
    assert not set(ids) & {job["id"] for job in client.get("/v1/jobs?status=failed").json()["jobs"]}


@pytest.mark.parametrize(
    "body",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        gzip.compress(TEXT.encode()),
        TEXT.encode() + b" " * 5_000_000,
    ],
    ids=["plain", "bom", "utf-16", "utf-16 without bom", "gzip", "large enough for a process of its own"],
)
def test_a_spec_is_read_whatever_its_encoding_and_content_type(client, body):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    assert client.post("/v1/jobs", content=body, headers=headers).json()["spec"]["data"] == QUICK["data"]


REFUSALS = [
    (with_counts("-1"), "/data/counts/2", "negative"),
    (with_counts("1.5"), "/data/counts/2", "whole"),
    (with_counts("NaN"), "/data/counts/2", "NaN"),
    (with_counts("1e999"), "/data/counts/2", "finite"),
    (with_counts("9" * 400), "/data/counts/2", "too large"),
    (with_counts("9" * 5000), "", "digits"),
    (with_counts('"\\ud800"'), "/data/counts/2", "surrogate"),
    (with_counts("[" * 100_000), "", "CHAINYARD_MAX_NESTING"),
    (changed(seed=2**53), "/seed", "9007199254740991"),
    (changed(iteratons=5), "/iteratons", "did you mean 'iterations'"),
    (changed(until={"es": 5}), "/until/es", "did you mean 'ess'"),
    (changed(**{"a/b": 1}), "/a~1b", "unknown field"),
    (changed(kind="sampel"), "/kind", "did you mean 'sample'"),
    (changed(kind=[]), "/kind", "unknown kind"),
    (changed(model="poisson_change_point"), "/model", "did you mean 'poisson_changepoint'"),
    (
        changed(model={"name": "poisson_changepoint", "priors": {"rate_shap": 1}}),
        "/model/priors/rate_shap",
        "did you mean 'rate_shape'",
    ),
    (changed(proposal={"type": "random_walk", "scal": 1}), "/proposal/scal", "did you mean 'scale'"),
    (changed(proposal={"type": "random_walk", "scale": -1}), "/proposal/scale", "greater than 0"),
    (changed(dataset="nothing"), "/dataset", "no dataset"),
    (changed(chains=65), "/chains", "CHAINYARD_MAX_CHAINS"),
    (changed(iterations=10**10 + 1, thin=10**6), "/iterations", "CHAINYARD_MAX_ITERATIONS"),
    (changed(iterations=10**9), "/iterations", "CHAINYARD_MAX_DRAWS_BYTES"),
    ("{}", "/model", "required"),
    ('{"seed": 1, "seed": 2}', "", "twice"),
    (TEXT[:-1], "", "line 1 column"),
    ("spec.json", "", "put @"),
    ("[]", "", "object"),
    ("", "", "empty"),
    (b'{"model": "\xff"}', "", "utf-8"),
    (changed(sed=1) + " " * 5_000_000, "/sed", "did you mean 'seed'"),
]


@pytest.mark.parametrize(("body", "pointer", "words"), REFUSALS, ids=[words for *_, words in REFUSALS])
def test_a_bad_spec_is_refused_with_its_field_and_cause(client, body, pointer, words):
    before = newest(client)
    reply = client.post("/v1/jobs", content=body)
    assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    fault = reply.json()["errors"][0]
    assert fault["pointer"] == pointer
    assert words in fault["detail"]
    assert newest(client) == before


def test_brackets_in_text_are_not_nesting(client):
    reply = client.post("/v1/jobs", content=changed(dataset='\\"' + "[" * 100))
    assert reply.json()["errors"][0]["pointer"] == "/dataset"


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/nowhere", 404),
        ("PUT", "/v1/jobs", 405),
        ("GET", "/v1/jobs?cursor=x", 422),
        ("GET", "/v1/jobs?status=lost", 422),
        ("GET", "/v1/jobs/x?wait=nan", 422),
        ("POST", "/v1/jobs/x/cancel", 404),
    ],
)
def test_every_error_is_a_problem_document(client, method, path, status):
    reply = client.request(method, path)
    assert (reply.headers["content-type"], reply.json()["status"]) == ("application/problem+json", status)


@pytest.mark.parametrize("page", ["/docs", "/redoc"])
def test_the_api_pages_need_no_other_host(client, page):
    addresses = re.findall(r'(?:src|href|spec-url)="([^"]+)"', client.get(page).text)
    assert len(addresses) >= 3
    assert all(address.startswith("/") and client.get(address).is_success for address in addresses)


def test_metrics_count_the_queue_and_the_durations(service, client):
    def value(name):
        return float(re.search(rf"^{re.escape(name)} (.+)$", client.get("/metrics").text, re.MULTILINE)[1])

    service.run(QUICK)
    count = value('chainyard_job_duration_seconds_count{kind="sample"}')
    client.delete(service.run(QUICK)["links"]["self"])
    assert value('chainyard_job_duration_seconds_count{kind="sample"}') == count + 1
    assert value("chainyard_queue_depth") == 0
    assert client.get("/readyz").status_code == 200


def test_a_blank_query_parameter_is_one_not_given(service, client):
    draws = service.run(QUICK)["links"]["draws"]
    assert client.get(f"{draws}?format=&parameters=&thin=&burn_in=").json() == client.get(draws).json()
    assert client.get("/v1/jobs?status=&limit=&cursor=").json()["jobs"]


def test_a_misspelt_query_parameter_is_refused_with_the_nearest_name(service, client):
    draws = service.run(QUICK)["links"]["draws"]
    for reply, meant in [
        (client.get(f"{draws}?burnin=true"), "burn_in"),
        (client.get("/v1/jobs?staus=failed"), "status"),
        (client.post("/v1/datasets?delimeter=tab", content="y\n1\n"), "delimiter"),
    ]:
        assert reply.status_code == 422
        assert f"did you mean '{meant}'" in reply.json()["detail"]
    assert client.get(f"{draws}?_=1700000000").status_code == 200


def test_health_checks_answer_head(client):
    assert [client.head(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
