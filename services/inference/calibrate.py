"""The `calibrate` kind: simulation-based calibration (Talts and others, 2018; Modrák and others, 2023).

If parameters come from the prior and data from the model, the parameters are one more draw from the posterior
of those data. So their ranks among a sound sampler's draws are uniform.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from schemas.base import JobWarning
from schemas.calibrate import Band, CalibrateResult, CalibrateSpec, Fault, QuantityCalibration
from schemas.errors import InvalidInput, LimitExceeded
from schemas.models import BugsOptions, ModelOptions, StanOptions
from schemas.sampling import ChainSettings, SampleSpec
from services.binding.catalog import BUILTIN_MODELS, bind, model_data, with_defaults
from services.compiled.frames import Ints
from services.diagnostics.advice import listed
from services.diagnostics.uniformity import UniformityTest
from services.inference.chains import seed_or_fresh, settle
from services.inference.kind import Kind, Resources, Workspace
from services.inference.replication import Replication, Simulator, replicate, simulated_model
from services.models import data as checks
from services.models.base import Model
from services.warmup.suitability import checked_proposal

LOG_LIKELIHOOD = "log_likelihood"
DEFAULT_ITERATIONS = 1000
DRAWS_RANKED = 100
BYTES_PER_RANK = 4  # as JSON
FIRST_TRIES = 20
FEW_REPLICATIONS = 50
TOLERATED_FAILURES = 0.05
# The mean lag-one correlation of the ranked draws at which about half of them are effective.
TOLERATED_PERSISTENCE = 1 / 3


def _builtin_design(spec: CalibrateSpec, resources: Resources) -> tuple[ModelOptions, dict[str, Any], int]:
    """The model with its priors written out, what it conditions on, and how many outcomes it has."""
    builtin = BUILTIN_MODELS[spec.model.name]
    if builtin.improper_prior:
        raise _improper(builtin.improper_prior)
    data = model_data(spec.model, spec.data, spec.dataset, resources)
    checks.check_fields(data, builtin.data_fields)
    outcomes = checks.listed(data, next(iter(builtin.data_fields)))
    design = {field: data[field] for field in builtin.conditioned_on if data.get(field) is not None}
    for field in design:
        checks.require_length(field, len(checks.listed(design, field)), "the outcome", len(outcomes))
    options = spec.model
    if any(None in part.values() for part in _priors(options)):  # a prior that is scaled to the outcomes
        options = with_defaults(options, bind(options, data, None, resources))
    return options, design, len(outcomes)


def _priors(options: ModelOptions) -> list[dict[str, Any]]:
    return [each for each in options.model_dump().get("priors", {}).values() if isinstance(each, dict)]


def _improper(reason: str) -> InvalidInput:
    return InvalidInput(f"calibration draws from the prior, and this one is improper: {reason}", "/model")


def simulator(spec: CalibrateSpec, resources: Resources) -> tuple[Simulator, ModelOptions]:
    if isinstance(spec.model, StanOptions):
        detail = (
            "calibration draws parameters and data from the model, and a Stan program gives only a density"
        )
        raise InvalidInput(detail, "/model")
    if isinstance(spec.model, BugsOptions):
        from services.bugs.prior_predictive import PriorPredictive  # its parser stays off the start-up path

        data = model_data(spec.model, spec.data, spec.dataset, resources)
        return PriorPredictive(spec.model.code, data, resources.limits, spec.seed or 0).draw, spec.model
    options, design, size = _builtin_design(spec, resources)
    simulate = np.errstate(all="ignore")(BUILTIN_MODELS[options.name].simulate)
    return lambda seed: simulate(options, design, {}, size, np.random.default_rng(seed)), options


def _unusable(fault: InvalidInput, what: str) -> InvalidInput:
    if isinstance(fault, LimitExceeded):
        return fault
    advice = "Calibration needs priors that give plausible data, so try firmer ones"
    return InvalidInput(f"{what} could be fitted: {fault.detail}. {advice}", "/model")


def _fitting(spec: CalibrateSpec) -> SampleSpec:
    shared = {name: getattr(spec, name) for name in (*ChainSettings.model_fields, "proposal")}
    return SampleSpec.model_construct(**shared).model_copy(update={"criteria": False, "until": None})


def _some_model(spec: CalibrateSpec, simulate: Simulator, resources: Resources) -> Model:
    for index in range(FIRST_TRIES):
        try:
            return simulated_model(_fitting(spec), simulate, index, resources)[0]
        except InvalidInput as fault:
            last = fault
    raise _unusable(last, f"none of {FIRST_TRIES} simulated data sets")


def prepare(spec: CalibrateSpec, resources: Resources) -> CalibrateSpec:
    spec = spec.model_copy(update={"seed": seed_or_fresh(spec.seed)})
    simulate, options = simulator(spec, resources)
    return settled(spec.model_copy(update={"model": options}), simulate, resources)


def settled(spec: CalibrateSpec, simulate: Simulator, resources: Resources) -> CalibrateSpec:
    model, limits = _some_model(spec, simulate, resources), resources.limits
    proposal = checked_proposal(spec.proposal, spec.model, model, limits, "/proposal")
    iterations = spec.iterations or DEFAULT_ITERATIONS
    fitting = settle(_fitting(spec).model_copy(update={"iterations": iterations}), model, limits)
    size = BYTES_PER_RANK * spec.replications * (len(model.quantities(fitting.monitor or ())) + 1)
    if size > limits.max_body_bytes:
        what, advice = f"the ranks would take {size:,} bytes", "Rank fewer quantities with 'monitor'"
        raise LimitExceeded(what, "max_body_bytes", limits.max_body_bytes, "/replications", advice)
    return spec.model_copy(
        update={"proposal": proposal, "iterations": iterations, "monitor": fitting.monitor}
    )


def run(spec: CalibrateSpec, workspace: Workspace) -> CalibrateResult:
    return calibrate(spec, simulator(spec, workspace)[0], workspace)


def calibrate(spec: CalibrateSpec, simulate: Simulator, workspace: Workspace) -> CalibrateResult:
    """Of a settled spec, on data from `simulate`."""
    assert spec.iterations and spec.monitor
    each_chain = min(spec.iterations // spec.thin, math.ceil(DRAWS_RANKED / spec.chains))
    thin = spec.iterations // each_chain
    fitting = _fitting(spec).model_copy(update={"thin": thin, "iterations": thin * each_chain})
    names = [each.name for each in _some_model(spec, simulate, workspace).quantities(spec.monitor)]
    names.append(LOG_LIKELIHOOD + "_" * (LOG_LIKELIHOOD in names))
    done: list[Replication] = []
    faults: list[InvalidInput] = []

    def pulse() -> None:
        workspace.report((len(done) + len(faults)) / spec.replications)

    def attempt(index: int) -> Replication | InvalidInput:
        pulse()
        try:
            return replicate(fitting, simulate, index, workspace, pulse)
        except InvalidInput as fault:
            return fault.with_traceback(None)

    pool = ThreadPoolExecutor(workspace.threads, "replication")
    try:
        for outcome in pool.map(attempt, range(spec.replications)):
            if isinstance(outcome, Replication):
                done.append(outcome)
                continue
            faults.append(outcome)
            if not done and len(faults) >= min(FIRST_TRIES, spec.replications):
                raise _unusable(faults[0], f"none of {len(faults)} simulated data sets")
    finally:
        pool.shutdown(cancel_futures=True)
    return _result(spec, names, done, faults, spec.chains * each_chain, workspace)


def _result(
    spec: CalibrateSpec,
    names: Sequence[str],
    done: Sequence[Replication],
    faults: Sequence[InvalidInput],
    draws: int,
    workspace: Workspace,
) -> CalibrateResult:
    test, threshold, quantities = UniformityTest(len(done), draws), spec.level / len(names), {}
    for name, ranks in zip(names, np.array([each.ranks for each in done]).T, strict=True):
        workspace.report(1.0)
        p_value = test.p_value(ranks)
        quantities[name] = QuantityCalibration(
            ranks=ranks.tolist(),
            p_value=p_value,
            calibrated=p_value > threshold,
            fault=None if p_value > threshold else _fault(ranks, draws),
        )
    lower, upper = test.band(threshold)
    is_complete = len(faults) <= TOLERATED_FAILURES * spec.replications
    return CalibrateResult(
        calibrated=is_complete and all(each.calibrated for each in quantities.values()),
        quantities=quantities,
        replications=len(done),
        draws=draws,
        threshold=threshold,
        band=Band(lower=lower.tolist(), upper=upper.tolist()),
        methods=dict(sorted(Counter(method for each in done for method in each.methods).items())),
        warnings=list(_warnings(spec, quantities, done, faults)),
    )


def _fault(ranks: Ints, draws: int) -> Fault:
    """By the larger of the ranks' linear and quadratic trends, in Legendre's orthonormal polynomials."""
    centred = 2 * (ranks + 0.5) / (draws + 1) - 1
    shift, spread = math.sqrt(3) * centred.mean(), math.sqrt(5) * (3 * np.square(centred).mean() - 1) / 2
    if abs(shift) >= abs(spread):
        return "too_low" if shift > 0 else "too_high"
    return "too_narrow" if spread > 0 else "too_wide"


def _warnings(
    spec: CalibrateSpec,
    quantities: dict[str, QuantityCalibration],
    done: Sequence[Replication],
    faults: Sequence[InvalidInput],
) -> Iterator[JobWarning]:
    def warning(code: str, message: str, parameters: Sequence[str] = ()) -> JobWarning:
        return JobWarning(code=code, message=message, parameters=list(parameters))

    if failed := {name: each for name, each in quantities.items() if each.fault}:
        names = sorted(failed, key=lambda name: failed[name].p_value)
        found = listed([f"'{name}' ({str(failed[name].fault).replace('_', ' ')})" for name in names])
        message = (
            f"The posteriors of {found} do not match the values that made the data. Try a longer burn-in "
            "and run, or another proposal."
        )
        yield warning("not_calibrated", message, names)
    if faults:
        message = (
            f"{len(faults):,} of {spec.replications:,} replications could not be fitted, which may distort "
            f"the ranks; over {TOLERATED_FAILURES:.0%} rules out 'calibrated'. In the first, "
            f"{faults[0].detail}. Very vague priors give such data, so try firmer ones."
        )
        yield warning("replications_failed", message)
    persistence = np.mean([each.persistence for each in done], axis=0)
    if slow := [
        name for name, each in zip(quantities, persistence, strict=True) if each > TOLERATED_PERSISTENCE
    ]:
        message = (
            f"The ranked draws of {listed([repr(name) for name in slow])} are far from independent, which "
            "makes even a sound sampler's posteriors look too narrow. Raise 'iterations'."
        )
        yield warning("low_ess", message, slow)
    if diverged := sum(each.diverged for each in done):
        yield warning("divergences", f"NUTS diverged after burn-in in {diverged:,} of the replications.")
    if len(done) < FEW_REPLICATIONS:
        message = f"With only {len(done)} replications, none but a gross fault could show. Run 200 or more."
        yield warning("few_replications", message)
    if unused := [repr(name) for name in ("criteria", "until") if getattr(spec, name)]:
        yield warning("unused_settings", f"A calibration makes no use of {listed(unused)}.")
    yield from {each.code: each for replication in done for each in replication.warnings}.values()


KIND = Kind(CalibrateSpec, CalibrateResult, prepare, run)
