"""The summary of a whole run, holding a few parameters in memory at a time."""

from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from schemas.summary import Summary
from services.compiled.frames import Floats
from services.diagnostics import advice
from services.diagnostics.motion import Motion
from services.diagnostics.parameter import MAX_RHAT, MIN_ESS, Finding, examine
from services.diagnostics.reading import batches, stride
from services.diagnostics.streaming import with_exact_moments
from services.draws import Draws

# Work on a parameter takes about 80 bytes for each draw. A longer one is thinned.
MAX_DRAWS_HELD = 2_000_000
# Below this, threads spend longer handing over the GIL than they save.
MIN_THREADED_DRAWS = 20_000


def summarize(
    draws: Draws,
    interval: float = 0.95,
    *,
    divergences: int = 0,
    certain: Collection[str] = frozenset(),
    threads: int = 1,
    report: Callable[[float], None] = lambda _: None,
) -> Summary:
    """`certain` names quantities that may hold one value in every chain without being stuck.

    `report` is told the share done, on the calling thread, and may raise to stop the work.
    """
    findings = _examine_all(draws, interval, certain, threads, report)
    step = stride(draws, MAX_DRAWS_HELD)
    if step > 1:
        pulse = partial(report, 1.0)
        findings = [with_exact_moments(each, draws, index, pulse) for index, each in enumerate(findings)]
    for finding, quantity in zip(findings, draws.quantities, strict=True):
        if quantity.labels:
            finding.summary.label = quantity.label
    ess, rhat = advice.worst(findings)
    return Summary(
        parameters={finding.name: finding.summary for finding in findings},
        converged=ess >= MIN_ESS and rhat < MAX_RHAT and not divergences,
        warnings=list(advice.warnings(findings, draws, divergences, step)),
    )


def worst_mixing(
    draws: Draws,
    *,
    certain: Collection[str] = frozenset(),
    threads: int = 1,
    report: Callable[[float], None] = lambda _: None,
) -> tuple[float, float]:
    """The smallest ESS and largest R-hat that `summarize` would find: 0 and infinity where undefined."""
    return advice.worst(_examine_all(draws, None, certain, threads, report))


def _examine_all(
    draws: Draws,
    interval: float | None,
    certain: Collection[str],
    threads: int,
    report: Callable[[float], None],
) -> list[Finding]:
    def examine_one(index: int, values: Floats) -> Finding:
        quantity = draws.quantities[index]
        return examine(quantity, values, interval, quantity.name in certain)

    step = stride(draws, MAX_DRAWS_HELD)
    held = draws.chains * -(-draws.length // step)
    threads = min(threads, MAX_DRAWS_HELD // held) if held >= MIN_THREADED_DRAWS else 1
    findings: list[Finding] = []
    with ThreadPoolExecutor(max(threads, 1)) as pool:
        for batch in batches(range(len(draws.quantities)), held):
            apply = pool.map if threads > 1 and len(batch) > 1 else map
            for finding in apply(examine_one, batch, draws.read(batch, step=step)):
                findings.append(finding)
                report(len(findings) / len(draws.quantities))
    if any(finding.motion is Motion.MOVING for finding in findings):
        return findings
    return [finding.doubted() for finding in findings]
