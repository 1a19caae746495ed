"""The groups that ArviZ reads beside `posterior`. Each is worked out on request, at the job's own draws."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from schemas.errors import InvalidInput, LimitExceeded
from services.bugs.likelihood import pointwise_likelihood
from services.bugs.model import BugsModel
from services.bugs.prediction.feeding import Feeder
from services.bugs.state import BugsState
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, in_turn, unshared
from services.draws import Quantity
from services.exports.netcdf import Group, without_holes
from services.inference.chains import BYTES_PER_DRAW
from services.inference.kind import Fit
from services.inference.observations import observations_of, replicator_of
from services.inference.replay import Reader, Replay, by_draw, model_of, stored_blocks, stretches
from services.models.base import Model, ModelState
from services.models.builtin import Store
from services.models.labels import labelled
from services.models.observed import Observations
from services.models.prediction import Predictor
from services.samplers.chain import Chain, Recorder
from services.samplers.statistics import nuts_statistics

PREDICTIVE_STREAM, MOMENTUM_STREAM = 2, 3
SEED = np.random.SeedSequence(0)
DIVERGING = Quantity("diverging")


@dataclass
class _Part:
    """A group with draws, and the ways to come by its values."""

    title: str
    quantities: list[Quantity]
    from_draws: Callable[[], Predictor | None]
    readers: Sequence[Reader] = ()
    """Without any, a replay reads what `from_draws` needs."""
    finish: Callable[[Floats], Floats] = lambda block: block


def _type_of(quantity: Quantity) -> type:
    return bool if quantity is DIVERGING else np.int64 if quantity.discrete else np.float64


def _fed(model: Model, sums: Callable[[BugsModel], Sums]) -> Predictor | None:
    if not isinstance(model, BugsModel):
        return None
    feeder = Feeder(model.network, sums(model), SEED)
    return Predictor(feeder.needed, [], feeder)


def _joint(model: BugsModel) -> Sums:
    terms = model.plan.posterior().joint
    return Sums.of_all(terms.weights, terms.slots)


def _log_density(model: Model) -> Reader:
    def read(_: Chain, state: ModelState) -> Recorder:
        if isinstance(model, BugsModel) and isinstance(state, BugsState):
            state.frame.restoring[0] = True  # a target leaves out the discrete nodes' own terms
            tape = state.frame.bound(Tape(model.network.graph, _joint(model)))
            return Recorder(tape.routine("pull", "evaluate"), tape.outputs, np.arange(1))
        target, result = state.target(), unshared(1)
        store = Store(routine=target.density, constant=0.0, result=result)
        return Recorder(in_turn(target.pull, store), result, np.arange(1))

    return read


def _sample_stats(fit: Fit, model: Model) -> Iterator[_Part]:
    """The best first."""
    lp = _Part("sample_stats", [Quantity("lp")], lambda: _fed(model, _joint), [_log_density(model)])
    if any("mean_leapfrog_steps" in step["settings"] for step in fit.result["sampler"]):
        seeds, so_far = (
            np.random.SeedSequence([fit.spec.seed or 0, MOMENTUM_STREAM]),
            np.zeros((fit.spec.chains, 1)),
        )

        def flagged(block: Floats) -> Floats:
            last, block[1] = block[1, :, -1:].copy(), np.diff(block[1], prepend=so_far) > 0
            so_far[:] = last
            return block

        quantities = [*lp.quantities, DIVERGING, Quantity("energy")]
        readers = [*lp.readers, lambda chain, _: nuts_statistics(chain, seeds.spawn(1)[0])]
        yield _Part(lp.title, quantities, lambda: None, readers, flagged)
    yield lp


def _log_likelihood(model: Model, observed: Observations) -> _Part:
    """One variable, so that `loo` covers every observation."""
    if len({name.partition("[")[0] for name in observed.terms}) > 1:
        quantities = [
            Quantity(f"observations[{n}]", labels=[name]) for n, name in enumerate(observed.terms, 1)
        ]
    else:
        quantities = without_holes(labelled([Quantity(name) for name in observed.terms], model.labels))
    return _Part(
        "log_likelihood",
        quantities,
        lambda: _fed(model, lambda program: pointwise_likelihood(program.plan.posterior())),
        [lambda _, state: state.log_likelihood(pointwise=True)],
        lambda block: block[observed.order],
    )


def _predictive(fit: Fit, model: Model) -> _Part:
    """Drawing outcomes adds to a program's graph, so `model` must not be the one that is replayed."""

    def replicator() -> Predictor:
        return replicator_of(model, np.random.SeedSequence([fit.spec.seed or 0, PREDICTIVE_STREAM]))

    return _Part(
        "posterior_predictive", without_holes(labelled(replicator().quantities, model.labels)), replicator
    )


