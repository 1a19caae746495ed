"""Adds to any model's result the warnings about data that it did not read."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pydantic import BaseModel

from schemas.base import JobWarning
from schemas.models import ModelAndData
from services.binding.catalog import BUILTIN_MODELS, dataset_ids, reading_of
from services.binding.given_data import unused_columns
from services.inference.kind import Kind, Resources, SpecT, Workspace


def noting_unused_data(kind: Kind[SpecT]) -> Kind[SpecT]:
    def run(spec: SpecT, workspace: Workspace) -> BaseModel:
        warnings = list(_warnings(spec, workspace))
        result: Any = kind.run(spec, workspace)
        for each in getattr(result, "runs", [result]) if warnings else ():
            each.warnings = [*warnings, *each.warnings]
        return result

    return replace(kind, run=run)


def _warnings(spec: Any, resources: Resources) -> Iterator[JobWarning]:
    """Candidates that share a file may each take a part of it."""
    sharing: dict[tuple[str, ...], list[ModelAndData]] = {}
    for each in getattr(spec, "candidates", [spec]):
        if isinstance(each, ModelAndData) and each.dataset is not None:
            sharing.setdefault(tuple(dataset_ids(each.dataset)), []).append(each)
    for ids, models in sharing.items():
        readings = []
        for each in models:
            builtin = BUILTIN_MODELS.get(each.model.name)
            fields = builtin.conditioned_on if builtin and spec.kind == "simulate" else None
            readings.append(reading_of(each.model, each.data, list(ids), resources, fields))
        yield from unused_columns(readings, [resources.dataset(each) for each in ids])
