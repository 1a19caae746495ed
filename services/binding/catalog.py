"""The table of models, and how a spec's model is bound to its data."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from schemas.errors import InvalidInput, under
from schemas.models import BugsOptions, DatasetIds, ModelDescription, ModelList, ModelOptions, StanOptions
from services.binding.examples import load_examples
from services.binding.given_data import Reading, joined
from services.binding.reuse import built_once
from services.binding.source import DataSource
from services.datasets.columns import find_name, implied_names, is_names, listed, resolve
from services.datasets.dataset import Coding, Dataset
from services.models.base import Model
from services.models.builtin import BuiltinModel
from services.models.changepoint import ChangepointModel
from services.models.gamma import GammaModel
from services.models.labels import AxisLabels
from services.models.mixture import MixtureModel
from services.models.nested import NestedModel
from services.models.regression import RegressionModel
from services.stan.given import given_data
from services.stan.model import StanModel
from services.stan.source import Source

if TYPE_CHECKING:
    from services.binding.program_data import ProgramData

BUILTIN_MODELS: dict[str, type[BuiltinModel]] = {
    "poisson_changepoint": ChangepointModel,
    "normal_mixture": MixtureModel,
    "gamma": GammaModel,
    "nested_normal": NestedModel,
    "linear_regression": RegressionModel,
}
LABEL_FIELDS = ("group", "times")


def dataset_ids(dataset: DatasetIds) -> list[str]:
    return [dataset] if isinstance(dataset, str) else dataset


def reading_of(
    model: ModelOptions,
    data: Mapping[str, Any],
    dataset_id: DatasetIds,
    resources: DataSource,
    fields: Collection[str] | None = None,
) -> Reading:
    """The datasets as one, and which of its columns the model reads. It may read none that they dispute."""
    dataset, clashes = joined([resources.dataset(each) for each in dataset_ids(dataset_id)])
    if isinstance(model, BugsOptions):
        from services.bugs.model import variable_names

        fields = variable_names(model.code, resources.limits)
    elif isinstance(model, StanOptions):
        fields = [each.name for each in Source(model.code, resources.limits).declarations("data")]
    elif fields is None:
        fields = BUILTIN_MODELS[model.name].data_fields
    reading = Reading.of(dataset, data, fields, exact=model.name not in BUILTIN_MODELS)
    if disputed := sorted(clashes & reading.used):
        detail = f"the datasets hold different values of {listed(disputed)}; keep each name in one file"
        raise InvalidInput(detail, "/dataset")
    return reading


def given_dataset(
    model: ModelOptions,
    data: Mapping[str, Any],
    dataset_id: DatasetIds | None,
    resources: DataSource,
    fields: Collection[str] | None = None,
) -> Dataset | None:
    if isinstance(dataset_id, list):
        return reading_of(model, data, dataset_id, resources, fields).dataset
    return None if dataset_id is None else resources.dataset(dataset_id)


def model_data(
    model: ModelOptions,
    data: Mapping[str, Any],
    dataset_id: DatasetIds | None,
    resources: DataSource,
    fields: Collection[str] | None = None,
) -> dict[str, Any]:
    """`data` with its column names replaced.

    Any of `fields`, by default all that the model names, takes the dataset's column of that name if left out.
    """
    if isinstance(model, BugsOptions):
        return _program_data(model, data, dataset_id, resources).values
    if isinstance(model, StanOptions):
        return _stan_data(model, data, dataset_id, resources)[0]
    dataset = given_dataset(model, data, dataset_id, resources, fields)
    implied = implied_names(dataset, BUILTIN_MODELS[model.name].data_fields if fields is None else fields)
    with under("/data"):
        return resolve(implied | dict(data), dataset, labels=LABEL_FIELDS)


def _program_data(
    model: BugsOptions, data: Mapping[str, Any], dataset_id: DatasetIds | None, resources: DataSource
) -> "ProgramData":
    from services.binding.program_data import program_data  # the parser stays off the start-up path

    return program_data(model.code, data, given_dataset(model, data, dataset_id, resources), resources.limits)


def _stan_data(
    model: StanOptions, data: Mapping[str, Any], dataset_id: DatasetIds | None, resources: DataSource
) -> tuple[dict[str, Any], AxisLabels]:
    return given_data(
        Source(model.code, resources.limits), data, given_dataset(model, data, dataset_id, resources)
    )


def _builtin_labels(model: BuiltinModel, data: Mapping[str, Any], dataset: Dataset | None) -> AxisLabels:
    columns: dict[str, Any] = {}
    codings: dict[str, Coding] = {}
    for field, value in (implied_names(dataset, model.data_fields) | dict(data)).items():
        if dataset and isinstance(value, str):
            columns[field] = find_name(dataset, value)
            codings[field] = dataset.codings.get(columns[field], {})
        elif dataset and field not in LABEL_FIELDS and is_names(value):
            columns[field] = [find_name(dataset, each) for each in value]
    return model.axis_labels(columns, codings)


@built_once
def bind(
    model: ModelOptions,
    data: Mapping[str, Any],
    dataset_id: DatasetIds | None,
    resources: DataSource,
    seed: int | None = None,
) -> Model:
    """Raises `InvalidInput`, pointing into the spec, for data that the model cannot take.

    `seed` is the spec's; a program's `data` or `transformed data` block may draw from it.
    """
    if isinstance(model, BugsOptions):
        from services.bugs.model import BugsModel  # its parser stays off the start-up path

        given = _program_data(model, data, dataset_id, resources)
        program = BugsModel(model.code, given.values, resources.limits, seed=seed or 0)
        program.labels = given.labels
        return program
    if isinstance(model, StanOptions):
        values, labels = _stan_data(model, data, dataset_id, resources)
        stan = StanModel(Source(model.code, resources.limits), values, resources.limits, seed or 0)
        stan.labels = labels
        return stan
    bound = BUILTIN_MODELS[model.name](model, model_data(model, data, dataset_id, resources))
    bound.check_limits(resources.limits)
    bound.labels = _builtin_labels(bound, data, given_dataset(model, data, dataset_id, resources))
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
    stan = ModelDescription(
        name="stan",
        description="Your own model, written in the Stan language.",
        data={"*": "Whatever the data block declares, as in CmdStan's JSON. A matrix is a list of rows."},
        priors={"*": "As in the program."},
        options=StanOptions.model_json_schema(),
        parameters={"*": "The parameters, transformed parameters and generated quantities: b[2,3]."},
        proposals=list(StanModel.proposals),
        example=examples["stan"],
    )
    return ModelList(models=[*builtin, bugs, stan])
