"""A check of a run against exact draws. R-hat cannot see a mode that every chain has missed."""

import math

import numpy as np

from schemas.base import JobWarning
from schemas.proposals import Auto
from schemas.sampling import SampleSpec
from schemas.summary import ParameterSummary, Summary
from services.compiled.frames import Floats
from services.models.base import Model
from services.models.builtin import BuiltinModel
from services.samplers.chain import Chain
from services.samplers.chunks import Pulse, advance_in_chunks
from services.samplers.step import Clock

EXACT_DRAWS = 4000
MOST_PARAMETERS = 20
STANDARD_ERRORS = 6


def _is_at_odds(found: ParameterSummary, exact: Floats) -> bool:
    """Whether the run's quartiles or extremes split the exact draws in the wrong shares."""
    if not (found.ess_bulk and found.ess_tail):
        return False
    noise = 1 / min(found.ess_bulk, found.ess_tail) + 1 / len(exact)
    cuts = {0.0: found.min, 0.25: found.q25, 0.5: found.median, 0.75: found.q75, 1.0: found.max}
    return any(
        max(np.mean(exact < value) - share, share - np.mean(exact <= value))
        > STANDARD_ERRORS * math.sqrt(noise * max(share * (1 - share), 9 * noise))
        for share, value in cuts.items()
        if value is not None
    )


def missed_modes(model: Model, spec: SampleSpec, summary: Summary, pulse: Pulse) -> list[JobWarning]:
    """For a run that seems to have converged, on a model whose `auto` draws are exact and independent."""
    may_miss = isinstance(model, BuiltinModel) and model.may_have_several_modes
    if not (may_miss and summary.converged) or isinstance(spec.proposal, Auto):
        return []
    names = list(summary.parameters)
    names = names[: MOST_PARAMETERS - 1] + names[MOST_PARAMETERS - 1 :][-1:]  # the last is sigma2
    state = model.start(np.random.SeedSequence(spec.seed), Clock(burn_in=0), {})
    chain = Chain(state.clock, state.own_steps(Auto()), state.recorder(model.quantities(names)), 1)
    exact = np.hstack(list(advance_in_chunks(chain, EXACT_DRAWS, EXACT_DRAWS, pulse)))
    wrong = [
        name for name, row in zip(names, exact, strict=True) if _is_at_odds(summary.parameters[name], row)
    ]
    message = (
        "The chains agree with one another but not with exact draws from this posterior, so they have all "
        "missed part of it, such as a second mode. Use the 'auto' proposal."
    )
    return [JobWarning(code="missed_mode", message=message, parameters=wrong)] if wrong else []
