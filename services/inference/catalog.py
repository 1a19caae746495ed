"""The released path of the table of models, and of `bind`."""

from services.binding.catalog import (
    BUILTIN_MODELS,
    LABEL_FIELDS,
    bind,
    dataset_ids,
    describe_models,
    given_dataset,
    model_data,
    reading_of,
    with_defaults,
)

__all__ = [
    "BUILTIN_MODELS",
    "LABEL_FIELDS",
    "bind",
    "dataset_ids",
    "describe_models",
    "given_dataset",
    "model_data",
    "reading_of",
    "with_defaults",
]
