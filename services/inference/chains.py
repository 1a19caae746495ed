"""From a sampling spec to its chains, and what the chains report of themselves."""

import json
import secrets
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from schemas.errors import InvalidInput, LimitExceeded, under
from schemas.fields import MAX_SEED
from schemas.sampling import ChainSettings, Init, SamplerStep, SampleSpec
from schemas.settings import Limits
from services.binding.catalog import bind, with_defaults
from services.inference.kind import Resources
from services.models.base import Model, ModelState
from services.samplers.chain import Chain, draws_kept
from services.samplers.chunks import Pulse, no_pulse
from services.samplers.step import Clock
from services.warmup.modes.placement import Placement
from services.warmup.proposals import proposal_steps
from services.warmup.recipe import Recipe
from services.warmup.stages import warm_up
from services.warmup.suitability import checked_proposal

BYTES_PER_DRAW = 8

Settings = TypeVar("Settings", bound=ChainSettings)


def seed_or_fresh(seed: int | None) -> int:
    return secrets.randbelow(MAX_SEED + 1) if seed is None else seed


def stored_bytes(spec: ChainSettings, width: int, iterations: int) -> int:
    """The size of `width` quantities' draws, burn-in's included, after `iterations` more sweeps."""
    return (
        BYTES_PER_DRAW * width * spec.chains * draws_kept(spec.burn_in + iterations, spec.burn_in, spec.thin)
    )


def check_iterations(count: int, limits: Limits, pointer: str) -> None:
    if count > limits.max_iterations:
        raise LimitExceeded(
            f"{count:,} iterations per chain", "max_iterations", limits.max_iterations, pointer
        )


def check_length(spec: ChainSettings, width: int, iterations: int, limits: Limits) -> None:
    """Refuse `iterations` in all after burn-in, storing `width` quantities, if that is past a limit."""
    check_iterations(iterations, limits, "/iterations")
    if (size := stored_bytes(spec, width, iterations)) > limits.max_draws_bytes:
        what, advice = f"the draws would take {size:,} bytes", "Store fewer with 'thin' or 'monitor'"
        raise LimitExceeded(what, "max_draws_bytes", limits.max_draws_bytes, "/iterations", advice)


def check_init(model: Model, init: Init | None, chains: int) -> None:
    """Faults point into `init`."""
    if isinstance(init, list):
        if len(init) != chains:
            raise InvalidInput(
                f"init lists {len(init)} starts for {chains} chains; give one each or one object"
            )
        for index, start in enumerate(init):
            with under(f"/{index}"):
                model.check_init(start)
    elif init:
        model.check_init(init)


def settle(spec: Settings, model: Model, limits: Limits, runs: int = 1) -> Settings:
    """Check the settings against the model and the limits, and fill in their defaults."""
    if spec.chains > limits.max_chains:
        raise LimitExceeded(f"{spec.chains:,} chains", "max_chains", limits.max_chains, "/chains")
    if spec.criteria and (model.no_criteria or not model.observations):
        reason = model.no_criteria or "they need observed data, and this model has none"
        raise InvalidInput(f"WAIC and LOO cannot be computed: {reason}", "/criteria")
    check_iterations(spec.burn_in, limits, "/burn_in")
    until, iterations = spec.until, spec.iterations or model.default_iterations
    if until and until.max_iterations:
        check_iterations(until.max_iterations, limits, "/until/max_iterations")
        if until.max_iterations < (spec.iterations or 0):
            raise InvalidInput(
                f"max_iterations is less than iterations, {iterations:,}", "/until/max_iterations"
            )
        iterations = min(iterations, until.max_iterations)
    check_length(spec, runs * model.fewest_quantities(spec.monitor), iterations, limits)
    monitor = spec.monitor or model.default_monitor()
    width = runs * len(model.quantities(monitor))
    check_length(spec, width, iterations, limits)
    if spec.thin > iterations:
        raise InvalidInput(f"thin is more than iterations, {iterations:,}, so no draw would be kept", "/thin")
    if until:
        spare = limits.max_draws_bytes - stored_bytes(spec, width, 0)
        room = spare // (BYTES_PER_DRAW * max(width, 1) * spec.chains) * spec.thin
        most = max(iterations, min(until.max_iterations or limits.max_iterations, room))
        until = until.model_copy(update={"max_iterations": most})
    if not (spec.init or getattr(spec, "inits", None)):
        model.check_start()
    with under("/init"):
        check_init(model, spec.init, spec.chains)
    settled = {"iterations": iterations, "monitor": monitor, "until": until}
    return spec.model_copy(update={**settled, "model": with_defaults(spec.model, model)})


def prepare_sampling(spec: SampleSpec, resources: Resources) -> SampleSpec:
    spec = spec.model_copy(update={"seed": seed_or_fresh(spec.seed)})
    model = bind(spec.model, spec.data, spec.dataset, resources, spec.seed)
    proposal = checked_proposal(spec.proposal, spec.model, model, resources.limits, "/proposal", spec.init)
    return settle(spec, model, resources.limits).model_copy(update={"proposal": proposal})


def _inits(spec: SampleSpec) -> list[dict[str, Any]]:
    return spec.init if isinstance(spec.init, list) else [spec.init or {}] * spec.chains


_placements: WeakKeyDictionary[Model, dict[str, Placement]] = WeakKeyDictionary()


def placement_of(
    model: Model,
    spec: SampleSpec,
    report: Callable[[float], None] = lambda _: None,
    recipe: Recipe | None = None,
) -> Placement:
    """Every chain of a job shares one. The first call warms the model up, unless it is given the recipe."""
    assert spec.seed is not None
    settings = spec.seed, _inits(spec), spec.chains * spec.burn_in, spec.proposal.type == "auto"
    if (key := json.dumps(settings)) not in (known := _placements.setdefault(model, {})):
        known[key] = Placement(model, recipe or warm_up(model, *settings, report), _inits(spec))
    return known[key]


def build_chain(
    model: Model, spec: SampleSpec, index: int, pulse: Pulse = no_pulse
) -> tuple[Chain, ModelState]:
    """Chain `index` of a prepared spec, at its start."""
    pulse()
    clock, placement = Clock(burn_in=spec.burn_in), placement_of(model, spec, lambda _: pulse())
    state = placement.started(model, index, np.random.SeedSequence(spec.seed, spawn_key=(index,)), clock)
    steps = placement.sweep(state, lambda: proposal_steps(spec.proposal, model, placement, state, pulse))
    recorder = state.recorder(model.quantities(spec.monitor or model.default_monitor()))
    return Chain(clock, steps, recorder, spec.thin, [state.frame, state.rng]), state


def acceptance_rate(chains: Sequence[Chain]) -> float | None:
    proposed = sum(chain.clock.proposed for chain in chains)
    return sum(chain.clock.accepted for chain in chains) / proposed if proposed else None


def _pooled(values: Sequence[Any]) -> Any:
    if all(value == values[0] for value in values):
        return values[0]
    if isinstance(values[0], list):
        return [_pooled(column) for column in zip(*values, strict=True)]
    return fmean(values) if all(isinstance(value, int | float) for value in values) else values[0]


def sampler_report(chains: Sequence[Chain]) -> list[SamplerStep]:
    report = []
    for steps in zip(*(chain.steps for chain in chains), strict=True):
        settings = [step.settings() for step in steps]
        pooled = {name: _pooled([each[name] for each in settings]) for name in settings[0]}
        report.append(
            SamplerStep(method=steps[0].method, parameters=list(steps[0].parameters), settings=pooled)
        )
    return report
