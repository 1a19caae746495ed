"""A finished job's draws, with its chains run again from their seed for whatever the job did not store."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from services.binding.catalog import bind
from services.compiled.frames import Floats, Ints, Routine, in_turn, unshared
from services.inference.chains import build_chain, placement_of
from services.inference.kind import Fit
from services.models.base import Model, ModelState
from services.samplers.chain import Chain, Recorder
from services.samplers.chunks import Pulse, advance_in_chunks, burn_in, no_pulse
from services.warmup.recipe import Recipe

BLOCK_CELLS = 2**21
CHECKED_QUANTITIES = 3

Reader = Callable[[Chain, ModelState], Recorder]


def model_of(fit: Fit) -> Model:
    return bind(fit.spec.model, fit.spec.data, fit.spec.dataset, fit.resources, fit.spec.seed)


class Gather(Routine):
    count: int
    places: Ints
    source: Floats
    gathered: Floats

    def run(self) -> float:
        for i in range(self.count):
            self.gathered[i] = self.source[self.places[i]]
        return 0.0


def together(recorders: Sequence[Recorder]) -> Recorder:
    gathered, start, routines = unshared(sum(len(each.places) for each in recorders)), 0, list[Routine]()
    for each in recorders:
        count, places = len(each.places), np.ascontiguousarray(each.places, np.int64)
        routines += [
            each.refresh,
            Gather(count=count, places=places, source=each.source, gathered=gathered[start:]),
        ]
        start += count
    return Recorder(in_turn(*routines), gathered, np.arange(start))


def stretches(fit: Fit, width: int, thin: int = 1) -> Iterator[range]:
    """The positions of every `thin`-th draw, so many at a time that `width` quantities are a block."""
    positions, span = (
        range(0, fit.draws.length, thin),
        max(1, BLOCK_CELLS // (max(width, 1) * fit.draws.chains)),
    )
    return (positions[first : first + span] for first in range(0, len(positions), span))


class Replay:
    """Reads `names`, and then what the `readers` record, at the job's stored draws."""

    def __init__(
        self,
        fit: Fit,
        model: Model,
        names: Sequence[str],
        readers: Sequence[Reader] = (),
        pulse: Pulse = no_pulse,
    ) -> None:
        self._fit, self._pulse, stored = fit, pulse, fit.draws.quantities
        self._checked = sorted(set(np.linspace(0, len(stored) - 1, CHECKED_QUANTITIES).astype(int).tolist()))
        wanted = [*(stored[index].name for index in self._checked), *names]
        placement_of(model, fit.spec, lambda _: pulse(), Recipe.from_bytes(fit.recipe()))
        built = [build_chain(model, fit.spec, index, pulse) for index in range(fit.spec.chains)]
        variables = list(dict.fromkeys(name.partition("[")[0] for name in wanted))
        known = {each.name: each for each in model.quantities(variables)}
        quantities = [known.get(name) or model.quantities([name])[0] for name in wanted]
        self._chains = []
        for chain, state in built:
            recorder = together([state.recorder(quantities), *(each(chain, state) for each in readers)])
            self._chains.append(Chain(chain.clock, chain.steps, recorder, fit.spec.thin))
        self.width = len(recorder.places) - len(self._checked)
        self.is_faithful = True
        """Whether the draws so far are the job's. Another version or processor gives others."""

    def _advance(self, positions: range, chain: Chain) -> Floats:
        spec, kept = self._fit.spec, []
        burn_in(chain, self._pulse)
        first, most = (chain.iteration - spec.burn_in) // spec.thin, max(1, BLOCK_CELLS // (self.width + 1))
        stop = spec.burn_in + (positions[-1] + 1) * spec.thin
        for block in advance_in_chunks(chain, stop, most * spec.thin, self._pulse):
            kept.append(block[:, -first % positions.step :: positions.step].copy())
            first += block.shape[1]
        return np.hstack(kept)

    def blocks(self, parts: Iterator[range], threads: int = 1) -> Iterator[Floats]:
        """Quantity by chain by draw, for each of the `stretches`."""
        with ThreadPoolExecutor(threads) as pool:
            for positions in parts:
                block = np.stack(list(pool.map(partial(self._advance, positions), self._chains)), axis=1)
                stored = self._fit.draws.read(self._checked, positions[0], positions[-1] + 1, positions.step)
                self.is_faithful &= np.allclose(block[: len(stored)], stored, 1e-9, 0, equal_nan=True)
                yield block[len(stored) :]


def stored_blocks(fit: Fit, names: Sequence[str], parts: Iterator[range]) -> Iterator[Floats] | None:
    """As a replay's, if the job stored all of these."""
    places = {each.name: place for place, each in enumerate(fit.draws.quantities)}
    if not places.keys() >= set(names):
        return None
    indices, order = np.unique([places[name] for name in names] or [0], return_inverse=True)
    return (
        fit.draws.read(indices.tolist(), each[0], each[-1] + 1, each.step)[order[: len(names)]]
        for each in parts
    )


def by_draw(function: Callable[[Floats], Floats], block: Floats) -> Floats:
    """Applies a function of a row for each draw to a block of quantity by chain by draw."""
    quantities, chains, draws = block.shape
    rows = function(block.transpose(2, 1, 0).reshape(draws * chains, quantities))
    return np.ascontiguousarray(rows.reshape(draws, chains, -1).transpose(2, 1, 0))
