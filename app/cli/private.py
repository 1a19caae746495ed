"""A service of the command's own, on a free port and a temporary database."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from app.cli.console import Failure
from schemas.problems import CannotServe

SHARED_SETTINGS = ("CHAINYARD_API_KEYS", "CHAINYARD_BROKER_URL")
OWN_SETTINGS = {"CHAINYARD_WORKERS": "1", "CHAINYARD_PRECOMPILE": "false"}


@contextmanager
def private_service() -> Iterator[str]:
    """Yields its address. It stops when its standard input closes, and so even if this process is killed."""
    inherited = {name: value for name, value in os.environ.items() if name not in SHARED_SETTINGS}
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        env={"CHAINYARD_LOG_LEVEL": "warning"} | inherited | OWN_SETTINGS,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,  # Ctrl-C should cancel the job first
    ) as process:
        assert process.stdin and process.stdout
        try:
            announcement = process.stdout.readline().split()
            if not announcement:
                raise Failure("the private service did not start")
            yield announcement[-1]
        finally:
            process.stdin.close()
            process.wait()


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
            sys.exit(str(obstacle))


if __name__ == "__main__":
    _serve()
