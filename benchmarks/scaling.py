"""How planning, a sweep and memory grow at ten times the sites, individuals or time steps.

usage: python -m benchmarks.scaling [PROGRAM ...]

Planning is all that precedes one chain's first sweep, in CPU seconds. Memory is what the process gains
meanwhile, at its peak (Linux only). Each measurement has a process of its own.
"""

import multiprocessing
import os
import sys
import time

from threadpoolctl import threadpool_limits

from benchmarks.runs import watch_memory
from benchmarks.shapes.workloads import HIDDEN_STATES, SLOW_SHAPES, Simulator, spec_of
from schemas.sampling import SampleSpec
from services.binding.catalog import bind
from services.binding.reuse import Models, sharing
from services.inference.chains import build_chain, prepare_sampling
from services.jobs.precompiling.compilation import compile_everything
from tests.models.running import Scratch

BURN_IN, SWEEPS = 300, 100


def measure(simulate: Simulator, scale: int) -> tuple[float, float, float]:
    document = spec_of(simulate, scale)[0] | {"chains": 1, "burn_in": BURN_IN}
    peak = watch_memory(os.getpid())
    before, started = peak(), time.process_time()
    with sharing(Models()) as models:
        spec = prepare_sampling(SampleSpec.model_validate(document), Scratch())
        models.checking = False
        model = bind(spec.model, spec.data, None, Scratch(), spec.seed)
    chain = build_chain(model, spec, 0)[0]
    planning = time.process_time() - started
    chain.advance(BURN_IN)
    started = time.process_time()
    chain.advance(SWEEPS)
    return planning, 1000 * (time.process_time() - started) / SWEEPS, peak() - before


def main(names: list[str]) -> None:
    threadpool_limits(1)
    compile_everything()
    print("| program | planning, s | a sweep, ms | memory, MiB |\n| --- | ---: | ---: | ---: |")
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        for simulate in (*HIDDEN_STATES, *SLOW_SHAPES):
            if simulate.__name__ in names or not names:
                small, large = (pool.apply(measure, (simulate, scale)) for scale in (1, 10))
                cells = (f"{a:.2g} to {b:.3g}" for a, b in zip(small, large, strict=True))
                print(f"| {simulate.__name__} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
