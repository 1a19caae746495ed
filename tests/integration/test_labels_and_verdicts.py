from importlib.metadata import version

import pytest

from services.inference.kinds import KINDS
from tests.integration.specs import QUICK

LU = {"kind": "matrix", "operation": "lu", "a": [[2, 1], [4, 5]]}


def listed(client, job):
    return next(each for each in client.get("/v1/jobs").json()["jobs"] if each["id"] == job["id"])


def test_every_kind_takes_a_label():
    assert [name for name, kind in KINDS.items() if "label" not in kind.spec.model_fields] == []


def test_the_list_has_the_label_the_version_and_no_verdict_where_none_applies(service, client):
    label = "<b>Größe</b> " + "é" * 187
    job = service.run(LU | {"label": label})
    assert job["spec"]["label"] == job["label"] == listed(client, job)["label"] == label
    assert job["version"] == version("chainyard")
    assert listed(client, job)["converged"] is None


def test_the_verdict_follows_the_result_through_an_extension(service, client):
    job = service.run(QUICK | {"iterations": 20, "label": "short"})
    assert listed(client, job)["converged"] is False
    longer = client.post(f"{job['links']['self']}/extend", json={"iterations": 5000}).json()
    assert longer["converged"] is (longer["result"] or {}).get("converged")
    assert service.wait(job)["label"] == "short"
    assert listed(client, job)["converged"] is True


@pytest.mark.parametrize("label", ["x" * 201, "a\0b", 7])
def test_a_bad_label_is_refused(client, label):
    reply = client.post("/v1/jobs", json=LU | {"label": label})
    assert (reply.status_code, reply.json()["errors"][0]["pointer"]) == (422, "/label")
