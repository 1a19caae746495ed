"""Errands for a spec that is still being written: what a program needs, and how a file was read."""

import json
from typing import Any

from app.attaching import with_dataset, yielding
from chainyard.programs import is_stan
from schemas.errors import InvalidInput
from schemas.models import BugsOptions, StanOptions
from schemas.settings import Limits
from schemas.validation import validated
from services.binding.catalog import BUILTIN_MODELS
from services.datasets.dataset import plain_values
from services.jobs.api.datasets import DatasetShelf
from services.jobs.api.documents import read_document
from services.stan.library import translate
from services.stan.source import Source
from storage.database import Database

MOST_VARIABLES = 200
PREVIEW_ROWS, PREVIEW_COLUMNS, PREVIEW_CHARACTERS = 5, 200, 40


def program_variables(database: Database, limits: Limits, body: bytes) -> dict[str, Any]:
    """The data that `{"model": ...}` must have, those that it may, and its first fault of syntax."""
    model = read_document(body, limits).get("model")
    in_stan = isinstance(model, dict) and model.get("name") == "stan"
    code = (validated(StanOptions, model) if in_stan else validated(BugsOptions, model)).code
    try:
        required, optional = _of_stan(code, limits) if in_stan else _of_bugs(code, limits)
    except InvalidInput as fault:
        return {"fault": fault.detail, "is_stan": is_stan(code[: limits.max_program_bytes])}
    return {"required": required[:MOST_VARIABLES], "optional": optional[:MOST_VARIABLES]}


def _of_stan(code: str, limits: Limits) -> tuple[list[str], list[str]]:
    source = Source(code, limits)
    translate(source.code)
    return [each.name for each in source.declarations("data")], []


def _of_bugs(code: str, limits: Limits) -> tuple[list[str], list[str]]:
    """Any stochastic node may be observed, but those that nothing depends on usually are."""
    from services.bugs.language.parser import parse  # it stays off the start-up path
    from services.bugs.model import variable_names
    from services.bugs.simulation import childless

    program = parse(code, limits)
    defined = {each.target.name for each in (*program.data, *program.model)}
    computed = {each.target.name for each in program.data}
    outcomes = [name for name in childless(program) if name not in computed]
    others = dict.fromkeys(each.target.name for each in program.model if each.target.name not in outcomes)
    return [*outcomes, *sorted(variable_names(code, limits) - defined)], list(others)


def spec_with_files(database: Database, limits: Limits, owner: str, body: bytes, ids: list[str]) -> str:
    """As JSON: the spec as it has to be to read these datasets, and notes on the changes."""
    shelf = DatasetShelf(database, limits, owner)
    fields = {name: model.data_fields for name, model in BUILTIN_MODELS.items()}
    datasets = [shelf.info(each).model_dump() for each in ids]
    spec, notes = yielding(read_document(body, limits), datasets, fields)
    return json.dumps({"spec": with_dataset(spec, *ids), "notes": notes})


def first_values(database: Database, limits: Limits, owner: str, dataset_id: str) -> dict[str, list[str]]:
    """The first few values of each column, as they were read. An array's are taken row by row."""
    columns = DatasetShelf(database, limits, owner).contents(dataset_id).columns
    return {
        name: [
            "NA" if each is None else str(each)[:PREVIEW_CHARACTERS]
            for each in plain_values(column.ravel()[:PREVIEW_ROWS])
        ]
        for name, column in list(columns.items())[:PREVIEW_COLUMNS]
    }
