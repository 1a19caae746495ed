"""One replication of a calibration: simulate from the prior, fit, and rank the truth among the draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from schemas.base import JobWarning
from schemas.errors import InvalidInput
from schemas.fields import MAX_SEED
from schemas.sampling import SampleSpec
from services.binding.catalog import bind
from services.compiled.frames import Floats, Ints, Routine, in_turn, unshared
from services.draws import Quantity
from services.inference.chains import build_chain
from services.inference.kind import Resources
from services.models.base import Model, ModelState, Simulation
from services.samplers.chain import Chain, Recorder
from services.samplers.chunks import Pulse, advance_in_chunks
from services.samplers.step import Clock

Simulator = Callable[[np.random.SeedSequence], Simulation]

ROUNDING = 1e-12
LONGEST_CHUNK = 2**20


@dataclass(frozen=True)
class Replication:
    """Each array has the monitored quantities, and then the log likelihood."""

    ranks: Ints
    persistence: Floats
    """The correlation of one kept draw's rank with the next's, about the mean of all the chains."""
    diverged: bool
    methods: set[str]
    warnings: list[JobWarning]


class Gather(Routine):
    """Adds each `source[places[i]]` to `target[targets[i]]`, having first cleared `cleared` entries."""

    count: int
    cleared: int
    source: Floats
    places: Ints
    target: Floats
    targets: Ints

    def run(self) -> float:
        for i in range(self.cleared):
            self.target[i] = 0.0
        for i in range(self.count):
            self.target[self.targets[i]] += self.source[self.places[i]]
        return 0.0


def _recorder(state: ModelState, quantities: Sequence[Quantity]) -> Recorder:
    """The likelihood is summed from its terms, which unlike its total do not depend on what is summed out."""
    values, terms = state.recorder(quantities), state.log_likelihood(pointwise=True)
    width = len(quantities)
    target, routines = unshared(width + 1), []
    for part, targets, cleared in (
        (values, np.arange(width), width + 1),
        (terms, np.full(len(terms.places), width), 0),
    ):
        routines += [
            part.refresh,
            Gather(
                count=len(targets),
                cleared=cleared,
                source=part.source,
                places=part.places,
                target=target,
                targets=targets,
            ),
        ]
    return Recorder(in_turn(*routines), target, np.arange(width + 1))


def simulated_model(
    spec: SampleSpec, simulate: Simulator, index: int, resources: Resources
) -> tuple[Model, Simulation]:
    simulation = simulate(np.random.SeedSequence(spec.seed, spawn_key=(index, 0)))
    return bind(spec.model, simulation.data, None, resources, spec.seed), simulation


def replicate(
    spec: SampleSpec, simulate: Simulator, index: int, resources: Resources, pulse: Pulse
) -> Replication:
    """Among every draw that `spec` keeps. Raises `InvalidInput` if the simulated data cannot be fitted."""
    assert spec.iterations and spec.monitor
    end, count = spec.burn_in + spec.iterations, spec.iterations // spec.thin
    model, simulation = simulated_model(spec, simulate, index, resources)
    quantities = model.quantities(spec.monitor)
    seed = np.random.SeedSequence(spec.seed, spawn_key=(index, 1))
    at_truth = _recorder(model.start(seed, Clock(burn_in=0), simulation.parameters), quantities)
    at_truth.refresh()
    truth = at_truth.source[:, None].copy()

    generator = np.random.default_rng(seed)
    spec = spec.model_copy(update={"seed": int(generator.integers(MAX_SEED))})
    chains, states, kept = [], [], []
    for number in range(spec.chains):
        built, state = build_chain(model, spec, number, pulse)
        chain = Chain(built.clock, built.steps, _recorder(state, quantities), spec.thin)
        blocks = advance_in_chunks(chain, end, LONGEST_CHUNK, pulse)
        kept.append(np.hstack(list(blocks))[:, -count:])
        chains.append(chain)
        states.append(state)
    draws = np.hstack(kept)
    if (undefined := np.isnan(np.hstack([truth, draws])).any(axis=1)).any():
        names = [*(each.name for each in quantities), "the log likelihood"]
        raise InvalidInput(f"{names[undefined.argmax()]} is undefined at the true values or at some draws")
    is_tie = np.isclose(draws, truth, rtol=ROUNDING, atol=0)
    ranks = ((draws < truth) & ~is_tie).sum(axis=1) + generator.integers(is_tie.sum(axis=1) + 1)
    return Replication(
        ranks,
        _persistence(draws, spec.chains),
        any(chain.clock.divergences for chain in chains),
        {step.method for chain in chains for step in chain.steps},
        [warning for state in states for warning in state.warnings()],
    )


def _persistence(draws: Floats, chains: int) -> Floats:
    ranks = np.array([np.searchsorted(np.sort(row), row) for row in draws], np.float64)
    ranks = (ranks - ranks.mean(axis=1, keepdims=True)).reshape(len(draws), chains, -1)
    if ranks.shape[2] < 2:
        return np.zeros(len(draws))
    products = (ranks[..., 1:] * ranks[..., :-1]).mean(axis=(1, 2))
    return products / np.maximum(np.square(ranks).mean(axis=(1, 2)), 1e-9)
