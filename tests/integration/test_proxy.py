"""Behind a TLS proxy, under a path prefix."""

import re

import httpx
import pytest

from app.cli.client import Client
from tests.integration.specs import QUICK
from tests.servers import Server

KEY = "a-key"
PROXIED = {"Host": "stats.example", "X-Forwarded-Proto": "https"}


@pytest.fixture(scope="module")
def prefixed(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("proxy"), api_keys=KEY, root_path="/bayes/") as server:
        yield server


@pytest.fixture
def proxy(prefixed):
    """A client at another address than the service's."""
    transport = httpx.HTTPTransport(local_address="127.0.0.2")
    with httpx.Client(base_url=prefixed.url, headers=PROXIED, transport=transport, timeout=300) as client:
        yield client


@pytest.mark.parametrize("kept", ["", "/bayes"], ids=["prefix taken off", "prefix kept"])
def test_signing_in_and_every_link_stay_under_the_prefix_and_on_https(proxy, kept):
    assert proxy.get(f"{kept}/healthz").status_code == 200
    assert 'action="/bayes/session"' in proxy.get(f"{kept}/", headers={"Accept": "text/html"}).text
    reply = proxy.post(f"{kept}/session", data={"key": KEY, "next": "/v1/jobs"})
    assert reply.headers["location"] == "/bayes/v1/jobs"
    assert {"Secure", "Path=/bayes/"} <= set(reply.headers["set-cookie"].split("; "))
    proxy.headers["Authorization"] = f"Bearer {KEY}"
    assert proxy.get(f"{kept}/v1/jobs/").headers["location"] == "https://stats.example/bayes/v1/jobs"
    reply = proxy.post(f"{kept}/v1/jobs?wait=300", json=QUICK)
    assert (
        reply.headers["location"] == reply.json()["links"]["self"] == f"/bayes/v1/jobs/{reply.json()['id']}"
    )
    for page in ("/", "/docs"):
        addresses = re.findall(
            r"""(?:href=|src=|action=|url: |fetch\(|post\()["'`](/[^"'`]*)""", proxy.get(kept + page).text
        )
        assert addresses
        for address in addresses:
            assert address.startswith("/bayes/")
            if page == "/docs":
                assert proxy.get(kept + address.removeprefix("/bayes")).status_code == 200
    assert proxy.get(f"{kept}/openapi.json").json()["servers"] == [{"url": "/bayes"}]


def test_the_command_line_follows_links_under_a_prefix(prefixed):
    client = Client(f"{prefixed.url}/bayes", KEY)
    job = client.request("POST", "/v1/jobs", json=QUICK)
    assert [*client.progress(job)][-1]["status"] == "succeeded"
    assert "parameters" in client.request("GET", job["links"]["result"])
    client.close()


@pytest.mark.parametrize(
    ("prefix", "used"), [("/lab/bayes/", "/lab/bayes"), ("//elsewhere.example", ""), ('/"', "")]
)
def test_a_proxy_may_name_the_prefix_if_it_is_a_plain_path(client, prefix, used):
    reply = client.post("/v1/datasets", content="x\n1\n", headers={"X-Forwarded-Prefix": prefix})
    assert reply.headers["location"] == f"{used}/v1/datasets/{reply.json()['id']}"


@pytest.mark.parametrize(("path", "allowed"), [("/v1/jobs", "GET, POST"), ("/v1/jobs/1", "GET, DELETE")])
def test_a_wrong_method_is_told_all_the_right_ones(client, path, allowed):
    reply = client.put(path)
    assert (reply.status_code, reply.headers["allow"]) == (405, allowed)
