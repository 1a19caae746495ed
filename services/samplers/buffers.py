"""Memory for draws."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from services.compiled.frames import Floats
from services.compiled.lowering import ADDRESS

HUGE_PAGE = 2**21 // 8  # in numbers
CACHE_LINE = 8


def draw_buffer(width: int, length: int) -> Floats:
    """Uninitialised. A fast sampler can spend longer on faulting in 4 KiB pages than on filling them.

    NumPy asks Linux for huge pages from 4 MiB on, and gets them only where they lie whole in the array.
    """
    size = width * length
    if size < HUGE_PAGE // 2:
        return np.empty((width, length))
    spacious = np.empty(size + 2 * HUGE_PAGE)
    start = -spacious.ctypes.data // 8 % HUGE_PAGE
    return spacious[start : start + size].reshape(width, length)


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of an element that is about to be written. It may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [ADDRESS, flag, flag, flag])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), ADDRESS)
        builder.call(hint, [address, flag(1), flag(3), flag(1)])  # to write, to keep, as data
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


prefetch: Any = intrinsic(_prefetch)
