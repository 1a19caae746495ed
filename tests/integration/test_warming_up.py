"""A job that is slow to reach its first sweep says so."""

import json
from itertools import groupby

import numpy as np

from tests.integration.specs import program

ROWS, GROUPS = 30_000, 1500
CODE = f"""
    for (i in 1:{ROWS}) {{ y[i] ~ dbern(ilogit(a + u[g[i]] + b * x[i])) }}
    for (j in 1:{GROUPS}) {{ u[j] ~ dnorm(0, 1 / s^2) }}
    a ~ dnorm(0, 1); b ~ dnorm(0, 1); s ~ dexp(1)
"""


def test_a_job_warms_up_and_then_runs(service):
    random = np.random.default_rng(1)
    columns = random.integers(2, size=ROWS), random.integers(GROUPS, size=ROWS) + 1, random.normal(size=ROWS)
    data = {name: column.tolist() for name, column in zip("ygx", columns, strict=True)}
    job = service.submit(program(CODE, data=data, monitor=["a"], iterations=10**6))
    events, words = [], set()
    with service.client.stream("GET", job["links"]["events"]) as stream:
        for line in stream.iter_lines():
            if line.startswith("data:"):
                events.append(json.loads(line.removeprefix("data:")))
                if events[-1]["phase"] == "warming_up":
                    words.add(service.client.get(f"/home/jobs/{job['id']}/live").json()["words"])
                if events[-1]["seconds_left"] is not None:
                    break
    service.client.delete(job["links"]["self"])
    phases = [phase for phase, _ in groupby(each["phase"] for each in events if each["phase"] != "compiling")]
    assert phases[-2:] == ["warming_up", "running"]
    assert "Warming up" in words
