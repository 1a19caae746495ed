"""What `chainyard run` is asked to submit, read from its files."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from app import attaching
from app.cli.console import Failure, errors, printable
from chainyard.programs import is_stan
from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.bugs.language.pasted import decode_program
from services.datasets.text import decode_text
from services.jobs.api.documents import read_document

Document = dict[str, Any]


@dataclass(frozen=True)
class Upload:
    name: str
    content: bytes
    options: dict[str, str]


@dataclass(frozen=True)
class JobRequest:
    spec: Document
    uploads: list[Upload]


def read_request(
    spec: Path | None,
    model: Path | None,
    data: Path | list[Path] | None,
    read: list[str],
    settings: Document | None = None,
) -> JobRequest:
    """`settings` win over the spec's own."""
    files = [data] if isinstance(data, Path) else data or []
    if spec is None and model is None:
        raise Failure(
            "give a spec file, or --model with a BUGS or Stan program. `chainyard example` lists some specs"
        )
    if read and not files:
        raise Failure("--read says how to read --data, which is not given")
    if malformed := [option for option in read if "=" not in option]:
        raise Failure(f"--read takes NAME=VALUE, such as decimal=comma, not {malformed[0]!r}")
    document = _read_spec(spec) if spec else {}
    for name, value in (settings or {}).items():
        own = document.get(name)
        document[name] = own | value if isinstance(own, dict) and isinstance(value, dict) else value
    if model:
        _set_program(document, decode_program(_read_bytes(model)), model.suffix.lower() == ".stan")
    options = dict(option.split("=", 1) for option in read)
    return JobRequest(document, [Upload(each.name, _read_bytes(each), options) for each in files])


def with_dataset(spec: Document, *ids: str) -> Document:
    """Put the uploaded datasets wherever this kind of job looks for them."""
    try:
        return attaching.with_dataset(spec, *ids)
    except InvalidInput as fault:
        raise Failure(f"--data: {fault.detail}") from None


def _set_program(spec: Document, code: str, named_as_stan: bool) -> None:
    language, title = ("stan", "Stan") if named_as_stan or is_stan(code) else ("bugs", "BUGS")
    model = spec.get("model", language)
    options = model if isinstance(model, dict) else {"name": model}
    if options.get("name", language) != language:
        raise Failure(f"--model gives a {title} program, but the spec asks for the model {options['name']!r}")
    spec["model"] = options | {"name": language, "code": code}


def _read_spec(path: Path) -> Document:
    try:
        return read_document(_read_text(path).encode(), Limits())
    except InvalidInput as fault:
        place = f"{fault.pointer}: " if fault.pointer else ""
        raise Failure(f"{path}: {place}{fault.detail.replace('the body', 'the spec')}") from None


def _read_text(path: Path) -> str:
    notes: list[str] = []
    try:
        text = decode_text(_read_bytes(path), None, notes)
    except InvalidInput as fault:
        raise Failure(f"{path}: {fault.detail.partition('. ')[0]}; save it as UTF-8 text") from None
    if any("not UTF-8" in note for note in notes):
        errors.print(printable(f"{path} is not UTF-8, so its accented letters are a guess."))
    return text


def _read_bytes(path: Path) -> bytes:
    try:
        return sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise Failure(f"cannot read {path}: {error.strerror}") from None
