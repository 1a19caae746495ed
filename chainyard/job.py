"""A job of any kind."""

import io
import os
import sys
import warnings
from collections import deque
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from chainyard.connection import Document
from chainyard.errors import ChainyardError, ChainyardWarning, JobFailed
from chainyard.progress import show_progress
from chainyard.tables import printable, warning_text

if TYPE_CHECKING:
    from chainyard.client import Client


def warn(message: str, code: str) -> None:
    """At the line of the caller's own code."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(ChainyardWarning(printable(message), code), stacklevel=level)


class Figure(bytes):
    """An image file's content. A notebook shows it."""

    format = "png"

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_bytes(self)

    def _repr_png_(self) -> bytes | None:
        return bytes(self) if self.format == "png" else None

    def _repr_svg_(self) -> str | None:
        return self.decode() if self.format == "svg" else None

    def __repr__(self) -> str:
        return f"<{self.format.upper()} figure of {len(self):,} bytes; save(path) writes it>"


class Job:
    """As it stood when last read. `job["links"]` gives any field of the service's document."""

    def __init__(self, client: "Client", document: Document, unasked: Collection[str] = ()) -> None:
        """`unasked` are the codes of warnings that are kept but not raised."""
        self._client, self._unasked = client, unasked
        self._update(document)

    def _update(self, document: Document) -> None:
        self.document = document
        self.id: str = document["id"]
        self.kind: str = document["kind"]
        self.status: str = document["status"]
        self.done: bool = document["done"]
        self.spec: Document = document["spec"]

    def __getitem__(self, field: str) -> Any:
        return self.document[field]

    def __repr__(self) -> str:
        return f"<{self.kind} job {self.id}: {self.status}>"

    def _path(self, rest: str = "") -> str:
        return self["links"]["self"] + rest

    @property
    def result(self) -> Document:
        if self["result"] is None:
            if not self.done:
                raise ChainyardError(f"the job is {self.status}; call wait() first")
            raise self._failure()
        return self["result"]

    @property
    def warnings(self) -> list[Document]:
        """Each has a `code`, a `message` and the `parameters` concerned."""
        return [each for part in self.result.get("runs", [self.result]) for each in part.get("warnings", ())]

    def _failure(self) -> JobFailed:
        return JobFailed(
            f"the job failed: {self['error']['message']}" if self["error"] else "the job was cancelled", self
        )

    def refresh(self) -> Self:
        self._update(self._client.connection.request("GET", self._path()))
        return self

    def wait(self, progress: bool = True) -> Self:
        """Until it is done. An interrupt cancels it, and a failure raises `JobFailed`."""
        if not self.done:
            events = self._client.connection.progress(self.document)
            try:
                show_progress(events) if progress else deque(events, 0)
            except KeyboardInterrupt as interrupt:
                with suppress(ChainyardError):
                    self.cancel()
                    interrupt.add_note(f"The job was cancelled. Its draws are in Client().job({self.id!r}).")
                raise
            self.refresh()
        if self["result"] is None:
            raise self._failure()
        for each in self.warnings:
            if each["code"] not in self._unasked:
                warn(warning_text(each), each["code"])
        return self

    def cancel(self) -> Self:
        """A sampling job keeps its draws."""
        self._client.connection.request("POST", self._path("/cancel"))
        return self.refresh()

    def delete(self) -> None:
        self._client.connection.request("DELETE", self._path())

    def plot(
        self,
        name: str = "trace",
        parameters: str | Sequence[str] = (),
        *,
        path: str | os.PathLike[str] | None = None,
        format: str | None = None,
        **options: Any,
    ) -> Figure:
        """One of `job["links"]["plots"]`, as png, svg or pdf. `options` are the route's, such as `dpi`."""
        format = format or (Path(path).suffix[1:].lower() if path else "") or "png"
        chosen = [parameters] if isinstance(parameters, str) else list(parameters)
        address = self._path(f"/plots/{quote(f'{name}.{format}', safe='')}")
        figure = Figure(self._client.connection.content(address, parameters=chosen, **options))
        figure.format = format
        if path:
            figure.save(path)
        return figure

    def array(self, name: str) -> NDArray[Any]:
        """One of `job["links"]["arrays"]`."""
        content = self._client.connection.content(self._path(f"/arrays/{quote(name, safe='')}.npy"))
        return np.load(io.BytesIO(content), allow_pickle=False)

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """One HTML file, which fetches nothing."""
        self._client.connection.download(self["links"]["report"], Path(path))
