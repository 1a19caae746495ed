"""The service, as the command line talks to it."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import httpx

from app.cli.console import Failure
from app.cli.request import Document, Upload

PATIENCE = httpx.Timeout(600, connect=10)
RECONNECT_SECONDS = 30
LOOPBACK = ("127.0.0.1", "localhost", "::1")


class Client:
    def __init__(self, url: str, api_key: str | None) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        headers = {b"Authorization": f"Bearer {api_key.strip()}".encode()} if api_key else {}
        try:
            uses_proxies = urlsplit(self.url).hostname not in LOOPBACK
            self._http = httpx.Client(
                base_url=self.url, headers=headers, timeout=PATIENCE, trust_env=uses_proxies
            )
        except (httpx.InvalidURL, ValueError) as error:
            raise Failure(f"--url {url} is not an address: {error}") from None

    def close(self) -> None:
        self._http.close()

    def address(self, path: str) -> str:
        """Behind a proxy, the service's links already start with the path in our URL."""
        return self.url + path.removeprefix(urlsplit(self.url).path)

    def upload(self, upload: Upload) -> Document:
        try:
            parameters = {"name": "".join(filter(str.isprintable, upload.name))[:200]} | upload.options
            return self.request("POST", "/v1/datasets", content=upload.content, params=parameters)
        except Failure as failure:
            hint = "\nGive such an option as --read NAME=VALUE." if "=" in str(failure) else ""
            raise Failure(f"{upload.name}: {failure}{hint}") from None

    def request(self, method: str, path: str, **options: Any) -> Document:
        with self._exchange(method, path, **options) as response:
            try:
                return json.loads(response.read())
            except ValueError:
                raise Failure(f"{self.url} does not answer as Chainyard does") from None

    def download(self, path: str, destination: Path) -> None:
        with self._exchange("GET", path) as response, destination.open("wb") as file:
            file.writelines(response.iter_bytes())

    def progress(self, job: Document) -> Iterator[Document]:
        """Until the job is done. A job outlives a restart of its service, so wait a while for one."""
        last_heard = time.monotonic()
        while time.monotonic() - last_heard < RECONNECT_SECONDS:
            try:
                with self._http.stream("GET", self.address(job["links"]["events"])) as response:
                    if response.is_client_error:
                        raise _refusal(response)
                    for line in response.iter_lines() if response.is_success else ():
                        last_heard = time.monotonic()
                        if line.startswith("data:"):
                            yield (event := json.loads(line.removeprefix("data:")))
                            if event["done"]:
                                return
            except httpx.TransportError:
                pass
            time.sleep(0.5)
        raise Failure(f"lost touch with the service; the job is at {self.address(job['links']['self'])}")

    @contextmanager
    def _exchange(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, self.address(path), **options) as response:
                if not response.is_success:
                    raise _refusal(response)
                yield response
        except httpx.TransportError as error:
            raise Failure(f"cannot reach {self.url}: {error}") from None


def _refusal(response: httpx.Response) -> Failure:
    if response.status_code == httpx.codes.UNAUTHORIZED:
        return Failure("the service needs a valid API key: give --api-key, or set CHAINYARD_API_KEY")
    if response.headers.get("content-type") != "application/problem+json":
        return Failure(f"{response.url} answered {response.status_code} {response.reason_phrase}")
    problem = json.loads(response.read())
    faults = [f"{fault['pointer']}: {fault['detail']}".removeprefix(": ") for fault in problem["errors"]]
    return Failure("\n".join(faults) or problem["detail"])
