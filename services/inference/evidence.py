"""Evidence by power posteriors, with Bayes factors between the candidates."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.special import softmax

from schemas.base import JobWarning
from schemas.errors import InvalidInput, LimitExceeded, under
from schemas.evidence import CandidateEvidence, EvidenceEstimates, EvidenceResult, EvidenceSpec
from schemas.settings import Limits
from services.binding.catalog import bind, with_defaults
from services.inference.chains import BYTES_PER_DRAW, check_iterations, seed_or_fresh
from services.inference.kind import Kind, Resources, Workspace
from services.inference.ladder import Ladder, ladder_error, stepping_stone
from services.models.base import Model
from services.models.builtin import BuiltinModel
from services.samplers.step import Clock
from services.warmup.modes.tempering import TemperedModes

DRAWS_IN_MEMORY = 8  # copies of one rung's log likelihoods that may be alive at once
LEAST_ESS = 100
SHORTEST_CHAIN = 20
TOLERATED_ERROR = {"given": 0.1, "adaptive": 0.5}


def _models(spec: EvidenceSpec, resources: Resources) -> list[Model]:
    models = []
    for index, candidate in enumerate(spec.candidates):
        with under(f"/candidates/{index}"):
            model = bind(candidate.model, candidate.data, candidate.dataset, resources, spec.seed)
            if model.no_prior:
                raise InvalidInput(f"evidence tempers the likelihood alone, but {model.no_prior}", "/model")
            if model.improper_prior:
                raise InvalidInput(f"an improper prior has no evidence: {model.improper_prior}", "/model")
            if not model.outcomes.size:
                raise InvalidInput(
                    "evidence is the probability of observed data, and there are none", "/data"
                )
            if getattr(candidate.model, "temperature", 1) != 1:
                raise InvalidInput("the ladder sets the temperature; leave it at 1", "/model/temperature")
        models.append(model)
    return models


def _temperatures(spec: EvidenceSpec, limits: Limits) -> list[float] | None:
    given = spec.temperatures
    if given is None:
        return None
    if (count := given if isinstance(given, int) else len(given)) > limits.max_temperatures:
        raise LimitExceeded(
            f"{count:,} temperatures", "max_temperatures", limits.max_temperatures, "/temperatures"
        )
    if isinstance(given, int):
        return [(i / (given - 1)) ** spec.power for i in range(given)]
    for i in range(1, count):
        if given[i] <= given[i - 1]:
            detail = f"temperatures must be strictly increasing, but {given[i]:g} follows {given[i - 1]:g}"
            raise InvalidInput(detail, f"/temperatures/{i}")
    if given[:1] + given[-1:] != [0, 1]:
        raise InvalidInput("temperatures must start at 0 and end at 1", "/temperatures")
    return given


def _chain_count(spec: EvidenceSpec, model: Model, iterations: int) -> int:
    """A built-in model's draws are independent, so more chains would tell nothing."""
    return 1 if isinstance(model, BuiltinModel) else min(spec.chains, iterations // SHORTEST_CHAIN)


def prepare(spec: EvidenceSpec, resources: Resources) -> EvidenceSpec:
    limits, count = resources.limits, len(spec.candidates)
    if count > limits.max_comparison_runs:
        raise LimitExceeded(
            f"{count:,} candidates", "max_comparison_runs", limits.max_comparison_runs, "/candidates"
        )
    _temperatures(spec, limits)
    chains = spec.chains if "chains" in spec.model_fields_set else min(spec.chains, limits.max_chains)
    spec = spec.model_copy(update={"seed": seed_or_fresh(spec.seed), "chains": chains})
    models = _models(spec, resources)
    # A built-in model's draws are cheap enough to match the usual four chains' worth.
    iterations = spec.iterations or min(
        each.default_iterations * (4 if isinstance(each, BuiltinModel) else 1) for each in models
    )
    length = min(iterations // _chain_count(spec, each, iterations) for each in models)
    burn_in = min(max(length // 10, 200), 1000) if spec.burn_in is None else spec.burn_in
    if spec.chains > limits.max_chains:
        raise LimitExceeded(f"{spec.chains:,} chains", "max_chains", limits.max_chains, "/chains")
    check_iterations(iterations, limits, "/iterations")
    check_iterations(burn_in, limits, "/burn_in")
    if (size := DRAWS_IN_MEMORY * BYTES_PER_DRAW * iterations) > limits.max_draws_bytes:
        what, advice = (
            f"a rung's draws would take {size:,} bytes",
            "Use more temperatures and fewer iterations",
        )
        raise LimitExceeded(what, "max_draws_bytes", limits.max_draws_bytes, "/iterations", advice)
    namesakes = Counter(each.model.name for each in spec.candidates)
    candidates: dict[str, object] = {}
    for index, (each, model) in enumerate(zip(spec.candidates, models, strict=True)):
        label = each.label or each.model.name + f" {index + 1}" * (namesakes[each.model.name] > 1)
        if label in candidates:
            raise InvalidInput(f"two candidates have the label {label!r}", f"/candidates/{index}/label")
        candidates[label] = each.model_copy(
            update={"label": label, "model": with_defaults(each.model, model)}
        )
    settled = {"candidates": list(candidates.values()), "iterations": iterations, "burn_in": burn_in}
    return spec.model_copy(update=settled)


def _candidate_result(label: str, ladder: Ladder) -> CandidateEvidence:
    stretches = ladder.stretches
    trapezoid, total = sum(each.trapezoid for each in stretches), stepping_stone(stretches)
    corrected = trapezoid + sum(each.correction for each in stretches)
    return CandidateEvidence(
        label=label,
        log_evidence=total.log_evidence,
        mcse=total.mcse,
        ladder_error=ladder_error(stretches),
        bounds=(sum(each.left for each in stretches), sum(each.right for each in stretches)),
        estimates=EvidenceEstimates(
            trapezoid=trapezoid, corrected_trapezoid=corrected, stepping_stone=total.log_evidence
        ),
        ladder=ladder.rungs,
        probability=None,
    )


def _candidate_warnings(label: str, model: Model, ladder: Ladder, placed: str) -> Iterator[tuple[str, str]]:
    error = ladder_error(ladder.stretches)
    if not error <= TOLERATED_ERROR[placed]:
        extent = f"up to {error:.2g}" if math.isfinite(error) else "any amount"
        remedy = (
            "Give more temperatures, or leave them out to have them placed adaptively"
            if placed == "given"
            else "Use less vague priors"
        )
        yield (
            "coarse_ladder",
            f"The ladder for {label} is coarse: its estimates may be off by {extent}. {remedy}.",
        )
    if any(each.heavy_tailed for each in ladder.stretches):
        yield (
            "vague_prior",
            f"The prior of {label} allows fits so bad that the trapezoid sums mean little. "
            "Rely on log_evidence, "
            "which does not use them, and bear in mind that evidence depends on how vague the prior is.",
        )
    if stepping_stone(ladder.stretches).chains_disagree:
        yield (
            "chains_disagree",
            f"The chains of {label} give different evidences, as when a posterior has separated modes, so "
            "its mcse comes from their spread and a mode may have been missed. Raise chains and iterations.",
        )
    if ladder.modes and ladder.modes.are_unjoined:
        yield (
            "several_modes",
            f"{label} has modes that the chains cannot jump between, so its evidence may be off by more "
            "than its mcse. Use priors that leave one mode.",
        )
    troubles = {each.code: each.message for state in ladder.states for each in state.warnings()}
    yield from ((code, f"{label}: {message}") for code, message in troubles.items())
    slow = [each for each in ladder.rungs if (each.ess or math.inf) < LEAST_ESS or each.variance == 0]
    if slow and not (isinstance(model, BuiltinModel) and all(each.variance == 0 for each in slow)):
        yield (
            "slow_mixing",
            f"{label} has under {LEAST_ESS} effective draws at {len(slow)} rungs, "
            "so its mcse may be too small. Raise iterations.",
        )
    if model.data_scaled_prior:
        yield (
            "data_scaled_prior",
            f"{label} uses default priors that are scaled to its data, so its evidence is arbitrary. "
            "Give every prior.",
        )


def _same_outcomes(models: Sequence[Model]) -> bool:
    first, *others = (np.sort(model.outcomes, axis=None) for model in models)
    return all(np.array_equal(first, other) for other in others)


def evidence(spec: EvidenceSpec, workspace: Workspace) -> EvidenceResult:
    models, temperatures = _models(spec, workspace), _temperatures(spec, workspace.limits)
    progress = [0.0] * len(models)

    def descend(index: int) -> Ladder:
        def report(share: float) -> None:
            progress[index] = share
            workspace.report(sum(progress) / len(progress))

        assert spec.iterations is not None and spec.burn_in is not None
        model, first = models[index], np.random.SeedSequence(spec.seed, spawn_key=(index,))
        seeds = [first, *first.spawn(_chain_count(spec, model, spec.iterations) - 1)]
        report(0.0)
        with under(f"/candidates/{index}"), np.errstate(all="ignore"):
            states = [model.start(seed, Clock(burn_in=spec.burn_in), {}) for seed in seeds]
            ladder = Ladder(states, spec.iterations // len(states), report, TemperedModes(model, first))
            if temperatures:
                ladder.follow(temperatures)
            else:
                ladder.adapt(workspace.limits.max_temperatures)
        report(1.0)
        return ladder

    with ThreadPoolExecutor(workspace.threads) as pool:
        ladders = list(pool.map(descend, range(len(models))))
    labels = [str(candidate.label) for candidate in spec.candidates]
    results = [_candidate_result(label, ladder) for label, ladder in zip(labels, ladders, strict=True)]
    logs = np.array([result.log_evidence for result in results], float)
    for result, probability in zip(results, softmax(logs).tolist(), strict=True):
        result.probability = probability
    warnings = [
        JobWarning(code=code, message=message)
        for label, model, ladder in zip(labels, models, ladders, strict=True)
        for code, message in _candidate_warnings(
            label, model, ladder, "given" if temperatures else "adaptive"
        )
    ]
    if not _same_outcomes(models):
        message = (
            "The candidates have different outcomes, so their Bayes factors mean nothing. "
            "Give each the same ones."
        )
        warnings.append(JobWarning(code="different_outcomes", message=message))
    return EvidenceResult(
        candidates=results, log_bayes_factors=np.subtract.outer(logs, logs).tolist(), warnings=warnings
    )


KIND = Kind(EvidenceSpec, EvidenceResult, prepare, evidence)
