"""Multimodal and ill-scaled programs against their exact posteriors.

usage: python -m benchmarks.modes [--seeds N] [--iterations N] [--further] [NAME ...]
       python -m benchmarks.modes --cost

--further runs the held-out programs. Where the posterior is improper, only `converged` false is right.
--cost times the warm-up on the ordinary workloads instead.
"""

import argparse
import time
from collections import Counter

import numpy as np

from benchmarks.workloads import WORKLOADS
from services.inference.chains import build_chain, placement_of
from tests.models.running import bound
from tests.modes.further import FURTHER
from tests.modes.programs import PROGRAMS
from tests.modes.running import codes, job, worst_gap

WRONG = 5.0  # Monte Carlo errors
OUTCOMES = ("right", "not converged", "wrong yet converged")


def cost() -> None:
    print("| workload | the rest of the job, CPU ms | warm-up, CPU ms |\n| --- | ---: | ---: |")
    for name, workload in WORKLOADS.items():
        document, searches = workload(np.random.default_rng(1)).bugs_spec(), []
        for seed in range(1, 4):
            model, spec = bound(document, seed=seed)
            started = time.process_time()
            placement_of(model, spec)
            searches.append(time.process_time() - started)
        searched = time.process_time()
        build_chain(model, spec, 0)[0].advance(spec.burn_in + spec.iterations)
        rest = spec.chains * (time.process_time() - searched)
        print(f"| {name} | {1000 * rest:.0f} | {1000 * np.median(searches):.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--iterations", type=int)
    parser.add_argument("--further", action="store_true")
    parser.add_argument("--cost", action="store_true")
    arguments, totals = parser.parse_args(), Counter[str]()
    if arguments.cost:
        return cost()
    print(f"| program | {' | '.join(OUTCOMES)} | largest gap | modes | CPU s | warnings |\n|{' --- |' * 8}")
    for name in arguments.names or (FURTHER if arguments.further else PROGRAMS):
        with np.errstate(all="ignore"):
            spec, exact = (PROGRAMS | FURTHER)[name]()
        counts, gaps, modes, warnings, started = Counter[str](), [], set(), set(), time.process_time()
        for seed in range(1, arguments.seeds + 1):
            result, draws = job(spec, seed=seed, iterations=arguments.iterations)
            if exact is None:
                counts[OUTCOMES[2 * result.converged]] += 1
            else:
                gaps.append(worst_gap(draws, exact))
                counts[OUTCOMES[2 * (gaps[-1] > WRONG) if result.converged else 1]] += 1
            modes.add(sum(each.sampled for each in getattr(result, "modes", ())))
            warnings |= codes(result)
        seconds = (time.process_time() - started) / arguments.seeds
        gap = f"{max(gaps):.1f}" if gaps else "improper"
        cells = [*(counts[each] for each in OUTCOMES), gap, sorted(modes), f"{seconds:.2f}"]
        print(f"| {name} | {' | '.join(map(str, cells))} | {', '.join(sorted(warnings))} |", flush=True)
        totals += counts
    print(", ".join(f"{totals[each]} {each}" for each in OUTCOMES))


if __name__ == "__main__":
    main()
