"""The parts of the OpenAPI document that FastAPI cannot infer: specs, results, problems and keys."""

from typing import Any

from pydantic.json_schema import models_json_schema

from app.guards import HEALTH_PATHS
from app.problems import MEDIA_TYPE
from schemas.jobs import Extension, JobProgress
from schemas.problems import Problem
from services.binding.examples import FIRST_EXAMPLE, load_examples
from services.inference.kinds import KINDS

REFERENCE = "#/components/schemas/{model}"
DEFAULT_KIND = "sample"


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
    _adjust(schemas, schemas)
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
    for name, kind in KINDS.items():
        schema = schemas[kind.spec.__name__]
        if name != DEFAULT_KIND and "kind" not in schema.setdefault("required", []):
            schema["required"].append("kind")
    # A generated client takes the first that fits, so a result goes before any that it extends.
    results.sort(key=lambda model: -len(model.__mro__))
    unions = [{"anyOf": [by_model[model] for model in dict.fromkeys(group)]} for group in (specs, results)]
    return [*unions, by_model[Extension], by_model[Problem]]


def _adjust(part: Any, schemas: dict[str, Any]) -> None:
    """Adds the shorthands, and says in other words what client generators misread."""
    for each in list(part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()):
        _adjust(each, schemas)
    if not isinstance(part, dict):
        return
    if isinstance(part.get("default"), dict | list) and (default := part.pop("default")):
        part["examples"] = [default]
    for choice in part.get("anyOf", ()):
        if "const" in choice:  # a generated client would take it for the only choice
            choice["enum"] = [choice.pop("const")]
    if (key := part.get("discriminator", {}).get("propertyName")) in ("name", "type"):
        choices = part.pop("discriminator")["mapping"].items()
        bare = [
            tag for tag, path in choices if set(schemas[path.rpartition("/")[2]].get("required", ())) <= {key}
        ]
        part["oneOf"].append(
            {"type": "string", "enum": bare, "description": f"Short for an object with this `{key}`."}
        )


def _body(schema: dict[str, Any], examples: dict[str, Any]) -> dict[str, Any]:
    named = {name: {"value": value} for name, value in examples.items()}
    return {"required": True, "content": {"application/json": {"schema": schema, "examples": named}}}
