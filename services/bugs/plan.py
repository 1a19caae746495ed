"""The tapes and samplers of one model, made on first use and shared by its chains."""

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np

from schemas.errors import LimitExceeded
from services.bugs.graph.walks import NOTHING, joined
from services.bugs.likelihood import pointwise_likelihood, total_likelihood
from services.bugs.network.network import Network
from services.bugs.network.terms import FENCE, JACOBIAN, LIKELIHOOD, PRIOR
from services.bugs.sampling.continuous.blocks import movable
from services.bugs.sampling.counts.relaxation import relaxed_sampler
from services.bugs.sampling.counts.ridges import Ridge, hides_counts, in_windows, trades
from services.bugs.sampling.counts.windows import windowed
from services.bugs.sampling.exact.forward import redrawing
from services.bugs.sampling.latent.blocks import blocks_of
from services.bugs.sampling.latent.levels import Block
from services.bugs.sampling.latent.probing import ProbedBlock
from services.bugs.sampling.marginal.choice import SWEEPS_IF_HARD, plain_and_summed
from services.bugs.sampling.marginal.marginal import Marginal, summed_out
from services.bugs.sampling.marginal.restoring import drawing_back
from services.bugs.sampling.marginal.states import Ranges
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.rules import ending, gated, moves
from services.bugs.sampling.sampler import Context, Sampler
from services.bugs.sampling.starting.start import Starter
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Ints
from services.geometry.hierarchy import Unsuited
from services.models.base import Part
from services.models.sweeps import Entrant, OnFactors, Sweep
from services.samplers.step import Step

T = TypeVar("T")
PARTS: dict[Part, tuple[int, ...]] = {
    "prior": (PRIOR, FENCE),
    "likelihood": (LIKELIHOOD,),
    "jacobian": (JACOBIAN,),
}
DEVIANCE = -1  # in place of a slot
NO_CHOICES: Sweep = MappingProxyType({})


def _key(sweep: Sweep) -> list[Hashable]:
    arrays = (sweep.get("relaxed", NOTHING), *sweep.get("windows", {}).values())
    return [sweep.get("summed", False), sweep.get("allowance"), *(each.tobytes() for each in arrays)]


def _not_yet(context: Context) -> Step:
    """Holds the place of the step on sparse factors, which is the warm-up's to make."""
    raise NotImplementedError


