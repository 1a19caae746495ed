"""One timed run of a sampler: Chainyard's in this process, or JAGS's in R."""

import json
import math
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from schemas.sampling import SampleSpec
from services.compiled.frames import Floats
from services.inference.catalog import bind
from services.inference.chains import build_chain, prepare_sampling
from tests.models.running import Scratch


@dataclass(frozen=True)
class Run:
    draws: dict[str, Floats]
    """Chain by draw, after burn-in."""
    prepare_seconds: float
    sampling_seconds: float
    """Burn-in included, and summed over chains."""
    divergences: int = 0


def run_chainyard(document: dict[str, Any]) -> Run:
    """Preparation is all that a job does before its first sweep: the check at submission and the set-up."""
    started = time.perf_counter()
    spec = prepare_sampling(SampleSpec.model_validate(document), Scratch())
    model = bind(spec.model, spec.data, None, Scratch(), spec.seed)
    chains = [build_chain(model, spec, index)[0] for index in range(spec.chains)]
    prepared = time.perf_counter()
    draws = []
    for chain in chains:
        chain.advance(spec.burn_in)
        draws.append(chain.advance(spec.iterations))
    finished = time.perf_counter()
    names = [quantity.name for quantity in model.quantities(spec.monitor)]
    by_name = dict(zip(names, np.stack(draws, axis=1), strict=True))
    return Run(by_name, prepared - started, finished - prepared, sum(each.clock.divergences for each in chains))


def run_jags(document: dict[str, Any], glm: bool) -> Run:
    """Takes the same spec, with `chains`, `burn_in`, `iterations` and `monitor` filled in."""
    with tempfile.TemporaryDirectory() as name:
        job, out = Path(name, "job.json"), Path(name, "out")
        job.write_text(json.dumps(document | {"code": document["model"]["code"], "glm": glm}))
        subprocess.run(["Rscript", Path(__file__).with_name("peers") / "jags.R", job, out], check=True)
        report, values = json.loads(out.with_suffix(".json").read_text()), np.fromfile(out.with_suffix(".bin"))
    draws = {}
    for variable, shape in report["shapes"].items():
        block, values = values[: math.prod(shape)].reshape(shape, order="F"), values[math.prod(shape) :]
        for index in np.ndindex(*shape[:-2]):
            suffix = f"[{','.join(str(each + 1) for each in index)}]" if math.prod(shape[:-2]) > 1 else ""
            draws[variable + suffix] = np.ascontiguousarray(block[index].T)
    return Run(draws, report["prepare"][0], report["sampling"][0])
