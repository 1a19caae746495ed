"""A spec's `model` from a program's text, its file, or a built-in model's name."""

import codecs
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from chainyard.errors import ChainyardError


def is_stan(code: str) -> bool:
    """Whether a program has a block or a declaration that BUGS has not."""
    bare = re.sub(r"#(?!include\b).*|//.*|/\*(?s:.*?)(?:\*/|\Z)", " ", code)
    blocks, types = "parameters|quantities|functions|transformed\\s+data", "int|real|vector|matrix|array"
    return bool(re.search(rf"\b(?:{blocks})\s*\{{|\bdata\s*\{{\s*(?:{types})\b\s*(?:<(?!-)|\w)", bare))


def _text_of(path: Path) -> str:
    """A byte that is no character matters only outside a comment, and there the service points to it."""
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", "replace")
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if is_wide else "utf-8-sig", "replace")


def model_options(model: str | os.PathLike[str] | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(model, Mapping):
        return dict(model)
    if isinstance(model, str) and re.search(r"[{\n]|~.*\(", model):
        return {"name": "stan" if is_stan(model) else "bugs", "code": model}
    if not isinstance(model, str | os.PathLike):
        raise ChainyardError(
            f"the model must be a program's text, a path or a name, not {type(model).__name__}"
        )
    path = Path(model).expanduser()
    if isinstance(model, str) and model.isidentifier() and not path.is_file():
        return {"name": model}
    code = _text_of(path)
    return {"name": "stan" if path.suffix.lower() == ".stan" or is_stan(code) else "bugs", "code": code}
