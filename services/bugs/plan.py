"""The tapes and samplers of one model, made on first use and shared by its chains."""

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from schemas.errors import InvalidInput
from services.bugs.graph.walks import NOTHING
from services.bugs.likelihood import pointwise_likelihood, total_likelihood
from services.bugs.network.network import Network
from services.bugs.network.terms import FENCE, JACOBIAN, LIKELIHOOD, PRIOR
from services.bugs.sampling.continuous.blocks import movable
from services.bugs.sampling.counts.ridges import hides_counts, with_count_moves
from services.bugs.sampling.exact.forward import redrawing
from services.bugs.sampling.marginal.choice import pays
from services.bugs.sampling.marginal.marginal import Marginal, summed_out
from services.bugs.sampling.pilot import Pilot, pilot
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.rules import ending, moves
from services.bugs.sampling.sampler import Context, Sampler
from services.bugs.sampling.starting.start import Starter
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Ints
from services.models.base import Part

T = TypeVar("T")
PARTS: dict[Part, tuple[int, ...]] = {
    "prior": (PRIOR, FENCE),
    "likelihood": (LIKELIHOOD,),
    "jacobian": (JACOBIAN,),
}
DEVIANCE = -1  # in place of a slot


class Plan:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.lock = threading.RLock()
        """Held while using the graph, which grows as tapes are made."""
        self._made: dict[Hashable, Any] = {}
        self.first_init: tuple[Ints, Floats] | None = None
        self._needs_init = False

    @property
    def growth(self) -> tuple[int, int]:
        """Changes whenever the model is used in a way that could affect what is made later."""
        return self.network.graph.size, len(self._made)

    def _once(self, key: Hashable, make: Callable[[], T]) -> T:
        with self.lock, np.errstate(all="ignore"):
            if key not in self._made:
                self._made[key] = make()
            return self._made[key]

    def marginal(self) -> Marginal:
        return self._once("marginal", lambda: summed_out(self.posterior()))

    def posterior(self, tempered: bool = False, summed: bool = False) -> Posterior:
        def make() -> Posterior:
            if tempered:
                return self.posterior(False, summed).tempered()
            return self.marginal().posterior if summed else Posterior(self.network)

        return self._once(("posterior", tempered, summed), make)

    def sums_out(self, tempered: bool) -> bool:
        """Whether `auto` moves on the marginal.

        A ladder does whenever it can, since states drawn from their prior seldom leave the data possible.
        """
        marginal = self.marginal()
        if tempered or not marginal.stages:
            return bool(marginal.stages) and marginal.is_complete

        def decide() -> bool:
            # Windows sum the indicators along with the counts.
            if hides_counts(self.posterior(), marginal) and any(
                each.windowed for each in self.samplers("auto", tempered=False)
            ):
                return False
            return pays(self.posterior(), marginal, self._trial)

        return self._once("pays", decide)

    def start(
        self, context: Context, seed: np.random.SeedSequence, given: tuple[Ints, Floats] | None = None
    ) -> None:
        """Where only `init` makes a start possible, scratch chains, which have none, borrow the first."""
        if given and len(given[0]):
            return self.starter()(context, *given, seed)
        if not self._needs_init:
            try:
                return self.starter()(context, NOTHING, np.empty(0), seed)
            except InvalidInput:
                if not self.first_init:
                    raise
                self._needs_init = True
        assert self.first_init
        return self.starter()(context, *self.first_init, seed)

    def _pilot(self, samplers: Sequence[Sampler], watched: Ints, sweeps: int) -> Pilot:
        return pilot(self.network.graph, samplers, self.start, watched, sweeps)

    def _trial(self, summed: bool, watched: Ints, sweeps: int) -> Pilot:
        """Without sparse factors, which cannot tune in so few sweeps, and suit the marginal the better."""
        plain = self._once(("plain moves", summed), lambda: moves(self.posterior(summed=summed), "auto"))
        return self._pilot([*plain, *self._ending(False, summed)], watched, sweeps)

    def _moves(self, scheme: str, tempered: bool, summed: bool) -> list[Sampler]:
        return self._once(
            ("moves", scheme, tempered, summed),
            lambda: moves(self.posterior(tempered, summed), scheme, self.start),
        )

    def _ending(self, tempered: bool, summed: bool) -> list[Sampler]:
        posterior = self.posterior(tempered and not summed)
        return self._once(
            ("ending", tempered, summed),
            lambda: ending(posterior, self.marginal() if summed else Marginal(posterior)),
        )

    def samplers(self, scheme: str, tempered: bool, summed: bool = False) -> Sequence[Sampler]:
        """One sweep, in order."""

        def make() -> Sequence[Sampler]:
            first, last = self._moves(scheme, tempered, summed), self._ending(tempered, summed)
            if scheme == "auto" and not tempered:
                first = with_count_moves(self.posterior(summed=summed), first, last, self._pilot)
            return [*first, *last]

        return self._once(("samplers", scheme, tempered, summed), make)

    def has_one_mode(self) -> bool:
        """Whether `auto` has found so from the model's structure."""
        return any(each.has_one_mode for each in self._moves("auto", False, self.sums_out(tempered=False)))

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
