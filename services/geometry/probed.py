"""The hierarchy of a density that shows only its gradient.

In y (see `powers.py`), H and g are each a constant part plus a part for each scale that weights them. Any
other hyperparameter shifts g in proportion. In x they are D' H D and D' g.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from services.compiled.frames import Floats, Ints, in_turn, unshared
from services.geometry.difference_gauge import DifferenceGauge, Probes, Weighting
from services.geometry.differences import Differences
from services.geometry.hierarchy import SHIFT, Cells, Hierarchy, Levels, Unsuited
from services.geometry.monomials import CAPPED, Monomials, MonomialSlopes
from services.geometry.pattern import Pattern
from services.geometry.powers import Centring, are_additive, weighting_of, with_correlations, with_multipliers
from services.geometry.soft_sums import soft_sums, with_slack
from services.geometry.sparse_factor import SparseFactor
from services.geometry.transform import Transfer
from services.samplers.target import Target

MOST_EFFECTS = 12_000  # each takes a gradient to probe
DEAREST_FACTOR = 400  # gradients
NEAR_THE_CAP = 3.0  # a logit
SOMEWHERE = 0.3  # a hyperparameter off zero, where a correlation would hide some of the pattern


def _weightings(
    target: Target, centring: Centring, differences: Differences, scales: Ints, point: Floats
) -> Iterator[Weighting]:
    count, weighting = len(centring.hypers), list[int]()
    at = np.full(count, SOMEWHERE)
    found = {place: weighting_of(target, centring, place, at, point) for place in range(count)}
    # Of two that multiply one another, an sd or an unbounded scale is the one that matters more.
    for place in sorted(found, key=lambda each: (-abs(found[each][0]), centring.kinds[each])):
        power, felt = found[place]
        if len(felt) and centring.powers[:, [place, count + place]].any() and not power:
            raise Unsuited  # D is wrong, since y does not hold the likelihood still
        is_scale = bool(power and len(felt)) and place in scales
        if is_scale and all(are_additive(target, centring, place, each, at, point) for each in weighting):
            weighting.append(place)
        else:
            power = 0.0
        is_felt = np.isin(differences.rows, felt) & np.isin(differences.columns, felt)
        if len(felt):
            yield Weighting(place, power, felt, np.flatnonzero(is_felt & bool(power)))


def _through_centring(centring: Centring, rows: Ints, columns: Ints) -> tuple[Ints, Ints, Ints]:
    """For cells in y: a cell and two entries of D, for each product that goes into a cell in x.

    The second entry is SHIFT for g.
    """
    starts, found = np.searchsorted(centring.rows, np.arange(len(centring.effects) + 1)), []
    lengths, widest = np.append(np.diff(starts), 1), np.diff(starts).max()
    for a, b in np.ndindex(widest, widest):
        cells = np.flatnonzero((a < lengths[rows]) & (b < lengths[columns]) & ((rows != columns) | (a >= b)))
        found.append(
            (
                cells,
                starts[rows[cells]] + a,
                np.where(columns[cells] == SHIFT, SHIFT, starts[columns[cells]] + b),
            )
        )
    cells, left, right = map(np.concatenate, zip(*found, strict=True))
    return cells, left, right


class Probed:
    def __init__(
        self,
        target: Target,
        hypers: Ints,
        is_scale: Ints,
        factors: Sequence[Ints] = (),
        variables: Sequence[Ints] = (),
        zero_sums: Sequence[Ints] = (),
    ) -> None:
        """`is_scale` marks coordinates of values above zero. The next two are for `with_correlations`.

        The density must be defined off the `zero_sums` too, and the target's `pull` must satisfy them.
        """
        self._soft_sums = list(soft_sums(target, variables))
        slackened = [np.append(each.effects, at) for at, each in enumerate(self._soft_sums, target.dimension)]
        target, self._work = with_slack(target, self._soft_sums), target.work
        plain, scales = Centring.plain(target, hypers), np.flatnonzero(is_scale[hypers])
        if not 0 < (size := len(plain.effects)) <= MOST_EFFECTS:
            raise Unsuited
        noise = np.random.default_rng(0).normal(0, 0.1, size)
        self.centring = centring = with_correlations(
            with_multipliers(target, plain, scales, noise), factors, variables
        )
        differences = Differences(partial(centring.gradients, target, np.full(len(hypers), SOMEWHERE)), noise)
        # A series' memory sets how far its effects reach, and so would outgrow the pattern.
        near_the_cap = np.where(centring.kinds == CAPPED, NEAR_THE_CAP, SOMEWHERE)
        if not differences.holds(partial(centring.gradients, target, near_the_cap), noise):
            raise Unsuited
        self.weightings = list(_weightings(target, centring, differences, scales, noise))
        learnt, sources, multiples = self._cells(differences)
        links = learnt.columns != SHIFT
        pattern = Pattern.of(size, learnt.rows[links], learnt.columns[links])
        if not pattern or pattern.work > DEAREST_FACTOR * target.work:
            raise Unsuited
        known = Cells(centring.correlated, centring.correlated, 0 * centring.correlated)
        sums = [np.searchsorted(centring.effects, each) for each in (*zero_sums, *slackened)]
        self.hierarchy = Hierarchy(
            len(hypers), pattern, len(self._powers), known, np.ones(len(known.rows)), learnt, sums
        )
        self._probes = Probes(centring, differences, self.weightings, sources, multiples)

    def _cells(self, differences: Differences) -> tuple[Cells, Ints, Floats]:
        """Those in x; and for each, which weight in y it takes, and how many times."""
        centring, none = self.centring, np.zeros(2 * len(self.centring.hypers))
        whole = Weighting(0, 0.0, np.arange(len(centring.effects)), np.arange(len(differences.rows)))
        parts = [whole, *self.weightings]
        rows = np.concatenate([np.append(differences.rows[each.entries], each.effects) for each in parts])
        columns = np.concatenate(
            [np.append(differences.columns[each.entries], 0 * each.effects + SHIFT) for each in parts]
        )
        part_of = np.repeat(np.arange(len(parts)), [len(each.entries) + len(each.effects) for each in parts])
        sources, left, right = _through_centring(centring, rows, columns)
        kinds, kind_of = np.unique(np.vstack([centring.powers, none]), axis=0, return_inverse=True)
        shape, kind_of = (len(parts), len(kinds), len(kinds)), kind_of.reshape(-1)
        keys, key_of = np.unique(
            np.ravel_multi_index((part_of[sources], kind_of[left], kind_of[right]), shape),
            return_inverse=True,
        )
        part, one, other = np.unravel_index(keys, shape)
        own = np.array([none, *(centring.single(each.place, each.power) for each in self.weightings)])
        symbols = {tuple(none.tolist()): 0}
        numbers = [
            symbols.setdefault(tuple(each), len(symbols))
            for each in (own[part] + kinds[one] + kinds[other]).tolist()
        ]
        self._powers, ends = np.array(list(symbols)), np.append(centring.columns, SHIFT)
        # A cell off the diagonal stands for its mirror image too, and both may land on the diagonal.
        multiples = 1.0 + ((ends[left] == ends[right]) & (rows != columns)[sources])
        return Cells(ends[left], ends[right], np.array(numbers)[key_of]), sources, multiples

    def factor(self, target: Target) -> SparseFactor:
        target = with_slack(target, self._soft_sums)
        places = np.append(self.centring.hypers, self.centring.effects[self.hierarchy.pattern.order])
        position, gradient = unshared((2, len(places)))
        (symbols, slopes), (logs, signed) = (
            unshared((2, len(self._powers))),
            unshared((2, self.hierarchy.hypers)),
        )
        moved = partial(Transfer, count=len(places), places=places)
        outward = moved(values=target.position, position=position, outward=1)
        inner = replace(
            target,
            lower=target.lower[places],
            upper=target.upper[places],
            position=position,
            gradient=gradient,
            density=in_turn(outward, target.density),
            density_and_gradient=in_turn(
                outward,
                target.density_and_gradient,
                moved(values=target.gradient, position=gradient, outward=0),
            ),
            pull=in_turn(target.pull, moved(values=target.position, position=position, outward=0)),
            push=in_turn(outward, target.push),
            work=self._work,
        )
        prepare = Monomials(
            hypers=self.hierarchy.hypers,
            count=len(symbols),
            kinds=self.centring.kinds,
            powers=self._powers,
            position=position,
            logs=logs,
            signed=signed,
            symbols=symbols,
        )
        finish = MonomialSlopes(of=prepare, slopes=slopes, gradient=gradient)
        gauge = partial(DifferenceGauge, self._probes, self.hierarchy.pattern, target)
        return SparseFactor(self.hierarchy, Levels(inner, symbols, slopes, prepare, finish, 0.0, gauge))
