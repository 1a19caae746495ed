"""How soon a logistic regression of a million rows and 10,000 groups is under way, and in how much memory.

usage: python -m benchmarks.multilevel.large [--rows N]

The time is the service's, in CPU seconds from the job's request until its four chains have each made a sweep.
The upload is not part of it. If the default limits stop the job, that is a miss, and it is run without them.
"""

import argparse
import io
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from benchmarks.multilevel.meter import Meter
from benchmarks.multilevel.serving import awaited, succeeded
from benchmarks.multilevel.simulation import memberships
from tests.servers import Server

ROWS, ROWS_PER_GROUP, PREDICTORS = 1_000_000, 100, 10
LOADING_ROWS = 5_000
MOST_SECONDS, MOST_MIB = 10, 1536
LIFTED = {"max_nodes": 10**9, "max_preparation_seconds": 280}  # the client waits little longer for a reply
CODE = """model {
  for (i in 1:N) {
    y[i] ~ dbern(p[i])
    logit(p[i]) <- alpha + inprod(X[i, ], beta[]) + u[group[i]]
  }
  for (j in 1:J) { u[j] ~ dnorm(0, pow(sigma, -2)) }
  for (k in 1:P) { beta[k] ~ dnorm(0, 0.04) }
  alpha ~ dnorm(0, 0.04)
  sigma ~ dexp(1)
}"""


class Stopped(Exception):
    """The service refused the job, or it failed."""


def uploaded(server: Server, rows: int) -> dict[str, Any]:
    """The spec of one sweep over a new dataset."""
    random, groups = np.random.default_rng(1), rows // ROWS_PER_GROUP
    # Narrow types keep the file within the default limit on a request's size.
    x = random.standard_normal((rows, PREDICTORS), np.float32)
    group = memberships(random, groups, rows)
    eta = x @ random.normal(0, 0.3, PREDICTORS) + random.normal(-0.5, 0.8, groups)[group]
    y = random.binomial(1, expit(eta))
    np.savez(file := io.BytesIO(), X=x, group=(group + 1).astype(np.int32), y=y.astype(np.int8))
    reply = server.client.post("/v1/datasets", content=file.getvalue())
    assert reply.is_success, reply.text
    return {
        "model": {"name": "bugs", "code": CODE},
        "dataset": reply.json()["id"],
        "data": {"N": rows, "J": groups, "P": PREDICTORS},
        "monitor": ["alpha", "beta", "sigma"],
        "chains": 4,
        "burn_in": 0,
        "iterations": 1,
        "seed": 1,
    }


def measure(rows: int, **limits: int) -> Meter:
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), threads=1, **limits) as server:
        # The upload comes first: it may have the worker replaced, and the code that it had loaded lost.
        spec = uploaded(server, rows)
        succeeded(server, uploaded(server, LOADING_ROWS))
        with Meter(server) as meter:
            if not (reply := server.client.post("/v1/jobs", json=spec)).is_success:
                raise Stopped(reply.json()["detail"])
            if (job := awaited(server, reply.json()))["status"] != "succeeded":
                raise Stopped(job["error"])
        return meter


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, default=ROWS)
    if (rows := parser.parse_args().rows) < ROWS_PER_GROUP:
        parser.error(f"--rows must be at least {ROWS_PER_GROUP}")
    try:
        meter = measure(rows)
    except Stopped as reason:
        print(f"With the default limits: {reason}: MISSED\n", flush=True)
        meter = measure(rows, **LIFTED)
    print(f"| {rows:,} rows, {rows // ROWS_PER_GROUP:,} groups | measured | target | |")
    print("| --- | ---: | ---: | --- |")
    for title, value, most in (
        ("CPU seconds to the first sweep", meter.seconds, MOST_SECONDS),
        ("The worker's peak memory, MiB", meter.peak, MOST_MIB),
    ):
        print(f"| {title} | {value:,.1f} | {most:,} | {'met' if value <= most else 'MISSED'} |")


if __name__ == "__main__":
    main()
