"""Hands freed memory back to the system. By itself glibc does so only for the end of its heap."""

import ctypes
from functools import cache
from typing import Any

KEPT_BYTES = 64 * 2**20
"""Free memory that a worker keeps, since faulting it in again rivals filling it."""


class _Usage(ctypes.Structure):
    """glibc's `mallinfo2`."""

    _fields_ = (("before", ctypes.c_size_t * 8), ("free", ctypes.c_size_t), ("after", ctypes.c_size_t))


@cache
def _glibc() -> Any:
    library = ctypes.CDLL(None)
    if not hasattr(library, "mallinfo2"):
        return None
    library.mallinfo2.restype = _Usage
    return library


def release_freed_memory() -> None:
    """For after work that made many large temporary arrays."""
    if (library := _glibc()) and library.mallinfo2().free > KEPT_BYTES:
        library.malloc_trim(ctypes.c_size_t(0))
