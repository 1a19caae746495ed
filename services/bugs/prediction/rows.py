"""Whether the rows of new data are the fitted ones, for an unknown that has an element for each row.

In `a[g[i]]` the data say which group a row is in. In `eps[i]` they say nothing, so it has to be inferred.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from schemas.base import JobWarning
from schemas.errors import InvalidInput
from services.bugs.graph.graph import Mask
from services.bugs.network.families import Family
from services.bugs.network.network import Network
from services.bugs.network.ordering import mentions
from services.bugs.prediction.new_data import Data, overlap
from services.bugs.prediction.structure import Structure
from services.bugs.subscripts import Axis


def has_hierarchy(family: Family) -> bool:
    """A standard normal counts, since it is how an effect is written that is scaled afterwards."""
    if family.distribution.discrete or any(each.numbers is None for each in family.parameters):
        return True
    mean, precision, *_ = (*family.parameters, None, None)
    return family.distribution.name in ("dnorm", "dt") and bool(
        mean and precision and mean.is_always(0) and precision.is_always(1)
    )


@dataclass
class Rows:
    structure: Structure
    fitted: Network
    network: Network
    old: Data
    new: Data

    def axes(self, name: str) -> Iterator[tuple[int, set[Axis]]]:
        for axis in range(len(self.network.variables[name].shape)):
            yield axis, self.structure.alike({(name, axis)}, self.old)

    def are_units(self, axes: set[Axis]) -> bool:
        """Whether they run over groups or rows, and not over predictors, say."""
        return self.structure.is_addressed(axes) or any(name in self.structure.observed for name, _ in axes)

    def are_new(self, name: str) -> tuple[bool, JobWarning | None]:
        """Raises where no guess is safe."""
        before, now = self.fitted.variables[name].shape, self.network.variables[name].shape
        warning = None
        for axis, axes in self.axes(name):
            if self.structure.is_addressed(axes):
                continue
            if not self.are_units(axes):
                if now[axis] < before[axis]:
                    raise _undecided(name, f"{name} has fewer elements than were fitted")
                continue
            is_new, is_guess = self._judge(name, axes, before[axis], now[axis])
            if is_new:
                self._check_renewable(name, axes)
                message = (
                    f"{name} has an element for each row, and these were taken to be new rows, so it was "
                    f"drawn afresh. If they are the first of the fitted rows, name {name} in 'keep'."
                )
                return True, JobWarning(code="new_rows", message=message, parameters=[name])
            if is_guess:
                message = (
                    f"{name} has an element for each row, and the first {before[axis]:,} were taken to be "
                    f"the fitted rows, with their fitted values. If they are new ones, name {name} in "
                    "'redraw'."
                )
                warning = JobWarning(code="fitted_rows", message=message, parameters=[name])
        return False, warning

    def changed_groups(self, name: str) -> Mask:
        """The elements of a variable whose group has other predictors than it was fitted with."""
        shape = self.network.variables[name].shape
        changed = np.zeros(shape, np.bool_)
        for axis, axes in self.axes(name):
            arrays = {each for each, _ in axes} - self.structure.outcomes - self._picking(axes)
            differing = {
                each
                for each in arrays
                if self.agrees(each) is False and self.old[each].ndim == self.new[each].ndim
            }
            if self.structure.is_addressed(axes) and self._has_coefficient(differing, axes):
                for each, place in sorted(axes):
                    if each in differing and place < self.old[each].ndim:
                        shared = overlap(self.old[each].shape, self.new[each].shape)
                        unequal = abs(self.old[each][shared] - self.new[each][shared]) > 0
                        groups = np.unique(np.nonzero(unequal)[place])
                        np.moveaxis(changed, axis, 0)[groups[groups < shape[axis]]] = True
        return changed

    def _picking(self, axes: set[Axis]) -> set[str]:
        return {index for index, picked in self.structure.indexed.items() if picked & axes}

    def restarted_series(self) -> list[JobWarning]:
        """A row of nulls may be meant as what comes next."""
        names = [
            name
            for name in sorted(self.structure.outcomes & self.old.keys() & self.network.variables.keys())
            for axis, (before, now) in enumerate(
                zip(self.old[name].shape, self.network.variables[name].shape, strict=False)
            )
            if (name, axis) in self.structure.shifted and before != now and self.agrees(name) is None
        ]
        message = (
            f"{', '.join(names)} is a series, and was simulated from its start. To forecast, give its fitted "
            "values followed by nulls."
        )
        return [JobWarning(code="new_series", message=message, parameters=names)] if names else []

    def _judge(self, name: str, axes: set[Axis], before: int, now: int) -> tuple[bool, bool]:
        """Whether the rows are new, and if not, whether that is in doubt."""
        arrays = {each for each, _ in axes}
        agreement = {each: self.agrees(each) for each in arrays}
        outcomes = {agreement[each] for each in arrays & self.structure.outcomes} - {None}
        changed = {each for each in arrays - self.structure.outcomes if agreement[each] is False}
        if outcomes == {True}:
            return False, False
        if now != before:
            is_new = now < before or bool(changed or outcomes)
            return is_new, True not in agreement.values() and self.structure.shifted.isdisjoint(axes)
        rank = len(self.fitted.variables[name].shape)
        predictors = {
            each for each in changed if self.old[each].ndim <= rank or each not in self._within(axes)
        }
        is_new = self._has_coefficient(predictors, axes) and not self._obstacle(name, axes)
        return is_new, bool(changed or outcomes)

    def _within(self, axes: set[Axis]) -> set[str]:
        """Data that also vary within a row, as a covariate of each visit to a site does."""
        others = {
            (name, axis)
            for name in self.structure.observed
            for axis in range(self.structure.ranks[name])
            if (name, axis) not in axes
        }
        return {name for name, _ in self.structure.alike(others, self.old)}

    def agrees(self, name: str) -> bool | None:
        """Where both have values. None if that is nowhere."""
        if name not in self.old or name not in self.new:
            return None
        old, new = self.old[name], self.new[name]
        if old.ndim != new.ndim:
            return False
        old, new = (each[overlap(old.shape, new.shape)] for each in (old, new))
        both = ~np.isnan(old) & ~np.isnan(new)
        return bool((old == new)[both].all()) if both.any() else None

    def _has_coefficient(self, changed: set[str], axes: set[Axis]) -> bool:
        """Whether these data meet an unknown that the rows share. A row's size or exposure does not."""
        unknowns = {each.variable.name for each in self.fitted.families if each.free.size}
        own, structure = {name for name, _ in axes}, self.structure
        rows = own & structure.above(structure.observed)
        reads = [
            {each.name for each, shape_only in mentions(relation) if not shape_only}
            for relation in structure.relations
            if relation.target.name in rows
        ]
        return any(
            structure.above(each) & changed and structure.above(each - own) & unknowns for each in reads
        )

    def _obstacle(self, name: str, axes: set[Axis]) -> str | None:
        families = [each for each in self.network.families if each.variable.name == name and each.free.size]
        if not self.structure.shifted.isdisjoint(axes):
            return (
                f"{name} is part of a series, and these rows do not continue the fitted ones. To forecast, "
                "give the fitted rows followed by the new ones, with null outcomes"
            )
        if any(each.distribution.rank and len(each) == 1 for each in families):
            return f"{name} is one multivariate node, so its new elements would depend on the fitted ones"
        if not any(map(has_hierarchy, families)):
            return f"{name} has an element for each fitted row, but no hierarchy from which to draw new ones"
        return None

    def _check_renewable(self, name: str, axes: set[Axis]) -> None:
        if obstacle := self._obstacle(name, axes):
            raise _undecided(name, obstacle)


def _undecided(name: str, obstacle: str) -> InvalidInput:
    advice = f"Name {name} in 'keep' to use its fitted values by position, or in 'redraw' to ignore them"
    return InvalidInput(f"{obstacle}. {advice}", "/data")
