"""Which numbers a model takes as observed, and which of them each pointwise log likelihood describes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from services.compiled.frames import Floats, Ints


@dataclass(frozen=True)
class Observations:
    names: list[str]
    """Of the observed scalars, by variable and then by element."""
    values: Floats
    terms: list[str]
    """What each pointwise log likelihood is of, in the same order. A vector may be one term."""
    order: Ints
    """For each of `terms`, its place among the model's own."""
    counts: set[str]
    """The variables whose distribution is discrete."""
    hidden_in: Mapping[str, Any] = field(default_factory=dict)
    """All the data, where the real outcomes are among them and `values` only stand in."""
