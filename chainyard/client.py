"""Submitting jobs."""

import atexit
import os
import threading
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from chainyard.connection import Connection, Document
from chainyard.data import Wants, named_columns, names_in, prepared
from chainyard.errors import Refused
from chainyard.fit import Comparison, Fit
from chainyard.job import Job
from chainyard.private import PrivateService
from chainyard.programs import model_options
from chainyard.values import plain

FIRST_ITERATIONS, MOST_ITERATIONS, MOST_SECONDS = 2_000, 250_000, 120
OF_CRITERIA = ("high_pareto_k", "waic_unreliable", "criteria_undefined")
JOB_TYPES: dict[str, type[Job]] = {"sample": Fit, "predict": Fit, "diagnose": Fit, "loo_compare": Comparison}

Model = str | os.PathLike[str] | Mapping[str, Any]

_lock = threading.Lock()
_private: list[PrivateService] = []


def _private_url() -> str:
    """One service for the whole process, so that its fits can be compared."""
    with _lock:
        if not (_private and _private[-1].is_running):
            _private.append(PrivateService())
            atexit.register(_private[-1].close)
        return _private[-1].url


class Client:
    """Of the service at `url` or CHAINYARD_URL. With neither, of this process's private one."""

    def __init__(self, url: str | None = None, api_key: str | None = None) -> None:
        url = url or os.environ.get("CHAINYARD_URL", "").strip()
        key = api_key or os.environ.get("CHAINYARD_API_KEY")
        self.connection = Connection(url, key) if url else Connection(_private_url())
        self.url = self.connection.url

    def __repr__(self) -> str:
        return f"<Client of {self.url}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.connection.close()

    def submit(self, spec: Mapping[str, Any], *, wait: bool = True, progress: bool = True) -> Job:
        """A job of any kind, once it is done. The spec may hold arrays, and `data` as for `sample`."""
        job = self._job(self.connection.request("POST", "/v1/jobs", json=self._sendable(spec)))
        return job.wait(progress) if wait else job

    def sample(
        self,
        model: Model,
        data: Any = None,
        *,
        max_seconds: float | None = None,
        wait: bool = True,
        progress: bool = True,
        **settings: Any,
    ) -> Fit:
        """See `chainyard.sample`."""
        spec = self._sendable({"model": model_options(model), "data": data} | settings)
        optional: dict[str, Any] = {} if "criteria" in spec else {"/criteria": (spec, "criteria")}
        spec.setdefault("criteria", True)
        until = spec.pop("until", spec.get("iterations") is None or max_seconds is not None)
        if until is True:
            until = {"max_iterations": max(MOST_ITERATIONS, spec.get("iterations") or 0)}
            optional["/until/max_iterations"] = until, "max_iterations"
        if isinstance(until, dict):
            until.setdefault("max_seconds", MOST_SECONDS if max_seconds is None else plain(max_seconds))
            spec["iterations"] = spec.get("iterations") or min(
                FIRST_ITERATIONS * (spec.get("thin") or 1), until.get("max_iterations") or MOST_ITERATIONS
            )
        spec["until"] = None if until is False else until
        fit = Fit(self, self._post(spec, dict(optional)), OF_CRITERIA if "/criteria" in optional else ())
        return fit.wait(progress) if wait else fit

    def _post(self, spec: Document, optional: dict[str, tuple[Document, str]]) -> Document:
        """Our own defaults, by their pointers, give way if the model or a limit rules them out."""
        try:
            return self.connection.request("POST", "/v1/jobs", json=spec)
        except Refused as refusal:
            if not refusal.errors or refusal.errors[0]["pointer"] not in optional:
                raise
            holder, field = optional.pop(refusal.errors[0]["pointer"])
        del holder[field]
        return self._post(spec, optional)

    def compare(self, *fits: Any, **settings: Any) -> Comparison:
        """See `chainyard.compare`."""
        jobs = [each.id if isinstance(each, Job) else each for each in _listed(fits)]
        comparison = self.submit({"kind": "loo_compare", "jobs": jobs} | settings)
        assert isinstance(comparison, Comparison)
        return comparison

    def job(self, job_id: str) -> Job:
        return self._job(self.connection.request("GET", f"/v1/jobs/{quote(job_id, safe='')}"))

    def jobs(self, status: str = "", limit: int = 50) -> list[Document]:
        """The newest, without their specs and results."""
        return self.connection.request("GET", "/v1/jobs", params={"status": status, "limit": limit})["jobs"]

    def upload(self, path: str | os.PathLike[str], **options: Any) -> Document:
        """A data file. Its `id` is a spec's `dataset`, and `options` settle how it is read."""
        return self.connection.add_dataset(Path(path).name, Path(path).read_bytes(), options)

    def _job(self, document: Document) -> Job:
        return JOB_TYPES.get(document["kind"], Job)(self, document)

    @cached_property
    def _data_fields(self) -> dict[str, Collection[str]]:
        return {each["name"]: each["data"] for each in self.connection.request("GET", "/v1/models")["models"]}

    def _sendable(self, spec: Mapping[str, Any]) -> Document:
        sent = {name: plain(each) for name, each in spec.items() if name not in ("data", "candidates")}
        if "candidates" in spec:
            sent["candidates"] = [self._sendable(each) for each in spec["candidates"]]
        if spec.get("data") is None:
            return sent
        source = spec
        if spec.get("kind") == "predict":
            with suppress(Refused):  # the submission says so better
                source = self.job(str(spec.get("job"))).spec
        model = source.get("model")
        options: Mapping[str, Any] = model if isinstance(model, Mapping) else {"name": model}
        is_program = isinstance(options.get("code"), str)
        fields = (
            names_in(options["code"]) if is_program else self._data_fields.get(str(options.get("name")), ())
        )
        fitted_columns = named_columns(source["data"]) if source is not spec and source.get("dataset") else []

        def upload(name: str, content: bytes) -> str:
            return self.connection.add_dataset(name, content, {})["id"]

        wants = Wants(str(options.get("name")), fields, fitted_columns, bool(sent.get("dataset")))
        sent["data"], datasets = prepared(spec["data"], wants, upload)
        if datasets:
            own = sent.get("dataset") or []
            sent["dataset"] = [*([own] if isinstance(own, str) else own), *datasets]
        return sent


