"""The parts of the OpenAPI document that FastAPI cannot infer: specs, results, problems and keys."""

from typing import Any

from pydantic.json_schema import models_json_schema

from app.guards import HEALTH_PATHS
from app.problems import MEDIA_TYPE
from schemas.jobs import Extension, JobProgress
from schemas.problems import Problem
from services.inference.examples import FIRST_EXAMPLE, load_examples
from services.inference.kinds import KINDS

REFERENCE = "#/components/schemas/{model}"


def complete(document: dict[str, Any], *, needs_keys: bool) -> dict[str, Any]:
    schemas = document["components"]["schemas"]
    spec, result, extension, problem = _add_schemas(schemas)
    schemas["Job"]["properties"]["spec"] |= spec
    schemas["Job"]["properties"]["result"] = {"anyOf": [*result["anyOf"], {"type": "null"}]}
    paths = document["paths"]
    examples = sorted(load_examples().items(), key=lambda example: example[0] != FIRST_EXAMPLE)
    paths["/v1/jobs"]["post"]["requestBody"] = _body(spec, dict(examples))
    paths["/v1/jobs/{job_id}/extend"]["post"]["requestBody"] = _body(
        extension, {"more": {"iterations": 10_000}}
    )
    paths["/v1/jobs/{job_id}/result"]["get"]["responses"]["200"]["content"]["application/json"]["schema"] = (
        result
    )
    for path, operations in paths.items():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            for statuses, description in (("4XX", "Refused."), ("5XX", "Not able to serve.")):
                content = {MEDIA_TYPE: {"schema": problem}}
                operation["responses"][statuses] = {"description": description, "content": content}
            if needs_keys and path not in HEALTH_PATHS:
                operation["security"] = [{"key": []}]
    if needs_keys:
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    return document


def _add_schemas(schemas: dict[str, Any]) -> list[dict[str, Any]]:
    """Returns the schemas of any spec, any result, an extension and a problem."""
    specs, results = [kind.spec for kind in KINDS.values()], [kind.result for kind in KINDS.values()]
    models = [*specs, *results, Extension, Problem, JobProgress]
    references, added = models_json_schema(
        [(model, "validation") for model in models], ref_template=REFERENCE
    )
    schemas.update(added["$defs"] | schemas)
    by_model = {model: reference for (model, _), reference in references.items()}
    unions = [{"anyOf": [by_model[model] for model in dict.fromkeys(group)]} for group in (specs, results)]
    return [*unions, by_model[Extension], by_model[Problem]]


def _body(schema: dict[str, Any], examples: dict[str, Any]) -> dict[str, Any]:
    named = {name: {"value": value} for name, value in examples.items()}
    return {"required": True, "content": {"application/json": {"schema": schema, "examples": named}}}
