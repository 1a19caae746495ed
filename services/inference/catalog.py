"""The table of models, and how a spec's model is bound to its data."""

from collections.abc import Collection, Mapping
from typing import Any

from schemas.errors import under
from schemas.models import BugsOptions, ModelDescription, ModelList, ModelOptions
from services.datasets.columns import checked_column, implied_names, refuse_near_misses, resolve
from services.datasets.dataset import Dataset
from services.inference.examples import load_examples
from services.inference.kind import Resources
from services.models.base import Model
from services.models.builtin import BuiltinModel
from services.models.changepoint import ChangepointModel
from services.models.gamma import GammaModel
from services.models.mixture import MixtureModel
from services.models.nested import NestedModel
from services.models.regression import RegressionModel

BUILTIN_MODELS: dict[str, type[BuiltinModel]] = {
    "poisson_changepoint": ChangepointModel,
    "normal_mixture": MixtureModel,
    "gamma": GammaModel,
    "nested_normal": NestedModel,
    "linear_regression": RegressionModel,
}
LABEL_FIELDS = ("group", "times")


def model_data(
    model: ModelOptions,
    data: Mapping[str, Any],
    dataset_id: str | None,
    resources: Resources,
    fields: Collection[str] | None = None,
) -> dict[str, Any]:
    """`data` with its column names replaced.

    Any of `fields`, by default all that the model names, takes the dataset's column of that name if left out.
    """
    dataset = None if dataset_id is None else resources.dataset(dataset_id)
    with under("/data"):
        if isinstance(model, BugsOptions):
            from services.bugs.model import variable_names

            # Exact names only: a parameter `a` must not be fixed by a column `A`.
            table = dataset or Dataset({})
            variables = variable_names(model.code, resources.limits) if dataset else set()
            refuse_near_misses(table, variables, given=data)
            named = variables - data.keys()
            columns = {
                name: checked_column(table, name, allow_missing=True)
                for name in table.columns
                if name in named
            }
            return columns | resolve(data, dataset, allow_missing=True)
        implied = implied_names(dataset, BUILTIN_MODELS[model.name].data_fields if fields is None else fields)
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
    bound = BUILTIN_MODELS[model.name](model, values)
    bound.check_limits(resources.limits)
    return bound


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
