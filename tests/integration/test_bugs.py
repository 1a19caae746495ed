"""A BUGS program is a model like any other."""

import numpy as np
import pytest
from scipy import special, stats

from tests.bugs.programs import spec

Y = [0, 3, 1, 7]
RATE = spec("for (i in 1:length(y)) { y[i] ~ dpois(rate) }  rate ~ dgamma(2, 0.5)", {"y": Y}, seed=1)
CENSORED = spec(
    "for (i in 1:3) { t[i] ~ dexp(rate)  over[i] ~ dinterval(t[i], 2) }  rate ~ dgamma(2, 1)",
    {"t": [0.5, 1.5, None], "over": [0, 0, 1]},
    seed=1,
)


def test_a_fault_is_refused_at_submission_with_its_place(client):
    reply = client.post("/v1/jobs", json=spec("model {\n x ~ dnrom(0, 1) }"))
    assert reply.status_code == 422
    [error] = reply.json()["errors"]
    assert error["pointer"] == "/model/code" and error["detail"].startswith("line 2, column 6")


def test_extending_equals_one_longer_run(service):
    job = service.run(CENSORED | {"iterations": 101, "thin": 3})
    service.client.post(f"{job['links']['self']}/extend", json={"iterations": 100}).raise_for_status()
    extended = service.draws(service.wait(job))
    whole = service.draws(service.run(CENSORED | {"iterations": 201, "thin": 3}))
    assert set(whole) == {"t[3]", "rate"}
    np.testing.assert_equal(extended, whole)


@pytest.mark.parametrize(
    ("job", "expected"),
    [
        (
            RATE,
            special.gammaln(13) - 13 * np.log(4.5) + 2 * np.log(0.5) - special.gammaln(np.add(Y, 1)).sum(),
        ),
        (CENSORED, special.gammaln(4) - 4 * np.log(5)),
    ],
)
def test_evidence_has_its_closed_form(service, job, expected):
    candidate = {"label": "only", "model": job["model"], "data": job["data"]}
    [found] = service.run({"kind": "evidence", "candidates": [candidate], "seed": 1})["result"]["candidates"]
    assert abs(found["log_evidence"] - expected) < 4 * found["mcse"] < 0.1


def test_criteria_count_a_censored_time_by_its_interval(service):
    job = service.run(CENSORED | {"criteria": True, "iterations": 500})
    rate = service.draws(job)["rate"].reshape(-1, 1)
    pointwise = np.hstack([stats.expon.logpdf([0.5, 1.5], scale=1 / rate), -2 * rate])
    elpd = (special.logsumexp(pointwise, axis=0, b=1 / len(rate)) - pointwise.var(axis=0)).sum()
    assert job["result"]["criteria"]["waic"]["elpd"] == pytest.approx(elpd, abs=1e-3)


def test_simulated_data_can_be_posted_back(service):
    asked = RATE | {"kind": "simulate", "data": {"y": [None] * 2000}, "parameters": {"rate": 6}}
    made = service.run(asked)["result"]
    assert made["parameters"] == {"rate": 6}
    assert abs(np.mean(made["data"]["y"]) - 6) < 4 * np.sqrt(6 / 2000)
    fitted = service.run({"kind": "optimize", "model": RATE["model"], "data": made["data"]})["result"]
    assert fitted["estimate"]["rate"] == pytest.approx(np.mean(made["data"]["y"]))


def test_simulated_times_are_censored_as_the_data_were(service):
    made = service.run(CENSORED | {"kind": "simulate", "parameters": {"rate": 0.4}})["result"]["data"]
    assert [time is None for time in made["t"]] == [over == 1 for over in made["over"]]
    assert made["t"] != CENSORED["data"]["t"] and all(time <= 2 for time in made["t"] if time)


def test_a_certain_node_and_a_still_indicator_do_not_count_against_convergence(service):
    body = "z ~ dbern(0.5)  y ~ dnorm(mu + 50 * z, 1)  mu ~ dnorm(0, 1)  far <- step(mu - 20)"
    assert service.run(spec(body, {"y": 0}, monitor=["z", "mu", "far"], seed=1, init={"z": 0}))["result"][
        "converged"
    ]
