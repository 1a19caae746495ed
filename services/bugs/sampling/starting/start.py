"""Starting values, found unaided: a prior draw held near typical values, then mended if need be."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from schemas.errors import InvalidInput
from services.bugs.distributions.discrete import Binomial, Count
from services.bugs.distributions.observed_functions import Sum
from services.bugs.graph.walks import joined, marked
from services.bugs.sampling.exact.forward import redrawing
from services.bugs.sampling.marginal.marginal import Marginal
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context
from services.bugs.sampling.starting.dealing import Dealer
from services.bugs.sampling.starting.repair import Repair
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Ints, Routine
from services.compiled.heap import release_freed_memory

# How far an unconstrained coordinate may start from its typical value. A large predictor in an
# exponent needs one of the small ones.
SPREADS = (2.0, 0.5, 0.1, 1e-2, 1e-4, 1e-8)
TO_MEND = ((0.5, True, True), (1e-4, False, False), (np.inf, False, False))  # spread, modest, dealing


def _undercounted(posterior: Posterior) -> Ints:
    """Counts of which the data see a share, as abundances are."""
    sizes = posterior.parents(
        joined(
            family.parameters[1].slots
            for family in posterior.network.families
            if family.observed
            and isinstance(family.distribution, Binomial)
            and family.parameters[1].numbers is None
        )
    )
    return posterior.free_of(
        lambda family: isinstance(family.distribution, Count) and posterior.among(family.free, sizes).any()
    )


class Starter:
    def __init__(self, posterior: Posterior, marginal: Callable[[], Marginal]) -> None:
        self.posterior, self._marginal = posterior, marginal
        self.density = Tape(posterior.graph, Sums.of_all(posterior.terms.weights, posterior.terms.slots))
        self.dealer = Dealer(posterior)
        self._draws: dict[bytes, Tape] = {}
        release_freed_memory(posterior.graph.nbytes)

    @cached_property
    def repair(self) -> Repair:
        return Repair(self.posterior, self._marginal())

    @cached_property
    def _abundances(self) -> Ints:
        """Those that stay in the chain."""
        counts = _undercounted(self.posterior)
        return counts[~self.posterior.among(counts, self._marginal().free)] if len(counts) else counts

    def _draw_all_but(self, given: Ints) -> Tape:
        if given.tobytes() not in self._draws:
            free = joined([self.posterior.free, self.posterior.simulated])
            self._draws[given.tobytes()] = redrawing(self.posterior, free[~self.posterior.among(free, given)])
        return self._draws[given.tobytes()]

    def _share_out_sums(self, values: Floats, given: Ints) -> None:
        graph = self.posterior.graph
        for family in self.posterior.network.families:
            if isinstance(family.distribution, Sum):
                parts = family.parameters[0].slots
                current = np.where(graph.is_constant(parts), graph.value[parts], values[graph.place[parts]])
                free = ~graph.is_constant(parts) & ~marked(graph, given)[parts]
                shortfall = (family.value.low - current.sum(axis=1))[:, None]
                shared = shortfall * np.cumsum(free, axis=1) / np.maximum(free.sum(axis=1, keepdims=True), 1)
                shared = np.where(
                    (graph.whole[parts] | ~free).all(axis=1, keepdims=True), np.floor(shared), shared
                )
                values[graph.place[parts[free]]] += np.diff(shared, axis=1, prepend=0)[free]

    def _fault(self, broken: Ints, given: Ints) -> InvalidInput:
        network, terms = self.posterior.network, self.posterior.terms
        node = terms.nodes[np.isin(terms.slots, broken)].min()
        family = network.families[network.family_of_node[node]]
        row = node - family.first_node
        if self.posterior.among(self.posterior.parents(broken), given).any():
            where = f"{family.relation.target.place}: {family.describe(row)}"
            return InvalidInput(f"init makes this impossible: {where}", "/init")
        detail = "no values of the unknowns were found that make this possible; check the data, or give init"
        return family.fault(row, detail)

    def __call__(self, context: Context, given: Ints, numbers: Floats, seed: np.random.SeedSequence) -> None:
        """Fill the chain's values, with the coordinates `given` at `numbers`."""
        density, generator = (
            context.bound(self.density).routine("pull", "evaluate"),
            np.random.default_rng(seed),
        )
        context.values[self.posterior.graph.place[given]] = numbers
        self._from_the_prior(context, given, density, sum(seed.spawn_key), generator)
        self._lower_abundances(context, given, density, generator)

    def _lower_abundances(
        self, context: Context, given: Ints, density: Routine, generator: np.random.Generator
    ) -> None:
        """To the least that the data allow, if that fits better.

        Small counts soon climb the ridge between abundance and detection. Huge ones never come down.
        """
        graph, values = self.posterior.graph, context.values
        if len(counts := self._abundances[~self.posterior.among(self._abundances, given)]):
            before, drawn = density(), values.copy()
            values[graph.place[counts]] = graph.low[counts]
            if len(self.repair(context, given, generator)) or not density() > before:
                values[:] = drawn

    def _from_the_prior(
        self, context: Context, given: Ints, density: Routine, chain: int, generator: np.random.Generator
    ) -> None:
        graph, values, free = self.posterior.graph, context.values, self.posterior.free
        dealt, hand = self.dealer.deal(chain, generator)
        open_to_deal = ~self.posterior.among(dealt, given)
        dealt, hand = dealt[open_to_deal], hand[open_to_deal]

        spread_place, modesty_place = graph.place[[graph.spread, graph.modesty]].tolist()
        places, dealt_places = graph.place[free], graph.place[dealt]

        @cache
        def redraw(dealing: bool) -> Routine:
            return context.bound(self._draw_all_but(joined([given, dealt]) if dealing else given)).routine(
                "pull", "push"
            )

        def attempt(spread: float, modest: bool, dealing: bool = True) -> float:
            values[spread_place], values[modesty_place], values[dealt_places] = spread, modest, hand
            redraw(dealing)()
            values[spread_place] = np.inf
            if len(lost := free[~np.isfinite(values[places])]):
                values[graph.place[lost]] = np.clip(0, graph.low[lost], graph.high[lost])
            self._share_out_sums(values, given)
            return score if np.isfinite(score := density()) else -np.inf

        tried = [(attempt(spread, modest), values.copy()) for modest in (True, False) for spread in SPREADS]
        best = max(score for score, _ in tried)
        if np.isfinite(best):  # the most dispersed that is not absurd
            values[:] = next(start for score, start in tried if score >= best - 10 * abs(best) - 100)
            return
        failures = []
        for settings in TO_MEND:
            attempt(*settings)
            failures.append(self.repair(context, given, generator))
            if not len(failures[-1]):
                return
        raise self._fault(min(failures, key=len), given)
