"""Request bodies as JSON documents, refusing whatever JSON parsers would disagree about."""

import json
import re
import sys
import zlib
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import Limits
from schemas.validation import pointer_to, quoted

GZIP_MAGIC = b"\x1f\x8b"
SURROGATE = re.compile("[\ud800-\udfff]")
ALL_BUT_STRUCTURE = bytes(byte for byte in range(256) if byte not in b'[]{}"')


def read_document(body: bytes, limits: Limits) -> dict[str, Any]:
    """The JSON object in `body`, which may be gzipped, and in UTF-8, -16 or -32 with or without a BOM."""
    if body.startswith(GZIP_MAGIC):
        body = _inflate(body, limits.max_body_bytes)
    try:
        return _parsed(body.decode(json.detect_encoding(body)), limits)
    except UnicodeDecodeError as error:
        with suppress(InvalidInput):  # the stray bytes may all lie in a program's comments
            escaped = SURROGATE.sub(r"\\udcff", body.decode("utf-8-sig", "surrogateescape"))
            return _parsed(escaped, limits)
        raise InvalidInput(f"the body is not valid {error.encoding} at byte {error.start}") from None


def _parsed(text: str, limits: Limits) -> dict[str, Any]:
    if not text.strip():
        raise InvalidInput("the body is empty; send a JSON object")
    if (depth := _depth(text)) > limits.max_nesting:
        raise LimitExceeded(f"the JSON nesting is {depth:,} deep", "max_nesting", limits.max_nesting)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        hint = "; to send a file with curl, put @ before its name" if text.endswith(".json") else ""
        raise InvalidInput(f"the body is not valid JSON: {error}{hint}") from None
    except ValueError:
        raise InvalidInput("the JSON has a number with too many digits") from None
    if not isinstance(document, dict):
        raise InvalidInput("the body must be a JSON object")
    if isinstance(model := document.get("model"), dict) and isinstance(model.get("code"), str):
        model["code"] = SURROGATE.sub("\ufffd", model["code"])  # its parser objects if that matters
    _check_values(document, ())
    return document


def _inflate(body: bytes, limit: int) -> bytes:
    try:
        inflated = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(body, limit + 1)
    except zlib.error:
        raise InvalidInput("the body starts like gzip, but is damaged") from None
    if len(inflated) > limit:
        raise LimitExceeded("the body has too many bytes after decompression", "max_body_bytes", limit)
    return inflated


def _depth(text: str) -> int:
    """Found without parsing, which would recurse."""
    unescaped = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, ALL_BUT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    return int(steps.cumsum(dtype=np.int32).max(initial=0))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise InvalidInput(f"the field {quoted(name)} appears twice in one object")
    return members


def _check_values(container: Any, path: tuple[int | str, ...]) -> None:
    largest = sys.float_info.max
    is_object = isinstance(container, dict)
    for key, value in container.items() if is_object else enumerate(container):
        if is_object:
            _check_text(str(key), path)
        kind = type(value)
        if kind is float or kind is int:
            if not -largest <= value <= largest:
                found = "NaN" if value != value else "infinity or a number too large to hold"
                raise InvalidInput(f"expected a finite number, got {found}", pointer_to((*path, key)))
        elif kind is str:
            _check_text(value, (*path, key))
        elif kind is list or kind is dict:
            _check_values(value, (*path, key))


def _check_text(text: str, path: tuple[int | str, ...]) -> None:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise InvalidInput("the text has half of a surrogate pair", pointer_to(path)) from None
