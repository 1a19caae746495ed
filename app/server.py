"""Runs the API and its workers until told to stop."""

import argparse
import os
import socket
import sys
import threading
from contextlib import closing
from ipaddress import ip_address

from schemas.problems import CannotServe
from schemas.settings import Settings
from services.jobs import logs
from services.jobs.processes import importing
from services.jobs.startup import read_settings
from services.jobs.template import WorkerTemplate

LONGEST_SHUTDOWN_SECONDS = 25


def serve(host: str = "127.0.0.1", port: int = 8000) -> None:
    """Blocks until SIGINT or SIGTERM. The first line printed gives the address, which port 0 leaves open."""
    settings = read_settings()
    logs.configure(settings.log_level)
    with _listen(host, port, settings) as listener, closing(WorkerTemplate(settings)) as template:
        template.start()  # its imports and ours take over a second each, so they run side by side
        with importing():
            from app.http_server import HttpServer
            from services.jobs.service import Service

        # Threads that wait for a frozen database would keep the process from ending.
        last_resort = threading.Timer(LONGEST_SHUTDOWN_SECONDS, os._exit, [1])
        last_resort.daemon = True
        HttpServer(Service(settings, template), last_resort).run_on(listener)
        last_resort.cancel()


def _listen(host: str, port: int, settings: Settings) -> socket.socket:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        if not (ip_address(address[0]).is_loopback or settings.api_keys or settings.allow_unauthenticated):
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
