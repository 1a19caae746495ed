"""The OpenAPI document describes every example, and a client generated from it works."""

import json
import os
import subprocess
from pathlib import Path

import jsonschema_rs
import pytest

from services.binding.examples import load_examples

ROOT = Path(__file__).parents[2]
# It pins older versions of httpx and Typer than we lock, so `make test` gives it an environment of its own.
GENERATOR = Path(os.environ.get("TEST_GENERATOR_VENV", ROOT / ".venv-generator")) / "bin"
FILE_TYPES = ("image/png", "image/svg+xml", "application/pdf", "text/csv")
SCRIPT = """
import io, json, sys
from generated import Client, models, types
from generated.api.datasets import upload_dataset
from generated.api.jobs import get_job, list_jobs, submit_job

client = Client(sys.argv[1], raise_on_unexpected_status=True)
table = upload_dataset.sync(client=client, body=types.File(io.BytesIO(b"counts\\n9\\n8\\n9\\n0\\n1\\n")))
spec = models.SampleSpec(
    model=models.ChangepointOptions(name="poisson_changepoint"), dataset=table.id, seed=1, criteria=True
)
job = get_job.sync(submit_job.sync(client=client, body=spec).id, client=client, wait=300)
assert isinstance(job.result, models.SampleResult) and job.result.parameters["theta"].median == 3
assert job.result.criteria.loo.elpd < 0 and job.spec.seed == 1
assert list_jobs.sync(client=client).jobs[0].id == job.id
new = submit_job.sync(client=client, body=models.PredictSpec(kind="predict", job=job.id), wait=300)
assert isinstance(new.result, models.PredictResult) and "counts[5]" in new.result.parameters
assert "no job" in get_job.sync("absent", client=client).detail

for example in json.load(sys.stdin):
    name = "".join(map(str.title, example.get("kind", "sample").split("_"))) + "Spec"
    assert getattr(models, name).from_dict(example).to_dict() == example, name
"""


@pytest.fixture(scope="module")
def document(service):
    return service.client.get("/openapi.json").json()


def test_it_admits_every_example_and_shorthand_and_no_slip(document):
    schema = document["paths"]["/v1/jobs"]["post"]["requestBody"]["content"]["application/json"]["schema"]
    is_valid = jsonschema_rs.Draft202012Validator(schema | {"components": document["components"]}).is_valid
    assert [name for name, example in load_examples().items() if not is_valid(example)] == []
    assert is_valid({"model": "gamma", "proposal": "nuts", "monitor": "alpha", "iterations": 1e5})
    for slip in (
        {"model": "gama"},
        {"model": "bugs"},
        {"model": "gamma", "thin": 0},
        {"operation": "lu", "a": [1]},
    ):
        assert not is_valid(slip), slip


def test_a_generated_client_submits_and_reads_jobs(service, tmp_path):
    if not (GENERATOR / "openapi-python-client").exists():
        pytest.skip("needs openapi-python-client, which `make test` installs")
    overrides = dict.fromkeys(FILE_TYPES, "application/octet-stream")
    (tmp_path / "config.json").write_text(json.dumps({"post_hooks": [], "content_type_overrides": overrides}))
    options = ["--meta", "none", "--output-path", "generated", "--config", "config.json", "--fail-on-warning"]
    generate = [
        GENERATOR / "openapi-python-client",
        "generate",
        "--url",
        f"{service.url}/openapi.json",
        *options,
    ]
    use = [GENERATOR / "python", "-c", SCRIPT, service.url]
    for command in (generate, use):
        examples = json.dumps(list(load_examples().values()))
        done = subprocess.run(command, cwd=tmp_path, input=examples, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
