"""Runs the API and its workers until told to stop."""

import argparse
import gc
import signal
import socket
import sys

import uvicorn

from app.guards import is_loopback
from app.main import create_app
from schemas.problems import CannotServe
from schemas.settings import Settings
from services.jobs import logs
from services.jobs.service import Service
from services.jobs.startup import read_settings

SHUTDOWN_SECONDS = 3
KEEP_ALIVE_SECONDS = 75  # longer than clients keep an idle connection, so they never reuse a closed one


class _Server(uvicorn.Server):
    def __init__(self, service: Service) -> None:
        config = uvicorn.Config(
            create_app(service),
            lifespan="off",
            log_config=None,
            access_log=False,
            timeout_keep_alive=KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=SHUTDOWN_SECONDS,
        )
        super().__init__(config)
        self._service = service

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._service.changes.close()
        await super().shutdown(sockets)


def serve(host: str = "127.0.0.1", port: int = 8000) -> None:
    """Blocks until SIGINT or SIGTERM. The first line printed gives the address, which port 0 leaves open."""
    settings = read_settings()
    logs.configure(settings.log_level)
    with _listen(host, port, settings) as listener:
        service = Service(settings)
        server = _Server(service)
        for stop in (signal.SIGINT, signal.SIGTERM):  # uvicorn raises them again once it has stopped
            signal.signal(stop, server.handle_exit)
        service.start()
        try:
            gc.freeze()  # keeps the imported modules out of every later collection
            address, port = listener.getsockname()[:2]
            address = f"[{address}]" if ":" in address else address
            print(f"Chainyard is listening on http://{address}:{port}", flush=True)
            server.run([listener])
        finally:
            service.close()


def _listen(host: str, port: int, settings: Settings) -> socket.socket:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        if not (is_loopback(str(address[0])) or settings.api_keys or settings.allow_unauthenticated):
            raise CannotServe(
                f"{host} is beyond loopback, where anyone could run and read jobs. "
                "Set CHAINYARD_API_KEYS, or CHAINYARD_ALLOW_UNAUTHENTICATED=true to accept that."
            )
        listener = socket.create_server(address, family=family, backlog=2048)
    except (OSError, OverflowError, UnicodeError) as error:
        raise CannotServe(f"cannot listen on {host}, port {port}: {error}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each reply waits 40 ms for an ACK
    return listener


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=8000)
    try:
        serve(**vars(parser.parse_args()))
    except CannotServe as obstacle:
        sys.exit(str(obstacle))
