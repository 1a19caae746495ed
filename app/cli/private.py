"""The process behind the Python client's `PrivateService`. Its first line is its address, or its obstacle."""

import os
import signal
import sys
import tempfile
import threading

from schemas.problems import CannotServe


def _stop_at_end_of_input() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


def _serve() -> None:
    from app.server import serve

    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # until the server takes over; removes the folder
    with tempfile.TemporaryDirectory(prefix="chainyard-") as folder:
        os.environ["CHAINYARD_DATABASE_URL"] = f"sqlite:///{folder}/chainyard.db"
        threading.Thread(target=_stop_at_end_of_input, daemon=True).start()
        try:
            serve(port=0)
        except CannotServe as obstacle:
            print(" ".join(str(obstacle).split()), flush=True)
            sys.exit(1)


if __name__ == "__main__":
    _serve()
