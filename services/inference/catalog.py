"""The table of models, and how a spec's model is bound to its data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from schemas.errors import under
from schemas.models import BugsOptions, ModelDescription, ModelList, ModelOptions
from services.datasets.columns import resolve
from services.datasets.dataset import is_text
from services.inference.examples import load_examples
from services.inference.kind import Resources
from services.models.base import Model
from services.models.builtin import BuiltinModel
from services.models.changepoint import ChangepointModel

BUILTIN_MODELS: dict[str, type[BuiltinModel]] = {
    "poisson_changepoint": ChangepointModel,
}
LABEL_FIELDS = ("group", "times")


def model_data(
    model: ModelOptions, data: Mapping[str, Any], dataset_id: str | None, resources: Resources
) -> dict[str, Any]:
    """`data` with its column names replaced. A field left out takes the dataset's column of that name."""
    dataset = None if dataset_id is None else resources.dataset(dataset_id)
    columns = dataset.columns if dataset else {}
    with under("/data"):
        if isinstance(model, BugsOptions):
            numeric = {name: np.asarray(column) for name, column in columns.items() if not is_text(column)}
            return numeric | resolve(data, dataset, allow_missing=True)
        implied = {field: field for field in BUILTIN_MODELS[model.name].data_fields if field in columns}
        return resolve(implied | dict(data), dataset, labels=LABEL_FIELDS)


def bind(
    model: ModelOptions,
    data: Mapping[str, Any],
    dataset_id: str | None,
    resources: Resources,
    seed: int | None = None,
) -> Model:
    """Raises `InvalidInput`, pointing into the spec, for data that the model cannot take.

    `seed` is the spec's; a BUGS program's `data` block may draw from it.
    """
    values = model_data(model, data, dataset_id, resources)
    if isinstance(model, BugsOptions):
        from services.bugs.model import BugsModel  # its parser stays off the start-up path

        return BugsModel(model.code, values, resources.limits, seed=seed or 0)
    return BUILTIN_MODELS[model.name](model, values)


def with_defaults(options: ModelOptions, model: Model) -> ModelOptions:
    """The options with any priors that were scaled to the data written out."""
    return model.options if isinstance(model, BuiltinModel) else options


def describe_models() -> ModelList:
    examples = load_examples()
    builtin = [
        ModelDescription(
            name=name,
            description=" ".join((model.__doc__ or "").split()),
            data=model.data_fields,
            priors=model.prior_notes,
            options=model.options_schema.model_json_schema(),
            parameters=model.parameter_notes,
            proposals=list(model.proposals),
            example=examples[model.example],
        )
        for name, model in BUILTIN_MODELS.items()
    ]
    bugs = ModelDescription(
        name="bugs",
        description="Your own model, written in the BUGS language as JAGS reads it.",
        data={"*": "Whatever the program names. null is missing, and a matrix is a list of rows."},
        priors={"*": "As in the program."},
        options=BugsOptions.model_json_schema(),
        parameters={"*": "As in the program, counted from 1: b[2,3]."},
        proposals=["auto", "gibbs", "independence", "random_walk", "slice", "nuts"],
        example=examples["bugs"],
    )
    return ModelList(models=[*builtin, bugs])
