"""Generated requests meet no 5xx, and no reply outside the OpenAPI schema."""

import os

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.specs.openapi import checks

from services.binding.examples import load_examples
from tests.integration.specs import QUICK
from tests.servers import Server

EXAMPLES = int(os.environ.get("TEST_FUZZ_EXAMPLES", 8))
CHECKS = [
    schemathesis.checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]
MATRIX = {"kind": "matrix", "operation": "lu", "a": [[2, 1], [1, 3]]}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its limits keep short any valid spec that is generated."""
    with Server(tmp_path_factory.mktemp("fuzz"), max_iterations=100_000, max_chains=8) as server:
        yield server


@pytest.fixture(scope="module")
def api(server):
    return schemathesis.openapi.from_url(f"{server.url}/openapi.json")


def exercise(operation, mode, existing):
    @given(operation.as_strategy(generation_mode=mode))
    @settings(
        max_examples=EXAMPLES,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    def conforms(case):
        if case.method != "DELETE" and case.path_parameters:
            case.path_parameters |= {
                name: existing[name] for name in case.path_parameters if name in existing
            }
        case.call_and_validate(checks=CHECKS, timeout=300)

    conforms()


@pytest.mark.parametrize("mode", list(schemathesis.GenerationMode))
def test_generated_requests_get_conforming_replies(server, api, mode):
    """Generated ids would meet nothing but 404, so they are replaced with ones that exist."""
    dataset = server.client.post("/v1/datasets", content="x,label\n1,a\n,b\n").json()
    for operation in (each.ok() for each in api.get_all_operations()):
        if mode.is_positive or operation.query or operation.body:
            # A matrix job has arrays, and a report of one figure where a sampling job's has ten.
            spec = MATRIX if "/arrays/" in operation.path or "/report" in operation.path else QUICK
            exercise(operation, mode, {"job_id": server.run(spec)["id"], "dataset_id": dataset["id"]})


def test_every_kind_of_job_conforms(server, api):
    by_kind = {example.get("kind", "sample"): example for example in load_examples().values()}
    for spec in (by_kind | {"sample": QUICK, "matrix": MATRIX}).values():
        job = server.run(spec)
        for path in ("/v1/jobs/{job_id}", "/v1/jobs/{job_id}/result"):
            api[path]["GET"].Case(path_parameters={"job_id": job["id"]}).call_and_validate(checks=CHECKS)