class Plan:
    def __init__(self, network: Network, beside: "Plan | None" = None) -> None:
        self.network, self._sums_gates = network, beside is not None
        self.lock: threading.RLock = beside.lock if beside else threading.RLock()
        """Held while using the graph, which grows as tapes are made."""
        self._made: dict[Hashable, Any] = {}

    @property
    def growth(self) -> tuple[int, int]:
        """Changes whenever the model is used in a way that could affect what is made later."""
        return self.network.graph.size, len(self._made)

    def _once(self, key: Hashable, make: Callable[[], T]) -> T:
        with self.lock, np.errstate(all="ignore"):
            if key not in self._made:
                with self.network.graph.own_literals():
                    self._made[key] = make()
            return self._made[key]

    def marginal(self) -> Marginal:
        return self._once("marginal", lambda: summed_out(self.posterior(), self._sums_gates))

    def summing_gates(self) -> "Plan":
        """For a maximum. A sampler is better off with the gates that would leave a spike beside a slab."""
        is_done = self._sums_gates or self.marginal().is_complete
        return self if is_done else self._once("summing gates", lambda: Plan(self.network, self))

    def posterior(self, tempered: bool = False, summed: bool = False) -> Posterior:
        def make() -> Posterior:
            if tempered:
                return self.posterior(False, summed).tempered()
            return self.marginal().posterior if summed else Posterior(self.network)

        return self._once(("posterior", tempered, summed), make)

    def entrants(self, tempered: bool) -> list[Entrant]:
        """A ladder sums out whenever it can, since states drawn from their prior seldom suit the data."""
        whole, marginal = self.posterior(), self.marginal()
        if tempered or (marginal.stages and not len(marginal.posterior.free)):
            return [Entrant({"summed": bool(marginal.stages) and marginal.is_complete})]
        with self.lock:
            if not marginal.stages:
                return [Ridge(whole, {}, self._windows).watching(Entrant())]
            plain, summed = plain_and_summed(whole, marginal)
            summed = Ridge(marginal.posterior, summed.sweep, self._windows).watching(summed)
            if hides_counts(whole, marginal):  # windows can sum the indicators along with the counts
                plain = replace(plain, least=min(plain.least, summed.least))
                summed = replace(summed, most=math.inf)
            plain = plain if marginal.is_complete else Ridge(whole, {}, self._windows).watching(plain)
            return [summed, plain] if summed.least <= SWEEPS_IF_HARD * plain.least else [plain, summed]

    def _windows(self, sweep: Sweep) -> Marginal | None:
        posterior = self.posterior(summed=sweep.get("summed", False))
        return self._once(("windows", *_key(sweep)), lambda: in_windows(posterior, sweep))

    def _gated(self, tempered: bool, summed: bool) -> list[Sampler]:
        posterior, starter = self.posterior(tempered, summed), self.starter()
        start = partial(starter, given=NOTHING, numbers=np.empty(0), seed=np.random.SeedSequence(0))
        return self._once(("gated", tempered, summed), lambda: gated(posterior, start))

    def blocks(self, tempered: bool, summed: bool) -> Sequence[Block | ProbedBlock]:
        def make() -> Sequence[Block | ProbedBlock]:
            try:
                return blocks_of(posterior, joined(each.free for each in flips))
            except (Unsuited, LimitExceeded, np.linalg.LinAlgError):
                return []

        posterior, flips = self.posterior(tempered, summed), self._gated(tempered, summed)
        return self._once(("blocks", tempered, summed), make)

    def _moves(
        self, scheme: str, tempered: bool, summed: bool, on_factors: OnFactors | None
    ) -> list[Sampler]:
        posterior, blocks = (
            self.posterior(tempered, summed),
            self.blocks(tempered, summed) if on_factors else (),
        )
        free = np.unique(joined(each.free for each in blocks))
        flips = self._gated(tempered, summed) if scheme == "auto" else []

        def make() -> list[Sampler]:
            factored = [Sampler(free, _not_yet, standardized=free)] if blocks else []
            traded = trades(posterior) if scheme == "auto" and not tempered else []
            return [*moves(posterior, scheme, [*flips, *factored]), *traded]

        def step(context: Context) -> Step:
            assert on_factors
            return on_factors([each.factor(context) for each in blocks])

        planned = self._once(("moves", scheme, tempered, summed, bool(blocks)), make)
        return [replace(each, step=step) if each.step is _not_yet else each for each in planned]

    def _ending(self, tempered: bool, summed: bool) -> list[Sampler]:
        posterior = self.posterior(tempered and not summed)
        return self._once(
            ("ending", tempered, summed),
            lambda: ending(posterior, self.marginal() if summed else Marginal(posterior)),
        )

    def samplers(
        self, scheme: str, tempered: bool, sweep: Sweep = NO_CHOICES, on_factors: OnFactors | None = None
    ) -> Sequence[Sampler]:
        """One sweep, in order."""
        summed, key = sweep.get("summed", False), _key(sweep)
        first, posterior = self._moves(scheme, tempered, summed, on_factors), self.posterior(summed=summed)
        if "relaxed" in sweep:
            first.append(self._once(("relaxed", *key), lambda: relaxed_sampler(posterior, sweep["relaxed"])))
        elif "windows" in sweep and (found := self._windows(sweep)):
            inside = self._once(
                ("inside", *key), lambda: [*moves(found.posterior, "auto"), drawing_back(found)]
            )
            if sweep.get("inside_only"):
                return inside
            first = windowed(posterior, Ranges(**sweep["windows"]), inside, first)
        return [*first, *self._ending(tempered, summed)]

    def starter(self) -> Starter:
        return self._once("starter", lambda: Starter(self.posterior(), self.marginal))

    def continuous(self) -> Ints:
        """The coordinates of the target that general proposals see."""
        return self._once("continuous", lambda: movable(self.posterior()))

    def density(self, parts: Sequence[Part], tempered: bool, summed: bool = False) -> Tape:
        def make() -> Tape:
            posterior = self.posterior(tempered, summed)
            terms = posterior.terms_with(self.continuous())
            wanted = np.isin(terms.parts, [label for part in parts for label in PARTS[part]])
            return posterior.density(terms[wanted], self.continuous(), gradient=True)

        return self._once(("density", frozenset(parts), tempered, summed), make)

    def traits(self, summed: bool) -> dict[str, Any]:
        """The fields of a `Target` that are the same for every chain."""

        def make() -> dict[str, Any]:
            whole, posterior, free = self.posterior(), self.posterior(summed=summed), self.continuous()
            lower, upper = np.ascontiguousarray(whole.limits[whole.graph.place[free]].T)
            is_coupled = any(
                family.limits is None
                and family.coordinates
                and (family.coordinates.statistics or family.coordinates.inverse)
                and whole.informative[family.nodes].any()
                for family in whole.latent
            )
            return {
                "names": tuple(self.network.coordinate_names(free)),
                "lower": lower,
                "upper": upper,
                "elementwise": not is_coupled,
                "exclusive": len(free) == len(posterior.free),
                "walled": posterior.is_walled(free),
                "rough": np.flatnonzero(posterior.among(free, posterior.rough)),
            }

        return self._once(("traits", summed), make)

    def prior_draw(self) -> Tape:
        return self._once("prior draw", lambda: redrawing(self.posterior(), self.continuous()))

    def likelihood(self, pointwise: bool, summed: bool = False) -> Tape:
        def make() -> Tape:
            posterior = self.posterior(summed=summed)
            return Tape(
                posterior.graph,
                pointwise_likelihood(posterior) if pointwise else total_likelihood(posterior.joint),
            )

        return self._once(("likelihood", pointwise, summed), make)

    def reads_hidden(self, slots: Ints) -> bool:
        """Whether these readings need a node that may be summed out, or simulated from one that is."""

        def make() -> bool:
            posterior = self.posterior()
            read = posterior.parents(slots[slots != DEVIANCE])
            return bool(DEVIANCE in slots or not posterior.among(read, self.continuous()).all())

        return self._once(("hidden", slots.tobytes()), make)

    def readings(self, slots: Ints) -> Tape:
        def make() -> Tape:
            plain = np.flatnonzero(slots != DEVIANCE)
            parts = [(plain, np.ones(len(plain)), slots[plain])]
            for target in np.flatnonzero(slots == DEVIANCE):
                terms = total_likelihood(self.network.terms)
                parts.append((terms.targets + target, -2 * terms.weights, terms.slots))
            return Tape(self.network.graph, Sums(len(slots), *map(np.concatenate, zip(*parts, strict=True))))

        return self._once(("readings", slots.tobytes()), make)
