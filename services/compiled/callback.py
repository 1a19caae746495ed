"""A Python function as a routine, for what a chain does so seldom that it can afford the GIL."""

import ctypes
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from services.compiled.frames import Routine


def callback(function: Callable[[], None]) -> Routine:
    """It may only tune: where its linear algebra fails, the chain goes on as it was."""

    @ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)
    def entry(_frame: int) -> float:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            function()
        return 0.0

    routine = Routine()
    routine.code, routine.held["entry"] = ctypes.cast(entry, ctypes.c_void_p).value or 0, entry
    return routine
