"""Decorators that compile a function, all with the same arithmetic."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numba
from numba.extending import register_jitable

from services.compiled.cache import compiling

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")
Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only: the other fast-math flags assume that nothing is infinite.
ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def compiled(function: Function) -> Function:
    """Make a function callable from compiled code. Python still sees the plain function."""
    return register_jitable(**ARITHMETIC)(function)


def inlined(function: Function) -> Function:
    """Like `compiled`, and always inlined, so that a loop around it can be vectorised."""
    return register_jitable(forceinline=True, **ARITHMETIC)(function)


def reordered(function: Function) -> Function:
    """Like `compiled`, and free to reorder sums and products, which vectorises a reduction.

    Its loops must not store to memory: the overlap checks that stores bring would let an
    array's address choose the order of the sum, and with it the draws.
    """
    return register_jitable(error_model="numpy", fastmath={"contract", "reassoc", "nsz"})(function)


def kernel(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Compile a function of NumPy arrays at its first call from Python. It runs without the GIL."""
    dispatcher = None

    @wraps(function)
    def run(*arguments: Any) -> Any:
        nonlocal dispatcher
        if dispatcher is None:
            with compiling(function):
                fresh = numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, **ARITHMETIC)(function)
                fresh.compile(tuple(map(numba.typeof, arguments)))
            dispatcher = fresh
        return dispatcher(*arguments)

    return run  # type: ignore[return-value]
