"""One timed run of a sampler: Chainyard's in this process, or a peer's in its own."""

import json
import math
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from schemas.sampling import SampleSpec
from services.binding.catalog import bind
from services.compiled.frames import Floats
from services.inference.chains import build_chain, prepare_sampling
from tests.models.running import Scratch
from tests.servers import Server

PEERS = Path(__file__).with_name("peers")


@dataclass(frozen=True)
class Run:
    draws: dict[str, Floats]
    """Chain by draw, after burn-in."""
    seconds: float
    """Of sampling, burn-in included, summed over chains. For Chainyard alone, the set-up counts too."""
    prepare_seconds: float = 0.0
    divergences: int = 0


def watch_memory(pid: int) -> Callable[[], float]:
    """Gives the process's peak resident memory from now on, in MiB. Linux only."""
    Path(f"/proc/{pid}/clear_refs").write_text("5")
    return lambda: peak_memory(pid)


def peak_memory(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def cpu_seconds(server: Server) -> float:
    """Of the API and all its children, those that have ended too. Linux only."""
    root = psutil.Process(server.process.pid)
    while True:
        with suppress(psutil.Error, OSError):  # one has just ended, and its time has passed to its parent
            family = (root, *root.children(recursive=True))
            ended = sum(sum(each.cpu_times()[2:4]) for each in family)
            return ended + sum(_own_seconds(each.pid) for each in family)


def _own_seconds(pid: int) -> float:
    """By the clock that `clock_getcpuclockid` names, since /proc counts in steps of 10 ms."""
    return time.clock_gettime(~pid << 3 | 2)


def kept(file: Path, measure: Callable[[], Run | None]) -> Run | None:
    if not file.exists():
        file.write_bytes(pickle.dumps(measure()))
    return pickle.loads(file.read_bytes())


def run_chainyard(document: dict[str, Any]) -> Run:
    """Preparation is all that precedes the first sweep: the check at submission and the worker's set-up."""
    resources = Scratch()
    submitted = time.perf_counter()
    spec = prepare_sampling(SampleSpec.model_validate(document), resources)
    started = time.perf_counter()
    model = bind(spec.model, spec.data, None, resources, spec.seed)
    chains = [build_chain(model, spec, index)[0] for index in range(spec.chains)]
    prepared = time.perf_counter()
    draws = []
    for chain in chains:
        chain.advance(spec.burn_in)
        draws.append(chain.advance(spec.iterations))
    finished = time.perf_counter()
    names = [quantity.name for quantity in model.quantities(spec.monitor)]
    by_name = dict(zip(names, np.stack(draws, axis=1), strict=True))
    return Run(
        by_name, finished - started, prepared - submitted, sum(each.clock.divergences for each in chains)
    )


def run_gradient_sampler(python: str, sampler: str, job: dict[str, Any]) -> Run:
    with tempfile.TemporaryDirectory() as name:
        request, out = Path(name, "job.json"), Path(name, "out.npz")
        request.write_text(json.dumps(job))
        subprocess.run(
            [python, "-W", "ignore", PEERS / "gradient_samplers.py", sampler, request, out],
            check=True,
            stdout=sys.stderr,
        )
        draws = dict(np.load(out))
    return Run(draws, float(draws.pop("seconds")), divergences=int(draws.pop("divergences__", 0)))


def run_stanli(python: str, job: dict[str, Any], metric: str, cap: int) -> Run | None:
    """None if it did not end within `cap` CPU seconds."""
    try:
        return run_gradient_sampler(
            python, "stanli", job | {"metric": metric, "repeats": 1, "cpu_limit": cap}
        )
    except subprocess.CalledProcessError as error:
        if error.returncode > 0:
            raise
        return None


def run_jags(document: dict[str, Any], glm: bool) -> Run:
    """Takes the same spec, with `chains`, `burn_in`, `iterations` and `monitor` filled in."""
    with tempfile.TemporaryDirectory() as name:
        job, out = Path(name, "job.json"), Path(name, "out")
        job.write_text(json.dumps(document | {"code": document["model"]["code"], "glm": glm}))
        subprocess.run(["Rscript", PEERS / "jags.R", job, out], check=True)
        report = json.loads(out.with_suffix(".json").read_text())
        draws = jags_draws(dict(report["shapes"]), out.with_suffix(".bin"))
    return Run(draws, report["sampling"][0], report["prepare"][0])


def jags_draws(shapes: dict[str, list[int]], file: Path) -> dict[str, Floats]:
    draws, values = {}, np.fromfile(file)
    for variable, shape in shapes.items():
        block, values = values[: math.prod(shape)].reshape(shape, order="F"), values[math.prod(shape) :]
        for index in np.ndindex(*shape[:-2]):
            suffix = f"[{','.join(str(each + 1) for each in index)}]" if math.prod(shape[:-2]) > 1 else ""
            draws[variable + suffix] = np.ascontiguousarray(block[index].T)
    return draws
