"""Keys, hosts, origins, and the limits that belong to the service rather than to a model."""

import gzip
import json
from contextlib import closing
from http.client import HTTPConnection

import httpx
import pytest

from app.server import serve
from schemas.problems import CannotServe
from tests.integration.specs import ENDLESS, QUICK
from tests.servers import Server, eventually

KEYS = ("first-key-8c1f", "second-key-77aa")
FOREIGN = "http://elsewhere.example"


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    limits = {"max_body_bytes": 2000, "max_queued_jobs": 2, "max_job_seconds": 0.5, "retention_days": 1}
    with Server(tmp_path_factory.mktemp("strict"), api_keys=", ".join(KEYS), **limits) as server:
        server.client.headers["Authorization"] = f"Bearer {KEYS[0]}"
        yield server


@pytest.fixture
def stranger(strict):
    with httpx.Client(base_url=strict.url, trust_env=False) as client:
        yield client


def test_only_health_and_api_docs_are_open(stranger):
    for path in ("/healthz", "/docs", "/docs/assets/swagger-ui.css", "/openapi.json"):
        assert stranger.get(path).status_code == 200
    for path in ("/", "/metrics", "/v1/jobs", "/v1/models", "/v1/datasets"):
        for authorization in ("", "Bearer", f"Bearer {KEYS[0][:-1]}", f"Basic {KEYS[0]}"):
            reply = stranger.get(path, headers={"Authorization": authorization})
            assert (reply.status_code, reply.headers["www-authenticate"]) == (401, "Bearer")


def test_a_key_sees_only_its_own_and_is_never_written_down(strict, stranger):
    same_key = {"Idempotency-Key": "shared"}
    job = strict.wait(strict.client.post("/v1/jobs", json=QUICK, headers=same_key).json())
    dataset = strict.client.post("/v1/datasets", content="counts\n1\n2\n3\n").json()["id"]
    stranger.headers["Authorization"] = f"Bearer {KEYS[1]}"
    address = job["links"]["self"]
    requests = [("GET", address + tail) for tail in ("", "/result", "/draws", "/events", "/plots/trace.png")]
    requests += [("POST", f"{address}/cancel"), ("POST", f"{address}/extend"), ("DELETE", address)]
    requests += [("GET", f"/v1/datasets/{dataset}"), ("DELETE", f"/v1/datasets/{dataset}")]
    assert {stranger.request(*request).status_code for request in requests} == {404}
    assert stranger.get("/v1/jobs").json()["jobs"] == stranger.get("/v1/datasets").json()["datasets"] == []
    assert "no dataset" in stranger.post("/v1/jobs", json=QUICK | {"dataset": dataset}).text
    assert stranger.post("/v1/jobs?wait=300", json=QUICK, headers=same_key).json()["id"] != job["id"]
    written = b"".join(path.read_bytes() for path in strict.database.parent.iterdir())
    assert not any(key.encode() in written for key in KEYS)


def test_a_browser_signs_in_and_out(stranger):
    assert 'type="password"' in stranger.get("/", headers={"Accept": "text/html"}).text
    assert stranger.post("/session", data={"key": "wrong"}).status_code == 401
    reply = stranger.post("/session", data={"key": KEYS[0], "next": "//elsewhere.example"})
    assert (reply.status_code, reply.headers["location"]) == (303, "/")
    assert "HttpOnly" in reply.headers["set-cookie"]
    assert KEYS[0] not in reply.headers["set-cookie"]
    assert stranger.get("/v1/jobs").status_code == 200
    assert stranger.post("/v1/jobs", json=QUICK, headers={"Origin": FOREIGN}).status_code == 403
    stranger.post("/session/end")
    assert stranger.get("/v1/jobs").status_code == 401


@pytest.mark.parametrize("path", ["/v1/jobs", "/v1/datasets"])
@pytest.mark.parametrize("chunked", [False, True])
def test_a_body_past_the_limit_is_refused(strict, path, chunked):
    reply = strict.client.post(path, content=iter([b"1 " * 500] * 3) if chunked else b"1 " * 1500)
    assert reply.status_code == 413
    assert "CHAINYARD_MAX_BODY_BYTES" in reply.json()["detail"]


def test_a_client_that_sends_all_before_it_reads_still_hears_the_refusal(strict):
    with closing(HTTPConnection(strict.url.removeprefix("http://"))) as connection:
        connection.request(
            "POST", "/v1/jobs", bytes(30_000_000), {**strict.client.headers, "connection": "close"}
        )
        assert connection.getresponse().status == 413


def test_the_limit_on_a_body_holds_after_decompression(strict):
    body = gzip.compress(json.dumps(QUICK).encode() + b" " * 100_000)
    assert strict.client.post("/v1/jobs", content=body).status_code == 413


def test_the_queue_and_the_running_time_are_limited(strict):
    replies = []
    while (refused := strict.client.post("/v1/jobs", json=ENDLESS)).status_code == 202 and len(replies) < 100:
        replies.append(refused)
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
    assert "CHAINYARD_MAX_QUEUED_JOBS" in refused.json()["detail"]
    for job in [strict.wait(reply.json()) for reply in replies]:
        assert (job["status"], job["error"]["code"]) == ("failed", "time_limit")
        assert "CHAINYARD_MAX_JOB_SECONDS" in job["error"]["message"]


def test_retention_removes_old_jobs_only(strict):
    old, recent = strict.finish(QUICK), strict.finish(QUICK)
    strict.query("UPDATE jobs SET finished_at = finished_at - 86401 WHERE id = ?", old["id"])
    eventually(lambda: strict.client.get(old["links"]["self"]).status_code == 404)
    assert strict.get(recent)["done"]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "elsewhere.example"}, 403),
        ({"Host": "localhost.elsewhere.example"}, 403),
        ({"Origin": FOREIGN}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
    ],
)
def test_without_keys_foreign_hosts_and_origins_are_refused(client, headers, status):
    assert client.get("/v1/jobs", headers=headers).status_code == status


@pytest.mark.parametrize(
    ("host", "settings", "words"),
    [
        ("0.0.0.0", {}, "CHAINYARD_ALLOW_UNAUTHENTICATED"),
        ("127.0.0.1", {"API_KEYS": " , "}, "CHAINYARD_API_KEYS"),
        ("127.0.0.1", {"WORKERS": "many"}, "CHAINYARD_WORKERS"),
        ("127.0.0.1", {"DATABASE_URL": "sqlite://"}, "needs a file"),
    ],
)
def test_the_service_says_why_it_will_not_start(monkeypatch, host, settings, words):
    monkeypatch.setattr("services.jobs.logs.configure", lambda _: None)
    for name, value in settings.items():
        monkeypatch.setenv(f"CHAINYARD_{name}", value)
    with pytest.raises(CannotServe, match=words):
        serve(host, 0)
