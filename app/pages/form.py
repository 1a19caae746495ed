"""What the form's script builds its fields from: the specs' schemas, so a new option needs no code."""

from functools import cache
from typing import Any

from pydantic.json_schema import models_json_schema

from app.pages.examples import page_examples
from app.pages.findings import KIND_NAMES, MODEL_NAMES, OPERATION_NAMES
from schemas.datasets import ReadOptions
from services.binding.catalog import describe_models
from services.binding.examples import FIRST_EXAMPLE
from services.inference.kinds import KINDS


@cache
def catalogue() -> dict[str, Any]:
    specs: list[Any] = [*(kind.spec for kind in KINDS.values()), ReadOptions]
    references, schemas = models_json_schema([(each, "validation") for each in specs])
    return {
        "definitions": schemas["$defs"],
        "reading": references[ReadOptions, "validation"],
        "kinds": {
            name: {"title": KIND_NAMES.get(name, name), "schema": references[kind.spec, "validation"]}
            for name, kind in KINDS.items()
        },
        "models": {
            each.name: each.model_dump(exclude={"options", "example"})
            | {"title": MODEL_NAMES.get(each.name, each.name)}
            for each in describe_models().models
        },
        "operations": OPERATION_NAMES,
        "examples": page_examples(),
        "first_example": FIRST_EXAMPLE,
    }