class _Writer:
    def __init__(self, root: Any, fit: Fit, thin: int) -> None:
        self._root, self._fit, self._thin = root, fit, thin
        self.lead = fit.draws.chains, -(-fit.draws.length // thin)

    def _group(self, part: _Part) -> Group:
        return Group(self._root, part.title, part.quantities, self.lead, _type_of)

    def from_stored(self, part: _Part) -> bool:
        """False if the job did not store what it needs."""
        if (predictor := part.from_draws()) is None:
            return False
        parts = stretches(self._fit, len(predictor.needed) + len(part.quantities), self._thin)
        if (blocks := stored_blocks(self._fit, predictor.needed, parts)) is None:
            return False
        group, first = self._group(part), 0
        for block in blocks:
            group.put_all(first, part.finish(by_draw(predictor.draw, block)))
            first += block.shape[2]
        return True

    def from_replay(self, parts: list[_Part], model: Model) -> bool:
        """False if the replay does not give the job's draws."""
        predictors = [None if part.readers else part.from_draws() for part in parts]
        names = [name for each in predictors if each for name in each.needed]
        replay = Replay(self._fit, model, names, [reader for part in parts for reader in part.readers])
        groups, first = [self._group(part) for part in parts], 0
        for block in replay.blocks(
            stretches(self._fit, replay.width + sum(len(each.quantities) for each in parts), self._thin)
        ):
            if not replay.is_faithful:
                for part in parts:
                    del self._root[part.title]
                return False
            start = len(names)
            for part, predictor, group in zip(parts, predictors, groups, strict=True):
                if predictor:
                    values = by_draw(predictor.draw, block[: len(names)])
                else:
                    values = block[start : (start := start + len(part.quantities))]
                group.put_all(first, part.finish(values))
            first += block.shape[2]
        return True


def write_groups(root: Any, fit: Fit, titles: Collection[str], thin: int, seconds: float) -> str:
    """Returns what was left out, and why. A job that sampled for over `seconds` is not replayed."""
    model, writer, left_out = model_of(fit), _Writer(root, fit, thin), []
    observed = observations_of(model)
    if "observed_data" in titles and observed.names:
        quantities = [Quantity(name, name.partition("[")[0] in observed.counts) for name in observed.names]
        group = Group(root, "observed_data", without_holes(labelled(quantities, model.labels)), (), _type_of)
        group.put_all(0, observed.values)
    best, *lesser = _sample_stats(fit, model)
    parts = [best] * ("sample_stats" in titles)
    if "log_likelihood" in titles and fit.result.get("criteria"):
        parts.append(_log_likelihood(model, observed))
    if "posterior_predictive" in titles:
        parts.append(_predictive(fit, model_of(fit)))
    limit = fit.resources.limits.max_draws_bytes
    for part in list(parts):
        if (size := BYTES_PER_DRAW * len(part.quantities) * writer.lead[0] * writer.lead[1]) > limit:
            fault = LimitExceeded(f"it would take {size:,} bytes", "max_draws_bytes", limit, "", "Use 'thin'")
            left_out.append((part.title, fault.detail))
            parts.remove(part)
    if parts := [part for part in parts if not writer.from_stored(part)]:
        is_affordable = fit.result["timing"]["sampling_seconds"] < seconds
        if not (is_affordable and writer.from_replay(parts, model)):
            reason = (
                "the job was run by another version or processor, so a replay does not give its draws; run "
                "it again"
                if is_affordable
                else "replaying the chains would take longer than CHAINYARD_MAX_PREPARATION_SECONDS allows"
            )
            has_lp = best in parts and any(map(writer.from_stored, lesser))
            left_out += [
                ("diverging, energy" if part is best and has_lp else part.title, reason) for part in parts
            ]
    for title, reason in left_out:
        if title == "posterior_predictive":
            raise InvalidInput(f"there is no posterior predictive group: {reason}")
    return ". ".join(f"{title}: {reason}" for title, reason in left_out)
