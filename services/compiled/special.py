"""SciPy's special functions, callable from compiled code.

They are linked by name rather than by address, which keeps their callers cacheable.
"""

import ctypes
from typing import Any

from llvmlite import binding
from numba import types
from scipy.special import cython_special

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def from_scipy(name: str, arity: int) -> Any:
    """The version of `scipy.special.<name>` over doubles. Call it with one extra argument, 0."""
    prototype = f"double ({'double, ' * arity}int __pyx_skip_dispatch)".encode()
    for exported, capsule in cython_special.__pyx_capi__.items():
        plain = exported.removeprefix("__pyx_fuse_").lstrip("0123456789_")
        if plain == name and _capsule_name(capsule) == prototype:
            binding.add_symbol(f"scipy_special_{name}", _capsule_address(capsule, prototype))
            signature = types.float64(*[types.float64] * arity, types.int32)
            return types.ExternalFunction(f"scipy_special_{name}", signature)
    raise ImportError(f"this SciPy does not export {name} over doubles")


psi = from_scipy("psi", 1)
