"""A comparison: every proposal from every start, at one seed and length."""

from itertools import product

from schemas.compare import CompareResult, CompareSpec, ComparisonRun
from schemas.errors import InvalidInput, LimitExceeded, under
from schemas.sampling import ChainSettings, Init, SampleResult, SampleSpec
from services.binding.catalog import bind
from services.inference.chains import check_init, seed_or_fresh, settle
from services.inference.kind import Cancelled, Interrupted, Kind, Resources, Workspace
from services.inference.sample import run_sampling
from services.warmup.suitability import checked_proposal


def run_specs(spec: CompareSpec) -> list[SampleSpec]:
    shared = {name: getattr(spec, name) for name in ChainSettings.model_fields}
    starts: list[Init | None] = [*spec.inits] if spec.inits else [spec.init]
    return [
        SampleSpec.model_construct(**shared).model_copy(update={"proposal": proposal, "init": init})
        for proposal, init in product(spec.proposals, starts)
    ]


def prepare(spec: CompareSpec, resources: Resources) -> CompareSpec:
    limits, runs = resources.limits, len(spec.proposals) * len(spec.inits or [None])
    if runs > limits.max_comparison_runs:
        raise LimitExceeded(f"{runs:,} runs", "max_comparison_runs", limits.max_comparison_runs, "/proposals")
    if spec.inits and spec.init:
        raise InvalidInput("give either 'init' for every run or 'inits' to compare, not both", "/inits")
    spec = spec.model_copy(update={"seed": seed_or_fresh(spec.seed)})
    model = bind(spec.model, spec.data, spec.dataset, resources, spec.seed)
    spec = settle(spec, model, limits, runs)
    for index, init in enumerate(spec.inits or []):
        with under(f"/inits/{index}"):
            check_init(model, init, spec.chains)
    proposals = [
        checked_proposal(proposal, spec.model, model, limits, f"/proposals/{index}", spec.inits or spec.init)
        for index, proposal in enumerate(spec.proposals)
    ]
    return spec.model_copy(update={"proposals": proposals})


def ess_per_second(result: SampleResult) -> float | None:
    """A parameter that is certain has no ESS and needs none; one that is stuck spoils the run."""
    known = [each.ess_bulk for each in result.parameters.values() if each.ess_bulk is not None]
    stuck = any(warning.code == "stuck" for warning in result.warnings)
    seconds = result.timing.sampling_seconds
    return min(known) / seconds if known and seconds and not stuck else None


def compare(spec: CompareSpec, workspace: Workspace) -> CompareResult:
    specs, runs = run_specs(spec), list[ComparisonRun]()
    for index, each in enumerate(specs):
        try:
            result = run_sampling(each, workspace, index, (index / len(specs), (index + 1) / len(specs)))
        except Cancelled as stop:  # in its warm-up, so it has no draws to describe
            if isinstance(stop, Interrupted) or not runs:
                raise
            break
        runs.append(
            ComparisonRun(
                **dict(result),
                proposal=each.proposal,
                init=each.init,
                ess_per_second=ess_per_second(result),
                spec=each,
            )
        )
        if result.stop_reason == "cancelled":
            break
    return CompareResult(runs=runs)


KIND = Kind(CompareSpec, CompareResult, prepare, compare)
