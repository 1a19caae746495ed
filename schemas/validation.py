"""Pydantic's errors, restated as pointers into the document that the user sent."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from schemas.errors import InvalidInput, suggestion
from schemas.problems import Fault

ModelT = TypeVar("ModelT", bound=BaseModel)
Location = Sequence[int | str]

MOST_FAULTS = 20
LONGEST_QUOTE = 60
# What rjags, R2jags, runjags, NIMBLE, Stan and PyMC call our fields, without dots and underscores.
FOREIGN_NAMES = {
    "iterations": ("niter", "iter", "sample", "draws", "numsamples", "itersampling"),
    "burn_in": ("nburnin", "nadapt", "adapt", "warmup", "tune", "numwarmup", "iterwarmup"),
    "chains": ("nchains", "numchains"),
    "thin": ("nthin",),
    "init": ("inits", "initvals"),
    "monitor": ("parameterstosave", "variablenames", "varnames", "params", "pars"),
    "seed": ("jagsseed", "randomseed", "rngseed"),
    "code": ("modelfile", "file", "modelcode"),
}


class SeveralFaults(InvalidInput):
    """Reads as its first fault, and lists the others."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        super().__init__(faults[0].detail, faults[0].pointer)
        self._faults = faults

    @property
    def faults(self) -> list[Fault]:
        prefix = self.pointer.removesuffix(self._faults[0].pointer)  # whatever `under` has added
        return [Fault(pointer=prefix + fault.pointer, detail=fault.detail) for fault in self._faults]


def faults_of(error: InvalidInput) -> list[Fault]:
    if isinstance(error, SeveralFaults):
        return error.faults
    return [Fault(pointer=error.pointer, detail=error.detail)]


def pointer_to(path: Iterable[int | str]) -> str:
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in path)


def quoted(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= LONGEST_QUOTE else f"{text[:LONGEST_QUOTE]}..."


def validated(model: type[ModelT], document: Any) -> ModelT:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise SeveralFaults(_restate(error, model, document)) from None


def _restate(error: ValidationError, model: type[BaseModel], document: Any) -> list[Fault]:
    details: dict[str, list[str]] = {}
    errors = error.errors(include_url=False)[: 50 * MOST_FAULTS]
    # A misspelt field is also a missing one, and the misspelling is the more useful to hear of.
    for each in sorted(errors, key=lambda each: each["type"] != "extra_forbidden"):
        details.setdefault(_pointer(each, document), []).append(_detail(each, model))
    # Every member of a union complains; the one that got furthest is the one that was meant.
    parents = {pointer[:end] for pointer in details for end, mark in enumerate(pointer) if mark == "/"}
    faults = [
        Fault(pointer=pointer, detail="; or ".join(dict.fromkeys(texts)))
        for pointer, texts in details.items()
        if pointer not in parents
    ]
    return faults[:MOST_FAULTS]


def _pointer(error: ErrorDetails, document: Any) -> str:
    """Pydantic's location also names union members, which are the parts that the document lacks."""
    missing = error["loc"][-1:] if error["type"] == "missing" else ()
    path: list[int | str] = []
    for part in error["loc"][: len(error["loc"]) - len(missing)]:
        in_list = isinstance(document, list) and isinstance(part, int) and part < len(document)
        if in_list or (isinstance(document, dict) and part in document):
            document = document[part]
            path.append(part)
    return pointer_to([*path, *missing])


def _detail(error: ErrorDetails, model: type[BaseModel]) -> str:
    context, value = error.get("ctx", {}), error["input"]
    match error["type"]:
        case "extra_forbidden":
            return unknown("field", str(error["loc"][-1]), _fields_at(model, error["loc"][:-1]))
        case "missing":
            return f"{quoted(error['loc'][-1])} is required"
        case "union_tag_invalid":
            known = [tag.strip("' ") for tag in context["expected_tags"].split(",")]
            return unknown("name", str(context["tag"]), known)
        case "union_tag_not_found":
            return f"expected a name, or an object with {context['discriminator']}"
        case "model_type" | "model_attributes_type" | "dict_type":
            message = "expected an object"
        case _:
            message = error["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
    if error["type"] == "value_error" or isinstance(value, list | dict):
        return message
    return f"{message}, got {quoted(value)}"


def unknown(what: str, name: str, known: Sequence[str]) -> str:
    """Says that `name` is unknown, with the nearest known name or else all of them."""
    bare = name.lower().replace(".", "").replace("_", "")
    meant = next((each for each in known if bare in FOREIGN_NAMES.get(each, ())), name)
    hint = suggestion(meant, known) or (f"; the known ones are {', '.join(known)}" if known else "")
    if bare in ("niter", "iter") and meant != name:
        hint += " It counts those of each chain after burn-in"
    return f"unknown {what} {quoted(name)}{hint}"


def _fields_at(model: type[BaseModel], location: Location) -> list[str]:
    models = [model]
    for part in location:
        fields = [each.model_fields[str(part)] for each in models if part in each.model_fields]
        inner = [found for field in fields for found in _models_in(field.annotation)]
        models = inner or [each for each in models if part in _tags(each)] or models
    return list(dict.fromkeys(name for each in models for name in each.model_fields))


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _tags(model: type[BaseModel]) -> set[Any]:
    """What pydantic may call this model as a member of a union."""
    annotations = [field.annotation for field in model.model_fields.values()]
    literals = [get_args(each) for each in annotations if get_origin(each) is Literal]
    return {model.__name__}.union(*literals)
