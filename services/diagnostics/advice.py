"""The verdict on a run, and warnings that say what is wrong and what to try."""

import math
from collections.abc import Iterator, Sequence

from schemas.base import JobWarning
from services.diagnostics.mixing import MIN_GEWEKE_LENGTH, MIN_LENGTH
from services.diagnostics.motion import Motion
from services.diagnostics.parameter import MAX_RHAT, MIN_ESS, Finding
from services.draws import Draws

NAMES_IN_MESSAGE = 5

UNDIAGNOSED = {
    Motion.STUCK: (
        "stuck",
        "At least one chain is stuck for {names}, so there is no ESS and the estimates cannot be "
        "trusted. Try the 'auto' proposal, a smaller step or other starting values.",
    ),
    Motion.NOT_FINITE: (
        "not_finite",
        "Some draws of {names} are infinite or undefined, so there are no statistics. Look for a division "
        "by zero, an overflow or the log of a negative number, or leave the quantity out.",
    ),
    Motion.TOO_SHORT: (
        "too_few_draws",
        f"R-hat, ESS and MCSE need at least {MIN_LENGTH} draws in each chain, so {{names}} cannot be "
        "diagnosed. Run more iterations, or thin less.",
    ),
}
STILL = (Motion.CONSTANT, Motion.LEVEL)


def worst(findings: Sequence[Finding]) -> tuple[float, float]:
    """The smallest ESS and the largest R-hat among the quantities that count towards convergence."""
    counted = [finding for finding in findings if finding.motion not in STILL]
    return (
        min((finding.ess for finding in counted), default=math.inf),
        max((finding.rhat for finding in counted), default=1.0),
    )


def warnings(findings: Sequence[Finding], draws: Draws, divergences: int, step: int) -> Iterator[JobWarning]:
    """The gravest come first. `step` is the thinning that the summary itself applied."""
    for motion, (code, message) in UNDIAGNOSED.items():
        yield from _about([each for each in findings if each.motion is motion], code, message)
    if divergences:
        yield JobWarning(
            code="divergences",
            message=f"{divergences:,} of the transitions after burn-in diverged, so part of the posterior "
            "may have been missed. Try a longer burn-in, a higher target_acceptance, firmer priors, or the "
            "proposal gibbs or slice.",
        )
    moving = [each for each in findings if each.motion is Motion.MOVING]
    yield from _disagreement([each for each in moving if each.rhat >= MAX_RHAT])
    yield from _scarcity([each for each in moving if each.ess < MIN_ESS])
    yield from _heavy_tails([each for each in moving if each.pareto_k])
    yield from _about(
        [each for each in findings if each.motion in STILL],
        "constant",
        "Every draw of {names} has the same value, to within rounding, so R-hat and ESS are undefined. "
        "Nothing need be done if that is what the model implies.",
    )
    if moving and draws.length < MIN_GEWEKE_LENGTH:
        yield JobWarning(
            code="short_chains",
            message=f"Geweke's z needs {MIN_GEWEKE_LENGTH} draws in each chain, and the other diagnostics "
            "are rough with fewer. Run more iterations.",
        )
    if moving and draws.chains == 1:
        yield JobWarning(
            code="single_chain",
            message="With one chain, R-hat compares only its two halves and cannot reveal a mode that the "
            "chain never found. Run four chains.",
        )
    if step > 1:
        yield JobWarning(
            code="summary_thinned",
            message=f"To bound memory, the summary was thinned to one stored draw in {step:,}. The mean, sd, "
            "min and max use every draw; the ESS is understated and the MCSE overstated. Set 'thin' to "
            "store fewer draws.",
        )


def _disagreement(findings: list[Finding]) -> Iterator[JobWarning]:
    findings.sort(key=lambda finding: -finding.rhat)
    if findings:
        yield from _about(
            findings,
            "high_rhat",
            f"The chains disagree about {{names}}: R-hat reaches {findings[0].rhat:.3f} and should be under "
            f"{MAX_RHAT}. Look at the trace plot, then lengthen the burn-in and the run, or try another "
            "proposal or parameterisation.",
        )


def _scarcity(findings: list[Finding]) -> Iterator[JobWarning]:
    findings.sort(key=lambda finding: finding.ess)
    if findings:
        factor = math.ceil(1.25 * MIN_ESS / max(findings[0].ess, 1))
        yield from _about(
            findings,
            "low_ess",
            f"There are too few effective draws of {{names}}: as few as {int(findings[0].ess)}, where "
            f"{MIN_ESS} are needed. Run at least {factor} times as long ('extend' or 'until'), or try a "
            "proposal that mixes better.",
        )


def _heavy_tails(findings: list[Finding]) -> Iterator[JobWarning]:
    findings.sort(key=lambda finding: -(finding.pareto_k or 0))
    if findings:
        yield from _about(
            findings,
            "heavy_tail",
            f"A few extreme draws dominate the mean or sd of {{names}}: Pareto k reaches "
            f"{findings[0].pareto_k:.2f}. Above 0.5 the sd and MCSE cannot be trusted, and above 0.7 neither "
            "can the mean. Report the median and an interval, which are not affected, or use firmer priors.",
        )


def _about(findings: Sequence[Finding], code: str, message: str) -> Iterator[JobWarning]:
    names = [finding.name for finding in findings]
    if names:
        quoted = listed([f"'{name}'" for name in names])
        yield JobWarning(code=code, message=message.format(names=quoted), parameters=names)


def listed(names: Sequence[str]) -> str:
    shown = list(names[:NAMES_IN_MESSAGE])
    if len(names) > len(shown):
        shown.append(f"{len(names) - len(shown):,} more")
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"
