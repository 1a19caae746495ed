"""Painter processes, started at first use.

Matplotlib holds the GIL and is not thread-safe, so drawing in the API's process would stall it.
"""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from queue import LifoQueue

from schemas.errors import InvalidInput
from services.plots.catalog import ImageFormat
from services.plots.sizing import OWN_SIZE, Size
from services.plots.sketch import Sketch

PAINTERS = 2


class Painter:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def paint(self, sketch: Sketch, image_format: ImageFormat, size: Size = OWN_SIZE) -> bytes:
        request = pickle.dumps((sketch, image_format, size))
        try:
            reply = self._ask(request)
        except (OSError, EOFError, pickle.UnpicklingError):  # it died, perhaps long before this request
            self._stop()
            reply = self._ask(request)
        if isinstance(reply, InvalidInput):
            raise reply
        if isinstance(reply, str):
            raise RuntimeError(f"the figure could not be drawn:\n{reply}")
        return reply

    def _ask(self, request: bytes) -> bytes | str | InvalidInput:
        if self._process is None:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "services.plots.painter"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for the parent, whose exit ends this too
            )
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(request)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(OSError), process:
                process.kill()


# Last in, first out: the second painter starts only when two figures are wanted at once.
_idle: LifoQueue[Painter] = LifoQueue()
for _ in range(PAINTERS):
    _idle.put(Painter())


def render(sketch: Sketch, image_format: ImageFormat, size: Size = OWN_SIZE) -> bytes:
    painter = _idle.get()
    try:
        return painter.paint(sketch, image_format, size)
    finally:
        _idle.put(painter)
