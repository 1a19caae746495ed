"""The whole summary beside ArviZ's ESS, R-hat and MCSE, on the same draws and one core.

usage: python -m benchmarks.summary
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.signal import lfilter

from services.diagnostics.summary import summarize
from services.draws import ArrayDraws, Quantity

with warnings.catch_warnings(action="ignore"):
    import arviz as az

TARGET = 6.0
REPEATS = 3
CHAINS = 4
# Label, lag-1 autocorrelation, parameters, draws per chain, and whether the values are discrete.
CASES = [
    ("independent", 0.0, 40, 10_000, False),
    ("correlated", 0.8, 40, 10_000, False),
    ("sticky", 0.99, 40, 10_000, False),
    ("discrete", 0.5, 40, 10_000, True),
    ("short", 0.5, 400, 1_000, False),
    ("long", 0.5, 2, 250_000, False),
]


def cpu_seconds(work: Callable[[], object]) -> float:
    best = np.inf
    for _ in range(REPEATS):
        started = time.process_time()
        work()
        best = min(best, time.process_time() - started)
    return best


def arviz_diagnostics(posterior: object) -> None:
    az.ess(posterior, method="bulk")
    az.ess(posterior, method="tail")
    az.rhat(posterior)
    az.mcse(posterior)


def main() -> int:
    rng = np.random.default_rng(1)
    print(f"{'draws':<12}{'shape':>20}{'ours, ms':>10}{'ArviZ, ms':>11}{'ratio':>8}   (for each parameter)")
    ratios = []
    for label, phi, count, length, discrete in CASES:
        values = lfilter([1], [1, -phi], rng.normal(size=(count, CHAINS, length)))
        values = np.round(3 * values) if discrete else values
        draws = ArrayDraws([Quantity(f"x[{index}]", discrete) for index in range(count)], values)
        posterior = az.convert_to_dataset({"x": values.transpose(1, 2, 0)})
        ours, theirs = (
            cpu_seconds(partial(summarize, draws)),
            cpu_seconds(partial(arviz_diagnostics, posterior)),
        )
        ratios.append(theirs / ours)
        times = f"{1e3 * ours / count:>10.2f}{1e3 * theirs / count:>11.2f}"
        shape = f"{count} x {CHAINS} x {length:,}"
        print(f"{label:<12}{shape:>20}{times}{ratios[-1]:>8.1f}")
    print(f"The target of {TARGET:g} times is {'met' if min(ratios) >= TARGET else 'MISSED'}.")
    return min(ratios) < TARGET


if __name__ == "__main__":
    sys.exit(main())
