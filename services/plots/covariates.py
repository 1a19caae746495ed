"""The columns of a job's data that an outcome can be drawn against."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from schemas.errors import InvalidInput
from schemas.validation import unknown
from services.binding.catalog import dataset_ids, model_data
from services.compiled.frames import Floats
from services.datasets.dataset import is_text
from services.plots.replicates import Outcome
from services.plots.source import Source, drawable

ROW = "row"
MAX_COLUMNS = 50
LEAST_EXPLAINED = 0.1
"""The share of the fit's variance that a covariate must account for, to be chosen unasked."""


def numeric_data(source: Source) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """What the model reads, and the other columns of its datasets."""
    spec, resources = source.job.spec, source.job.resources
    read = _arrays(model_data(spec.model, spec.data, spec.dataset, resources))
    columns = {
        name: column
        for each in dataset_ids(spec.dataset or [])
        for name, column in resources.dataset(each).columns.items()
        if not is_text(column) and name not in read
    }
    return read, _arrays(columns)


def _arrays(data: Mapping[str, Any]) -> dict[str, Floats]:
    found = {}
    for name, value in data.items():
        with suppress(ValueError, TypeError):  # labels, or ragged
            if (array := np.array(value, np.float64)).ndim:
                found[name] = drawable(array)
    return found


def covariates_of(outcome: Outcome, data: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each one's value at each element. A vector goes with the first of the outcome's axes of its length."""
    found, place = {}, np.unravel_index(outcome.elements, outcome.shape or (1,))
    for name, array in data.items():
        if name == outcome.name:
            continue
        if array.shape == outcome.shape:
            found[name] = array.ravel()[outcome.elements]
        elif len(array) in outcome.shape and array.ndim <= 2:
            values = array[place[outcome.shape.index(len(array))]]
            if array.ndim == 1:
                found[name] = values
            else:
                found |= {f"{name}[,{k}]": column for k, column in enumerate(values.T[:MAX_COLUMNS], 1)}
    return found


def check_covariate(name: str, known: list[str]) -> None:
    if name not in known:
        raise InvalidInput(unknown("covariate", name, list(dict.fromkeys(known))), "/covariate")


def most_telling(covariates: Mapping[str, Floats], means: Floats) -> str | None:
    """The one that best accounts for the fitted means, unless the order of the rows clearly does better."""
    scores = {name: _explained(values, means) for name, values in covariates.items()}
    best = max(scores, key=lambda name: scores[name], default=None)
    to_beat = max(
        LEAST_EXPLAINED, _explained(np.arange(means.size, dtype=np.float64), means) - LEAST_EXPLAINED
    )
    return best if best is not None and scores[best] >= to_beat else None


def _explained(values: Floats, means: Floats) -> float:
    """By a cubic in the values' ranks, or a line if they are few."""
    levels, ranks = np.unique(values, return_inverse=True)
    with np.errstate(all="ignore"):
        if not (np.isfinite(values).all() and len(levels) > 1 and 0 < means.var() < np.inf):
            return 0
    design = np.vander(ranks / len(levels), 2 if means.size < 12 else 4)
    return float(1 - (means - design @ np.linalg.lstsq(design, means)[0]).var() / means.var())
