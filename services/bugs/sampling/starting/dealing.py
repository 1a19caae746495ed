"""Starting values that are dealt out among the chains, so that R-hat sees a node that is stuck.

A prior draw would start every chain with a rare indicator off, and a mixture's vague means far from its data.
"""

import numpy as np

from services.bugs.distributions.base import Univariate
from services.bugs.distributions.symmetric import Symmetric
from services.bugs.graph.graph import NONE
from services.bugs.graph.values import Value
from services.bugs.graph.walks import joined
from services.bugs.network.families import Family, unconstrained
from services.bugs.sampling.analysis.linear import Entries, linearize
from services.bugs.sampling.continuous.slicing import fixed_sums
from services.bugs.sampling.posterior import Posterior
from services.compiled.frames import Floats, Ints

MOST_VALUES, MOST_LOCATIONS, MOST_OBSERVATIONS = 1024, 64, 2000
PLAUSIBLE_LOG_MASS = -8.0  # in the prior's tail beyond a start


def _share(chain: int) -> float:
    """0, 1/2, 1/4, 3/4, 1/8, ...: any number of chains is evenly spread."""
    return int(f"{chain:016b}"[::-1], 2) / 2**16


def _choices(posterior: Posterior) -> Ints:
    """Discrete nodes with few values, other than the states of a series, which must follow one another."""

    def stands_alone(family: Family) -> bool:
        if not family.distribution.discrete or family.distribution.rank:
            return False
        parents = posterior.parents(joined(each.slots for each in family.parameters if each.numbers is None))
        return not posterior.among(parents, family.variable.slots[family.variable.slots != NONE]).any()

    free, graph = posterior.free_of(stands_alone), posterior.graph
    few = graph.high[free] - graph.low[free] < MOST_VALUES
    return free[few & ~posterior.among(free, joined(fixed_sums(posterior)))]


def _mixed_data(posterior: Posterior, family: Family) -> Floats:
    """Observations whose location is one of these nodes plus something, if they are a mixture."""
    graph, found, mixed = posterior.graph, [np.empty(0)], False
    located = [
        seen
        for seen in posterior.network.families
        if seen.observed and isinstance(seen.distribution, Symmetric) and seen.parameters[0].numbers is None
    ]
    if not located:
        return found[0]
    moving, values = posterior.changing_with(family.free), family.value.slots
    for seen in located:
        rows = np.arange(0, len(seen), 1 + len(seen) // MOST_OBSERVATIONS)
        means = Entries.of(graph, seen.parameters_by_row[0].slots[rows])
        entries, _ = linearize(graph, means, moving, lambda slots: np.isin(slots, values))
        plain = (entries.numbers == 1) & graph.whole[entries.symbols]
        found.append(seen.value.low[rows[np.unique(entries.rows[plain])]])
        mixed |= bool((entries.symbols[plain] != graph.one).any())
    return np.concatenate(found) if mixed else found[0]


class Dealer:
    def __init__(self, posterior: Posterior) -> None:
        self.graph, self.choices = posterior.graph, _choices(posterior)
        self.locations: list[tuple[Family, Floats]] = []
        for family in posterior.latent:
            top_level = family.limits is not None and all(
                each.numbers is not None for each in family.parameters
            )
            if top_level and len(family) <= MOST_LOCATIONS:
                data = _mixed_data(posterior, family)
                self.locations += [(family, data)] if len(data) > 1 else []

    def deal(self, chain: int, generator: np.random.Generator) -> tuple[Ints, Floats]:
        """Coordinates and their values in this chain."""
        low, high = self.graph.low[self.choices], self.graph.high[self.choices]
        shares = (np.random.default_rng(0).random(len(low)) + _share(chain)) % 1
        slots, values = [self.choices], [low + np.floor(shares * (high - low + 1))]
        for turn, (family, data) in enumerate(self.locations):
            assert isinstance(family.distribution, Univariate) and family.limits is not None
            share = _share(chain) + generator.random() / 4 + turn / len(self.locations)
            levels = (np.arange(len(family)) + share % 1) / len(family)
            starts = Value(self.graph, numbers=np.quantile(data, levels, method="nearest"))
            tails = (
                each(starts, *family.parameters).low
                for each in (family.distribution.log_cdf, family.distribution.log_survival)
            )
            coordinates = unconstrained(starts, *family.limits.T).low
            plausible = (np.minimum(*tails) > PLAUSIBLE_LOG_MASS) & np.isfinite(coordinates)
            slots.append(family.free[plausible, 0])
            values.append(coordinates[plausible])
        return joined(slots), np.concatenate(values)
