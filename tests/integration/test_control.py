"""Extending, stopping on a goal, cancelling, watching and retrying."""

import io
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from services.binding.examples import load_examples
from tests.integration.specs import (
    ENDLESS,
    EVEN_LONGER,
    QUICK,
    assert_undisturbed,
    undisturbed,
    until_it_has_draws,
)
from tests.servers import eventually


def extend(service, job, iterations):
    reply = service.client.post(f"{job['links']['self']}/extend?wait=300", json={"iterations": iterations})
    assert reply.status_code == 200, reply.text
    return reply.json()


def cancel(service, job):
    service.client.post(f"{job['links']['self']}/cancel").raise_for_status()
    return service.wait(job)


@pytest.mark.parametrize(("thin", "burn_in"), [(1, 0), (7, 100), (13, 5)])
def test_extending_equals_one_longer_run(service, thin, burn_in):
    job = service.run(QUICK | {"thin": thin, "burn_in": burn_in, "iterations": 101})
    for more in (1, 3, 250):
        job = extend(service, job, more)
    assert job["spec"]["iterations"] == 355
    assert_undisturbed(service, job)
    assert job["result"]["parameters"] == service.run(job["spec"])["result"]["parameters"]


@pytest.mark.parametrize(
    ("example", "proposal"), [("gamma", "nuts"), ("gamma", "random_walk"), ("bugs", "auto")]
)
def test_a_tuned_sampler_is_extended_exactly(service, example, proposal):
    spec = load_examples()[example] | {"proposal": proposal, "iterations": 50, "burn_in": 200, "seed": 2}
    job = extend(service, service.run(spec), 75)
    np.testing.assert_equal(service.draws(job), service.draws(service.run(spec | {"iterations": 125})))


def test_a_job_says_that_it_is_compiling_and_can_be_cancelled_meanwhile(start_service, tmp_path):
    cold = start_service(cache_dir=tmp_path)
    job = cold.submit(QUICK)
    eventually(lambda: cold.get(job)["phase"] == "compiling")
    assert cancel(cold, job)["status"] == "cancelled"


def test_a_run_of_many_rounds_and_commits_equals_an_undisturbed_one(service):
    job = service.run(QUICK | {"chains": 3, "iterations": 500_000})
    with np.load(io.BytesIO(service.client.get(f"{job['links']['draws']}?format=npz").content)) as stored:
        for name, chains in undisturbed(job["spec"]).items():
            np.testing.assert_array_equal(stored[name], chains)
            assert job["result"]["parameters"][name]["mean"] == pytest.approx(chains.mean(), rel=1e-9)


@pytest.mark.parametrize(
    ("until", "reason"),
    [({"ess": 5000}, "converged"), ({"ess": 1e9, "max_iterations": 1234}, "max_iterations")],
)
def test_until_says_why_it_stopped_and_stops_at_the_same_place_again(service, until, reason):
    job = service.run(QUICK | {"until": until})
    result, draws = job["result"], service.draws(job)
    assert result["stop_reason"] == reason
    if reason == "converged":
        assert min(each["ess_bulk"] for each in result["parameters"].values()) >= 5000
    else:
        assert draws["theta"].shape == (2, 1234)
        assert "goal_not_met" in [warning["code"] for warning in result["warnings"]]
    np.testing.assert_equal(service.draws(service.run(job["spec"])), draws)
    longer = extend(service, job, 10)
    assert (longer["spec"]["iterations"], longer["spec"]["until"]) == (draws["theta"].shape[1] + 10, None)
    assert_undisturbed(service, longer)


def test_until_stops_on_time(service):
    job = service.run(ENDLESS | {"until": {"ess": 1e9, "max_seconds": 0.2}})
    assert job["result"]["stop_reason"] == "max_seconds"


