"""HTTP to one service."""

import json
import os
import time
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import httpx

from chainyard.errors import ChainyardError, Refused

Document = dict[str, Any]

PATIENCE = httpx.Timeout(600, connect=10)
RECONNECT_SECONDS = 30
LOOPBACK = ("127.0.0.1", "localhost", "::1")


class Connection:
    KEY_ADVICE = "give api_key, or set CHAINYARD_API_KEY"

    def __init__(self, url: str, api_key: str | None = None) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._headers = {b"Authorization": f"Bearer {api_key.strip()}".encode()} if api_key else {}
        try:
            self._open()
        except (httpx.InvalidURL, ValueError) as error:
            raise ChainyardError(f"the URL {url} is not an address: {error}") from None

    def _open(self) -> None:
        uses_proxies = urlsplit(self.url).hostname not in LOOPBACK
        self._pool = httpx.Client(
            base_url=self.url, headers=self._headers, timeout=PATIENCE, trust_env=uses_proxies
        )
        self._owner = os.getpid()
        weakref.finalize(self, self._pool.close)

    @property
    def _http(self) -> httpx.Client:
        """A fit may be read after its client was closed, and a fork must not share its parent's sockets."""
        if self._pool.is_closed or self._owner != os.getpid():
            self._open()
        return self._pool

    def close(self) -> None:
        self._pool.close()

    def address(self, path: str) -> str:
        """Behind a proxy, the service's links already start with the path in our URL."""
        return self.url + path.removeprefix(urlsplit(self.url).path)

    def request(self, method: str, path: str, **options: Any) -> Document:
        with self._exchange(method, path, **options) as response:
            try:
                return {} if response.status_code == httpx.codes.NO_CONTENT else json.loads(response.read())
            except ValueError:
                raise ChainyardError(f"{self.url} does not answer as Chainyard does") from None

    def content(self, path: str, **parameters: Any) -> bytes:
        with self._exchange("GET", path, params=parameters or None) as response:
            return response.read()

    def download(self, path: str, destination: Path, **parameters: Any) -> None:
        with (
            self._exchange("GET", path, params=parameters or None) as response,
            destination.open("wb") as file,
        ):
            file.writelines(response.iter_bytes())

    def add_dataset(self, name: str, content: bytes, options: Mapping[str, Any]) -> Document:
        parameters = {"name": "".join(filter(str.isprintable, name))[:200], **options}
        return self.request("POST", "/v1/datasets", content=content, params=parameters)

    def progress(self, job: Mapping[str, Any]) -> Iterator[Document]:
        """Until the job is done. A job outlives a restart of its service, so wait a while for one."""
        last_heard = time.monotonic()
        while time.monotonic() - last_heard < RECONNECT_SECONDS:
            try:
                with self._http.stream("GET", self.address(job["links"]["events"])) as response:
                    if response.is_client_error:
                        raise self._refusal(response)
                    for line in response.iter_lines() if response.is_success else ():
                        last_heard = time.monotonic()
                        if line.startswith("data:"):
                            yield (event := json.loads(line.removeprefix("data:")))
                            if event["done"]:
                                return
            except httpx.TransportError:
                pass
            time.sleep(0.5)
        raise ChainyardError(
            f"lost touch with the service; the job is at {self.address(job['links']['self'])}"
        )

    @contextmanager
    def _exchange(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, self.address(path), **options) as response:
                if not response.is_success:
                    raise self._refusal(response)
                yield response
        except httpx.TransportError as error:
            raise ChainyardError(f"cannot reach {self.url}: {error}") from None

    def _refusal(self, response: httpx.Response) -> Refused:
        status = response.status_code
        if status == httpx.codes.UNAUTHORIZED:
            return Refused(f"the service needs a valid API key: {self.KEY_ADVICE}", status)
        if response.headers.get("content-type") != "application/problem+json":
            return Refused(f"{response.url} answered {status} {response.reason_phrase}", status)
        problem = json.loads(response.read())
        faults = [f"{fault['pointer']}: {fault['detail']}".removeprefix(": ") for fault in problem["errors"]]
        return Refused("\n".join(faults) or problem["detail"], status, problem["errors"])
