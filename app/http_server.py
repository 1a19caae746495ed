"""Uvicorn, serving one `Service` from its start to its close."""

import signal
import socket

import uvicorn

from app.main import create_app
from services.jobs.service import Service

SHUTDOWN_SECONDS = 3
KEEP_ALIVE_SECONDS = 75  # longer than clients keep an idle connection, so they never reuse a closed one


class HttpServer(uvicorn.Server):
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
        self._service.changes.close()
        await super().shutdown(sockets)
