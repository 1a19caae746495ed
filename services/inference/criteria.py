"""WAIC, PSIS-LOO and DIC for a sampling job.

Draws depend on the spec and seed alone, so the chains are replayed to read the pointwise log
likelihood. Nothing more is stored while sampling, and `monitor` makes no difference.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from tempfile import SpooledTemporaryFile

from schemas.base import JobWarning
from schemas.sampling import SampleSpec
from schemas.summary import Criteria
from services.compiled.frames import Floats
from services.diagnostics.criteria import LogLikelihoods, estimate
from services.diagnostics.reading import BLOCK_CELLS
from services.inference.chains import build_chain
from services.inference.kind import Workspace
from services.models.base import Model
from services.samplers.chain import Chain
from services.samplers.chunks import advance_in_chunks

CELLS_IN_MEMORY = 2**23
USUAL_DRAWS = 4_000
FEWEST_DRAWS = 100
POINTWISE_LOO = "pointwise_loo"


def compute_criteria(
    model: Model,
    spec: SampleSpec,
    iterations: int,
    workspace: Workspace,
    report: Callable[[float], None],
    keep: Callable[[Floats], None] | None = None,
) -> tuple[Criteria | None, list[JobWarning]]:
    """`iterations` is how many each chain ran after burn-in. `report` is told the share done."""
    stored = iterations // spec.thin
    if not stored:
        message = "There are no draws after burn-in, so there is no WAIC or LOO. Run more iterations."
        return None, [JobWarning(code="criteria_undefined", message=message)]
    observations = model.observations
    affordable = max(FEWEST_DRAWS, workspace.limits.max_draws_bytes // (8 * observations))
    wanted = min(max(USUAL_DRAWS, CELLS_IN_MEMORY // observations), CELLS_IN_MEMORY // 32, affordable)
    thin = spec.thin * -(-stored // max(1, wanted // spec.chains))
    done = [0] * spec.chains

    def replay(index: int) -> None:
        def pulse() -> None:
            done[index] = chain.iteration
            report(0.5 * sum(done) / (spec.chains * (spec.burn_in + iterations)))

        original, state = build_chain(model, spec, index)
        chain = Chain(original.clock, original.steps, state.log_likelihood(pointwise=True), thin)
        for stop in (spec.burn_in, spec.burn_in + iterations):
            for block in advance_in_chunks(chain, stop, thin * max(1, BLOCK_CELLS // observations), pulse):
                if stop > spec.burn_in and block.size:
                    log_likelihoods.append(index, block)

    with SpooledTemporaryFile(8 * CELLS_IN_MEMORY) as file, ThreadPoolExecutor(workspace.threads) as pool:
        log_likelihoods = LogLikelihoods(file, observations, spec.chains)
        list(pool.map(replay, range(spec.chains)))
        return estimate(log_likelihoods, lambda share: report(0.5 + 0.5 * share), keep)
