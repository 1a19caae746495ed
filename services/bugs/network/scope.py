"""The instances of a relation: one for each turn of its loops."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from schemas.errors import InvalidInput
from services.bugs.distributions.base import Ragged
from services.bugs.graph.graph import groups
from services.bugs.language.syntax import (
    Located,
)
from services.compiled.frames import Ints

T = TypeVar("T")


@dataclass(frozen=True)
class Scope:
    """The value of each loop counter in each instance."""

    count: int = 1
    counters: dict[str, Ints] = field(default_factory=dict)

    def __getitem__(self, instances: Ints) -> "Scope":
        return Scope(len(instances), {name: values[instances] for name, values in self.counters.items()})

    def fault(self, where: Located, instance: int, detail: str) -> InvalidInput:
        counters = ", ".join(f"{name} = {values[instance]}" for name, values in self.counters.items())
        return where.fault(f"{detail} (when {counters})" if counters else detail)


def in_even_parts(scope: Scope, work: Callable[[Scope], T]) -> Iterator[tuple[Ints, T]]:
    """Do the work for all instances, or part by part where their shapes differ."""
    pending = [np.arange(scope.count)] if scope.count else []
    while pending:
        instances = pending.pop()
        try:
            result = work(scope if len(instances) == scope.count else scope[instances])
        except Ragged as ragged:
            pending += [instances[group] for group in reversed(groups(ragged.keys))]
        else:
            yield instances, result
