"""Which numbers a model takes as observed, and which of them each pointwise log likelihood describes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from services.compiled.frames import Floats, Ints
from services.models.base import Model
from services.models.builtin import BuiltinModel
from services.models.prediction import outcome_field
from services.stan.columns import element_name
from services.stan.model import StanModel


@dataclass(frozen=True)
class Observations:
    names: list[str]
    """Of the observed scalars, by variable and then by element."""
    values: Floats
    terms: list[str]
    """What each pointwise log likelihood is of, in the same order. A vector may be one term."""
    order: Ints
    """For each of `terms`, its place among the model's own."""
    hidden_in: Mapping[str, Any] = field(default_factory=dict)
    """All the data, where the real outcomes are among them and `values` only stand in."""


def _of_stan(model: StanModel) -> Observations:
    """`log_lik` is taken to follow the modelled data, if it has as many elements."""
    arrays = {name: model.data.arrays[name] for name in model.data.source.modelled_data()}
    names = [element_name(name, index) for name, array in arrays.items() for index in np.ndindex(array.shape)]
    values = np.concatenate([np.empty(0), *(array.reshape(-1) for array in arrays.values())])
    order = np.arange(model.observations)
    terms = names if len(names) == len(order) else [f"log_lik[{place + 1}]" for place in order]
    return Observations(names, values, terms, order, {} if names else model.data.document())


def observations_of(model: Model) -> Observations:
    if isinstance(model, BuiltinModel):
        names = [f"{outcome_field(model)}[{row}]" for row in range(1, model.observations + 1)]
        return Observations(names, model.outcomes, names, np.arange(len(names)))
    if isinstance(model, StanModel):
        return _of_stan(model)
    from services.bugs.prediction.observed import (
        program_observations,  # the parser stays off the start-up path
    )

    return Observations(*program_observations(model.network))  # type: ignore[attr-defined]
