"""A workload's jobs on a real service, timed from request to stored summary."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from benchmarks.multilevel.meter import Meter
from benchmarks.multilevel.workloads import Workload, stan_data
from benchmarks.runs import Run
from tests.servers import Server

LENGTHS = {"chains": 4, "iterations": 1000}  # the burn-in is the service's own choice
WAIT_SECONDS = 60


@dataclass(frozen=True)
class Served:
    """A run for each seed."""

    runs: list[Run]
    converged: int

    @property
    def seconds(self) -> float:
        return sum(run.seconds for run in self.runs) / len(self.runs)

    def rate(self, ess: Callable[[Run], float]) -> float:
        return sum(map(ess, self.runs)) / sum(run.seconds for run in self.runs)

    def verdicts(self) -> str:
        return f"{self.converged} of {len(self.runs)}"


def awaited(server: Server, job: dict[str, Any]) -> dict[str, Any]:
    """A large job outlasts the patience of `Server.wait`."""
    while not (job := server.get(job, WAIT_SECONDS))["done"]:
        pass
    return job


def succeeded(server: Server, spec: dict[str, Any]) -> dict[str, Any]:
    job = awaited(server, server.submit(spec))
    assert job["status"] == "succeeded", (job["error"], server.log()[-3000:])
    return job


def spec_of(workload: Workload, language: str) -> dict[str, Any]:
    model = {"name": language, "code": workload[language]}
    data = stan_data(workload) if language == "stan" else workload["data"]
    return LENGTHS | {"model": model, "data": data, "monitor": workload["monitor"]}


def load_code(server: Server, spec: dict[str, Any]) -> None:
    """With the whole burn-in, since some samplers are first used late in it."""
    succeeded(server, spec | {"chains": 1, "iterations": 10, "seed": 0})


def served(server: Server, spec: dict[str, Any], seeds: int) -> Served:
    runs, converged = [], 0
    for seed in range(1, seeds + 1):
        with Meter(server) as meter:
            job = succeeded(server, spec | {"seed": seed})
        runs.append(Run(server.draws(job), meter.seconds, divergences=job["result"]["divergences"]))
        converged += bool(job["result"]["converged"])
    return Served(runs, converged)
