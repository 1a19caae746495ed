"""stanli, through BridgeStan's C interface.

stanli's own `stanli_grad` crashes on any thread but the first, which alone has an autodiff stack.
BridgeStan's functions serve any number of threads from one model.
"""

import ctypes
import importlib.util
import json
import re
import threading
import warnings
import weakref
from collections.abc import Mapping
from ctypes import POINTER, byref, c_bool, c_char_p, c_int, c_uint, c_void_p
from functools import cache
from typing import Any

import numpy as np

from schemas.errors import InvalidInput
from services.compiled.frames import Floats
from services.stan.source import CODE_POINTER

ABI_VERSION, BRIDGESTAN_VERSION = 2, 2
LONGEST_MESSAGE = 600
_ERROR = POINTER(c_void_p)
_SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "bs_model_construct": (c_void_p, [c_char_p, c_uint, _ERROR]),
    "bs_model_destruct": (None, [c_void_p]),
    "bs_free_error_msg": (None, [c_void_p]),
    "bs_set_print_callback": (c_int, [c_void_p, _ERROR]),
    "bs_param_names": (c_char_p, [c_void_p, c_bool, c_bool]),
    "bs_param_num": (c_int, [c_void_p, c_bool, c_bool]),
    "bs_param_unc_names": (c_char_p, [c_void_p]),
    "bs_param_unc_num": (c_int, [c_void_p]),
    "bs_param_constrain": (c_int, [c_void_p, c_bool, c_bool, c_void_p, c_void_p, c_void_p, _ERROR]),
    "bs_param_unconstrain": (c_int, [c_void_p, c_void_p, c_void_p, _ERROR]),
    "bs_log_density_gradient": (c_int, [c_void_p, c_bool, c_bool, c_void_p, c_void_p, c_void_p, _ERROR]),
    "bs_rng_construct": (c_void_p, [c_uint, _ERROR]),
    "bs_rng_destruct": (None, [c_void_p]),
}
_compiler_lock = threading.Lock()


class Rejected(Exception):
    """The library's own words for why it would not go on."""


def is_installed() -> bool:
    return importlib.util.find_spec("stanli") is not None


@cache
def _library() -> ctypes.CDLL:
    if not is_installed():
        raise InvalidInput("Stan programs need the package stanli, which this service lacks", "/model/name")
    import stanli

    library = ctypes.CDLL(stanli._lib._name)
    versions = library.stanli_abi_version(), c_int.in_dll(library, "bs_major_version").value
    if versions != (ABI_VERSION, BRIDGESTAN_VERSION) or not stanli.thread_safe():
        detail = f"this service's stanli, {stanli.__version__}, has an interface that Chainyard does not know"
        raise InvalidInput(detail, "/model/name")
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    # `print` goes to a C function that ignores its arguments: one in Python would wait for the GIL.
    library.bs_set_print_callback(ctypes.cast(library.stanli_abi_version, c_void_p), None)
    return library


def address(function: str) -> int:
    return ctypes.cast(getattr(_library(), function), c_void_p).value or 0


@cache
def idle_rng() -> int:
    """A generator for programs that draw nothing, since the interface demands one. All threads share it."""
    return _checked("bs_rng_construct", 0)


def _tidied(message: str) -> str:
    message = re.sub(
        r"stanli[\w ]*: |stan::math::|\w+_free: | \(starting value for \w+\)|(?<=\d)\.0{6}\b",
        "",
        message.partition(" | in: ")[0],
    )
    return " ".join(message.split())[:LONGEST_MESSAGE]


def _checked(function: str, *arguments: Any) -> Any:
    error = c_void_p()
    result = getattr(_library(), function)(*arguments, byref(error))
    if error.value:
        message = ctypes.string_at(error.value).decode(errors="replace")
        _library().bs_free_error_msg(error)
        raise Rejected(_tidied(message))
    return result


def _compile_error(message: str) -> InvalidInput:
    """The compiler counts columns from 0, and draws the lines around the fault between two rules."""
    place = re.search(r"line (\d+), column (\d+)", message)
    reason = _tidied(re.split(r"^ *-{20,}$", message, flags=re.MULTILINE)[-1])
    where = f"line {place[1]}, column {int(place[2]) + 1}" if place else "the program does not compile"
    return InvalidInput(f"{where}: {reason}", CODE_POINTER)


def translate(code: str) -> str:
    """The compiler's intermediate form of a program that has no `#include`."""
    _library()
    import stanli

    try:
        with _compiler_lock:
            return stanli.stan_to_mir(code)
    except (RuntimeError, UnicodeDecodeError) as error:  # its message may be cut within a character
        text = error.object.decode(errors="replace") if isinstance(error, UnicodeDecodeError) else str(error)
        raise _compile_error(text) from None


def refuse_if_rows_fail(translated: str, data: Mapping[str, Any], seed: int) -> None:
    """The library then leaves out all but the parameters, and only its Python interface says why."""
    import stanli

    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        stanli.Model(mir=translated, data=dict(data), seed=seed)
    for note in notes:
        if reason := re.search(r"every probe point \((.*)\), so ", str(note.message), re.DOTALL):
            detail = "stanli cannot compute the transformed parameters and generated quantities"
            raise InvalidInput(f"{detail}: {_tidied(reason[1])}", CODE_POINTER)


class Program:
    """A translated program bound to its data. Every method may raise `Rejected`."""

    def __init__(self, translated: str, data: Mapping[str, Any], seed: int = 0) -> None:
        """`seed` is for draws in the transformed data."""
        import stanli

        document = {**data, "__stanli": {"build_id": stanli.build_id(), "mir": translated}}
        self.handle: int = _checked("bs_model_construct", json.dumps(document).encode(), seed)
        weakref.finalize(self, _library().bs_model_destruct, self.handle).atexit = False
        self.dimension: int = _library().bs_param_unc_num(self.handle)
        self.width: int = _library().bs_param_num(self.handle, True, True)

    def column_names(self) -> list[str]:
        """Of a row of values, such as `b.2.3`. The first subscript runs fastest."""
        return _library().bs_param_names(self.handle, True, True).decode().split(",")[: self.width]

    def coordinate_names(self) -> list[str]:
        """Only the variables are to be trusted: an array's subscripts are not in the coordinates' order."""
        return _library().bs_param_unc_names(self.handle).decode().split(",")[: self.dimension]

    def density_and_gradient(self, position: Floats) -> tuple[float, Floats]:
        height, gradient = np.empty(1), np.empty(self.dimension)
        arrays = (each.ctypes.data for each in (position, height, gradient))
        _checked("bs_log_density_gradient", self.handle, True, True, *arrays)
        return height.item(), gradient

    def row(self, position: Floats, seed: int = 0) -> Floats:
        values, rng = np.empty(self.width), _checked("bs_rng_construct", seed)
        try:
            _checked(
                "bs_param_constrain", self.handle, True, True, position.ctypes.data, values.ctypes.data, rng
            )
        finally:
            _library().bs_rng_destruct(rng)
        return values

    def position(self, parameters: Floats) -> Floats:
        position = np.empty(self.dimension)
        _checked("bs_param_unconstrain", self.handle, parameters.ctypes.data, position.ctypes.data)
        return position
