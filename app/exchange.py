"""One request's bytes coming in, within the limit, and its reply going out."""

import asyncio
from contextlib import suppress

from starlette.datastructures import Headers
from starlette.types import Message, Receive, Send

from schemas.errors import LimitExceeded

SAFETY_HEADERS = [(b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"SAMEORIGIN")]
LINGER_SECONDS = 5


class LimitedExchange:
    def __init__(self, headers: Headers, receive: Receive, send: Send, limit: int) -> None:
        self.declared_bytes = int(headers.get("content-length", 0))
        self._receive = receive
        self._send = send
        self._limit = limit
        self._received = 0
        self._more_to_come = self.declared_bytes > 0 or "transfer-encoding" in headers

    def too_large(self) -> LimitExceeded:
        return LimitExceeded("the request's body has too many bytes", "max_body_bytes", self._limit)

    async def receive(self) -> Message:
        message = await self._receive()
        self._more_to_come = message.get("more_body", False)
        self._received += len(message.get("body", b""))
        if self._received > self._limit:
            raise self.too_large()
        return message

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            message["headers"] = [*message.get("headers", ()), *SAFETY_HEADERS]
        elif self._more_to_come and not message.get("more_body"):
            await self._send({**message, "more_body": True})
            await self._discard_the_rest()
            message = {"type": "http.response.body"}
        await self._send(message)

    async def _discard_the_rest(self) -> None:
        """Closing on a client that is still sending would show it a broken pipe instead of our answer."""
        with suppress(TimeoutError):
            async with asyncio.timeout(LINGER_SECONDS):
                while (await self._receive()).get("more_body"):
                    pass