def test_cancel_keeps_the_draws_and_the_job_can_go_on(service):
    job, waiting = service.submit(ENDLESS), service.submit(EVEN_LONGER)
    seen = until_it_has_draws(service, job)
    assert service.client.get(job["links"]["result"]).status_code == 409
    assert service.client.post(f"{job['links']['self']}/extend", json={"iterations": 1}).status_code == 409
    assert (cancel(service, waiting)["status"], service.get(waiting)["attempts"]) == ("cancelled", 0)
    job = cancel(service, job)
    assert job["status"] == "cancelled"
    assert job["result"] is None or job["result"]["stop_reason"] == "cancelled"  # None if it had to be killed
    kept = service.draws(job)["theta"].shape[1]
    assert kept >= seen
    job = extend(service, job, 5 * ENDLESS["thin"])
    assert service.draws(job)["theta"].shape[1] == kept + 5
    assert_undisturbed(service, job)
    assert cancel(service, job) == job


def test_deleting_a_running_job_frees_its_worker(service):
    job = service.submit(ENDLESS)
    until_it_has_draws(service, job)
    assert service.client.delete(job["links"]["self"]).status_code == 204
    assert service.client.get(job["links"]["self"]).status_code == 404
    service.run(QUICK)


def events_of(service, job):
    with service.client.stream("GET", job["links"]["events"]) as reply:
        assert reply.headers["content-type"].startswith("text/event-stream")
        for line in reply.iter_lines():
            if line.startswith("event: "):
                name = line.removeprefix("event: ")
            elif line.startswith("data: "):
                yield name, json.loads(line.removeprefix("data: "))


def test_events_report_progress_with_an_estimate_and_then_the_end(service):
    job, names, shares = service.submit(ENDLESS), [], []
    for name, event in events_of(service, job):
        names.append(name)
        shares.append(event["progress"])
        if 0 < event["progress"] < 1 and event["seconds_left"]:
            cancel(service, job)
    assert names == ["progress"] * (len(names) - 1) + ["done"]
    assert shares == sorted(shares)
    assert event["status"] == "cancelled"

    *_, (name, event) = events_of(service, service.submit(QUICK))
    assert (name, event["status"], event["progress"]) == ("done", "succeeded", 1)


def test_retries_with_one_key_get_one_job_and_another_spec_is_refused(client):
    headers, unseeded = {"Idempotency-Key": "retry"}, QUICK | {"seed": None}
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda _: client.post("/v1/jobs", json=unseeded, headers=headers), range(4)))
    replies.append(client.post("/v1/jobs", json=dict(reversed(unseeded.items())), headers=headers))
    assert len({reply.json()["id"] for reply in replies}) == 1
    refused = client.post("/v1/jobs", json=QUICK, headers=headers)
    assert refused.status_code == 422
    assert "Idempotency-Key" in refused.json()["detail"]


def test_retries_of_an_extension_with_one_key_extend_once(service):
    job = service.run(QUICK)

    def extend_by(iterations, key):
        address = f"{job['links']['self']}/extend?wait=300"
        return service.client.post(address, json={"iterations": iterations}, headers={"Idempotency-Key": key})

    with ThreadPoolExecutor(3) as pool:
        replies = [*pool.map(lambda _: extend_by(7, "first"), range(3)), extend_by(7, "second")]
    replies.append(extend_by(7, "first"))
    assert [reply.json()["spec"]["iterations"] for reply in replies] == [507, 507, 507, 514, 514]
    refused = extend_by(8, "first")
    assert refused.status_code == 422
    assert "Idempotency-Key" in refused.json()["detail"]


def test_deleting_a_dataset_breaks_no_job_that_used_it(service):
    content = "counts\n" + "\n".join(map(str, QUICK["data"]["counts"]))
    dataset = service.client.post("/v1/datasets", content=content).json()["id"]
    spec = QUICK | {"dataset": dataset, "data": {"counts": "counts"}}
    job = service.run(spec)
    service.client.delete(f"/v1/datasets/{dataset}").raise_for_status()
    job = extend(service, job, 10)
    np.testing.assert_equal(service.draws(job), undisturbed(QUICK | {"iterations": 510}))
    assert service.client.post("/v1/jobs", json=spec).status_code == 422
