"""Generated requests meet no 5xx, and no reply outside the OpenAPI schema."""

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, settings
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.integration.specs import QUICK
from tests.servers import Server, eventually

CHECKS = [
    schemathesis.checks.not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_schema_conformance,
]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its limits keep any valid spec that is generated short."""
    server = Server(tmp_path_factory.mktemp("fuzz"), max_iterations=20_000, max_chains=4).start()
    eventually(lambda: server.client.get("/readyz").is_success)
    yield server
    server.close()


@pytest.fixture(scope="module")
def api(server):
    return schemathesis.openapi.from_url(f"{server.url}/openapi.json")


schema = schemathesis.pytest.from_fixture("api")


@pytest.fixture(scope="module")
def real(server):
    """Path parameters that exist, since generated ids would meet nothing but 404."""
    dataset = server.client.post("/v1/datasets", content="x,label\n1,a\n,b\n").json()
    return {"job_id": server.run(QUICK)["id"], "dataset_id": dataset["id"]}


@schema.parametrize()
@settings(
    max_examples=12,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
def test_replies_conform(case, real):
    if case.method != "DELETE" and case.path_parameters:
        case.path_parameters |= {name: real[name] for name in case.path_parameters if name in real}
    case.call_and_validate(checks=CHECKS)
