"""Limits on what a file unpacks to, checked before the memory is spent."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import Limits

MAX_COLUMNS = 100_000
DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    NotImplementedError,
    RuntimeError,
    ValueError,
)
COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}


def check_cells(count: int, limits: Limits) -> None:
    if count > limits.max_matrix_cells:
        raise LimitExceeded(
            f"the file has {count:,} cells or more", "max_matrix_cells", limits.max_matrix_cells
        )


def check_bytes(count: int, limits: Limits) -> None:
    if count > limits.max_body_bytes:
        what = f"the file comes to {count:,} bytes or more after decompression"
        raise LimitExceeded(what, "max_body_bytes", limits.max_body_bytes)


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InvalidInput(f"the file has over {MAX_COLUMNS:,} columns; save a matrix that wide as .npy")


def decompressed(content: bytes, limits: Limits, notes: list[str]) -> bytes:
    for name, (signature, opened) in COMPRESSIONS.items():
        if re.match(signature, content):
            try:
                with opened(io.BytesIO(content)) as stream:
                    content = stream.read(limits.max_body_bytes + 1)
            except DAMAGE as error:
                raise InvalidInput(f"the {name} file is damaged or cut short: {error}") from None
            notes.append(f"Compression: {name}.")
            break
    check_bytes(len(content), limits)
    return content


def unzip(content: bytes, limits: Limits) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()), limits)
            members = {}
            for member in archive.infolist():
                with archive.open(member) as stream:
                    members[member.filename] = stream.read(member.file_size + 1)
            return members
    except DAMAGE as error:
        raise InvalidInput(
            f"the zip archive (xlsx or npz) is damaged, cut short or encrypted: {error}"
        ) from None
