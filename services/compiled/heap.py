"""Hands freed memory back to the system. By itself glibc does so only for the end of its heap."""

import ctypes

KEPT_BYTES = 64 * 2**20
"""Free memory that a worker keeps, since faulting it in again rivals filling it."""


def release_freed_memory(built_bytes: int) -> None:
    """For after building something of this size, whose temporary arrays took about as much again."""
    if built_bytes > KEPT_BYTES and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))