def _listed(fits: tuple[Any, ...]) -> list[Any]:
    is_one_collection = (
        len(fits) == 1 and isinstance(fits[0], Iterable) and not isinstance(fits[0], str | Job)
    )
    return list(fits[0]) if is_one_collection else list(fits)


_clients: dict[tuple[str, str | None], Client] = {}


def _client(url: str | None, api_key: str | None) -> Client:
    """Shared, so that a loop of fits opens one connection."""
    url = url or os.environ.get("CHAINYARD_URL", "").strip() or _private_url()
    key = url, api_key or os.environ.get("CHAINYARD_API_KEY")
    if key not in _clients:
        _clients[key] = Client(*key)
    return _clients[key]


def sample(
    model: Model, data: Any = None, *, url: str | None = None, api_key: str | None = None, **settings: Any
) -> Fit:
    """Fit a model.

    `model` is a BUGS or Stan program, the path of one, or a built-in model's name or options. `data` is a
    dict of numbers, arrays and columns, a data frame, a file's path, or a list of those. NaN and masked
    values are missing.

    `settings` are a sampling spec's: `seed`, `chains`, `iterations`, `burn_in`, `thin`, `monitor`, `init`,
    `label` and so on. Without `iterations`, it samples until the chains converge, for at most
    `max_seconds` (120).
    """
    return _client(url, api_key).sample(model, data, **settings)


def compare(*fits: Any, **settings: Any) -> Comparison:
    """Rank fits to the same observations by PSIS-LOO. Give them one by one, or as a list."""
    listed = _listed(fits)
    client = next((each._client for each in listed if isinstance(each, Job)), None) or _client(None, None)
    return client.compare(*listed, **settings)
