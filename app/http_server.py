"""Uvicorn, serving one `Service` from its start to its close."""

import signal
import socket
import threading

import uvicorn

from app.main import create_app
from services.jobs.service import Service

SHUTDOWN_SECONDS = 3
KEEP_ALIVE_SECONDS = 75  # longer than clients keep an idle connection, so they never reuse a closed one


class HttpServer(uvicorn.Server):
    def __init__(self, service: Service, last_resort: threading.Timer | None = None) -> None:
        """`last_resort` is started when a shutdown begins."""
        config = uvicorn.Config(
            create_app(service),
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,  # see `app.proxies`
            timeout_keep_alive=KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=SHUTDOWN_SECONDS,
        )
        super().__init__(config)
        self._service = service
        self._last_resort = last_resort

    def run_on(self, listener: socket.socket) -> None:
        for stop in (signal.SIGINT, signal.SIGTERM):  # uvicorn raises them again once it has stopped
            signal.signal(stop, self.handle_exit)
        self._service.start()
        try:
            address, port = listener.getsockname()[:2]
            address = f"[{address}]" if ":" in address else address
            print(f"Chainyard is listening on http://{address}:{port}", flush=True)
            self.run([listener])
        finally:
            self._service.close()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        if self._last_resort:
            self._last_resort.start()
        self._service.release_requests()
        await super().shutdown(sockets)
