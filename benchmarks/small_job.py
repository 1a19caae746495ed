"""The CPU time of the whole service for a small linear regression, beside JAGS's for the same program.

usage: python -m benchmarks.small_job [ROUNDS]

Ours is that of all the service's processes, from the HTTP request to the reply that holds the stored summary.
JAGS's is that of its command, which keeps its draws in memory and neither writes nor summarises them.
The two take turns, since a core whose twin is busy is slower. Linux only.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.runs import cpu_seconds
from tests.servers import Server

ROWS, PREDICTORS, CHAINS, BURN_IN, DRAWS = 200, 4, 4, 1000, 1000
ROUNDS, UNTIMED = 30, 3
LINE = "a + b * x[i]", "b ~ dnorm(0, 1.0E-6)"
PLANE = "a + inprod(x[i, ], b)", f"for (j in 1:{PREDICTORS}) {{ b[j] ~ dnorm(0, 1.0E-6) }}"
GAMMA = "tau", "tau ~ dgamma(0.001, 0.001)"
UNIFORM = "sigma", "sigma ~ dunif(0, 100)\n  tau <- 1 / (sigma * sigma)"
CASES = {"one predictor": (LINE, GAMMA), "inprod": (PLANE, GAMMA), "uniform sigma": (LINE, UNIFORM)}


def spec_of(case: str) -> dict[str, Any]:
    (mean, slopes), (spread, prior) = CASES[case]
    random = np.random.default_rng(1)
    x = random.normal(size=(ROWS, PREDICTORS) if "inprod" in mean else ROWS)
    y = 1 + 2 * x.reshape(ROWS, -1).sum(axis=1) + random.normal(size=ROWS)
    code = f"""model {{
  for (i in 1:{ROWS}) {{ y[i] ~ dnorm({mean}, tau) }}
  a ~ dnorm(0, 1.0E-6)
  {slopes}
  {prior}
}}"""
    return {
        "model": {"name": "bugs", "code": code},
        "data": {"x": x.round(4).tolist(), "y": y.round(4).tolist()},
        "monitor": ["a", "b", spread],
        "chains": CHAINS,
        "iterations": DRAWS,
    }


def service_seconds(server: Server, spec: dict[str, Any]) -> float:
    started = cpu_seconds(server)
    job = server.client.post("/v1/jobs?wait=300", json=spec).json()
    seconds = cpu_seconds(server) - started
    assert job["status"] == "succeeded" and job["spec"]["burn_in"] == BURN_IN, job
    return seconds


def _in_r(values: list[Any]) -> str:
    array = np.array(values)
    cells = ", ".join(map(str, array.ravel(order="F")))
    return f"structure(c({cells}), .Dim = c{array.shape})" if array.ndim > 1 else f"c({cells})"


def jags_seconds(folder: Path, spec: dict[str, Any]) -> float:
    (folder / "model.bug").write_text(spec["model"]["code"])
    (folder / "data.R").write_text("".join(f"{name} <- {_in_r(x)}\n" for name, x in spec["data"].items()))
    script = ['model in "model.bug"', 'data in "data.R"', f"compile, nchains({CHAINS})", "initialize"]
    script += [f"update {BURN_IN}", *(f"monitor {name}" for name in spec["monitor"]), f"update {DRAWS}"]
    (folder / "script").write_text("\n".join([*script, "exit\n"]))
    started = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    ended = subprocess.run(["jags", "script"], cwd=folder, capture_output=True, text=True, check=True)
    assert ended.stdout.count("Updating") == 2 and not ended.stderr, ended
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - started


def main(folder: Path, rounds: int) -> None:
    print("| program | Chainyard, ms | JAGS, ms | ratio | its quartiles |\n| --- | --- | --- | --- | --- |")
    with Server(folder) as server:
        for case in CASES:
            spec = spec_of(case)
            pairs = [
                (service_seconds(server, spec | {"seed": seed}), jags_seconds(folder, spec))
                for seed in range(UNTIMED + rounds)
            ][UNTIMED:]
            ours, theirs = (1000 * median(each) for each in zip(*pairs, strict=True))
            low, ratio, high = np.quantile([one / other for one, other in pairs], [0.25, 0.5, 0.75])
            print(f"| {case} | {ours:.1f} | {theirs:.1f} | {ratio:.2f} | {low:.2f} to {high:.2f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), int(sys.argv[1]) if sys.argv[1:] else ROUNDS)
