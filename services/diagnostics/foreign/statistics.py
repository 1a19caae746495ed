"""Tell a sampler's own statistics from the parameters, and leave out the warm-up."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput
from services.compiled.frames import Floats
from services.datasets.chains import LOG_DENSITY
from services.datasets.columns import listed

DIVERGENCE = re.compile(r"(?:\.|is[_.]?|n_)?diverg(?:ing|ent|ed|ences?)_*|numerical_error", re.IGNORECASE)
WARM_UP = re.compile(r"(?:\.|is[_.]?)?(?:warm_?up|tune|tuning)_*", re.IGNORECASE)
# What PyMC, NumPyro, nutpie and Turing write beside their divergences. Stan's end in two underscores.
SAMPLER_STATISTIC = re.compile(
    r"(?:max_)?(?:hamiltonian_|potential_)?energy(?:_error)?|(?:nom_|adapt_state\.)?step_?size(?:_bar)?"
    r"|(?:reached_)?(?:max_?)?(?:tree_?)?depth(?:_reached)?|n(?:um)?_(?:steps|leapfrog)|is_accept"
    r"|(?:mean_)?(?:tree_accept|accept_(?:prob|stat)|acceptance_rate)|index_in_trajectory"
    r"|(?:perf_counter|process_time)_(?:diff|start)|(?:small|larg)est_eigval"
)
STAN_ELEMENT = re.compile(r"([^.]+)((?:\.\d+)+)")
WEIGHTS = ".log_weight"


@dataclass(frozen=True)
class ForeignChains:
    """Each array is chain by draw."""

    values: dict[str, Floats]
    divergent: NDArray[np.bool_] | None = None
    notes: list[str] = field(default_factory=list)
    log_density: Floats | None = None
    burn_in: int = 0
    """How many of the draws our own export calls burn-in."""
    may_be_chains: bool = False
    """Whether the columns have no names of their own, so that each might be a chain."""


def sorted_out(values: dict[str, Floats], notes: list[str], burn_in: int = 0) -> ForeignChains:
    if WEIGHTS in values:
        raise InvalidInput(f"the draws have weights ({WEIGHTS}), so they are no chains; resample them first")
    flags = [values.pop(name) > 0 for name in _flags(values, DIVERGENCE)]
    is_sampler = bool(flags) or LOG_DENSITY in values
    if warm_up := _warm_up_length(values, notes):
        if any(chains.shape[1] <= warm_up for chains in values.values()):
            raise InvalidInput("every draw is from warm-up, so the sampler was stopped too soon")
        values = {name: chains[:, warm_up:] for name, chains in values.items()}
    log_density = values.pop(LOG_DENSITY, None)
    if log_density is not None and not log_density.any():
        log_density = None  # as Stan writes it when nothing is sampled
    if flags and (statistics := [name for name in values if SAMPLER_STATISTIC.fullmatch(name)]):
        notes.append(f"Columns taken for the sampler's own statistics were left out: {listed(statistics)}.")
        values = {name: chains for name, chains in values.items() if name not in statistics}
    if is_sampler:
        values = {_bracketed(name): chains for name, chains in values.items() if not name.endswith("__")}
    return ForeignChains(values, flags[0][:, warm_up:] if flags else None, notes, log_density, burn_in)


def _flags(values: dict[str, Floats], names: re.Pattern[str]) -> list[str]:
    """A parameter may have such a name too, but not such values."""
    named = filter(names.fullmatch, values)
    return [name for name in named if np.isin(np.nan_to_num(values[name]), (0, 1)).all()]


def _warm_up_length(values: dict[str, Floats], notes: list[str]) -> int:
    if flags := [
        values.pop(name) > 0 for name in _flags(values, WARM_UP) if (np.diff(values[name]) <= 0).all()
    ]:
        length, reason = int(flags[0].sum(axis=1).max()), "as the file says"
    elif "stepsize__" in values:
        length, reason = _while_changing(values["stepsize__"][0]), "since the step size was changing"
    else:
        return 0
    if length:
        notes.append(f"The first {length:,} draws were left out as warm-up, {reason}.")
    return length


def _while_changing(step_sizes: Floats) -> int:
    """Warm-up changes the step size at nearly every draw, and sampling then holds it."""
    changes = np.flatnonzero(step_sizes[1:] != step_sizes[:-1]) + 1
    length = int(changes[-1]) if changes.size else 0
    return length if 2 * changes.size > length and length < step_sizes.size - 1 else 0


def _bracketed(name: str) -> str:
    """Stan writes `b[2,3]` as `b.2.3`."""
    element = STAN_ELEMENT.fullmatch(name)
    return f"{element[1]}[{element[2][1:].replace('.', ',')}]" if element else name
