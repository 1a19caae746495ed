"""`chainyard run`, from upload to saved files."""

import json
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from app.attaching import yielding
from app.cli.client import Client
from app.cli.console import Failure, errors, printable, results
from app.cli.request import Document, JobRequest, with_dataset
from app.cli.results import render
from chainyard.private import PrivateService
from chainyard.progress import in_terminal

INTERRUPTED = 130


@dataclass(frozen=True)
class Outputs:
    as_json: bool
    plots: Path | None
    save: Path | None


def run_job(request: JobRequest, url: str | None, api_key: str | None, outputs: Outputs) -> None:
    try:
        for folder in filter(None, (outputs.plots, outputs.save)):
            folder.mkdir(parents=True, exist_ok=True)  # before the wait, in case it cannot be made
        with ExitStack() as stack:
            client = (
                Client(url, api_key) if url else Client(stack.enter_context(closing(PrivateService())).url)
            )
            stack.enter_context(closing(client))
            job = _submit(client, request)
            if url:
                errors.print(f"Job {client.address(job['links']['self'])}")
            _finish(client, job, outputs)
    except BrokenPipeError:
        raise  # the reader of the output has gone, which Typer takes quietly
    except OSError as error:
        raise Failure(f"cannot write {error.filename or 'the output'}: {error.strerror}") from None


def _submit(client: Client, request: JobRequest) -> Document:
    spec, datasets = request.spec, []
    for upload in request.uploads:
        datasets.append(client.upload(upload))
        errors.print(printable("\n  ".join([f"Read {upload.name}", *datasets[-1]["notes"]])))
    if datasets:
        fields = {model["name"]: model["data"] for model in client.request("GET", "/v1/models")["models"]}
        spec, notes = yielding(spec, datasets, fields)
        spec = with_dataset(spec, *(each["id"] for each in datasets))
        for note in notes:
            errors.print(printable(note))
    return client.request("POST", "/v1/jobs", json=spec)


def _finish(client: Client, job: Document, outputs: Outputs) -> None:
    address, was_interrupted = job["links"]["self"], False
    try:
        show_progress(client.progress(job))
    except KeyboardInterrupt:
        was_interrupted = True
        errors.print("Cancelling the job.")
        client.request("POST", f"{address}/cancel")
    job = client.request("GET", address)
    if job["result"] is not None:
        if outputs.as_json:
            print(json.dumps(job["result"], indent=2))
            if job["spec"].get("seed") is not None:
                errors.print(f"Seed {job['spec']['seed']}")
        else:
            for part in render(job):
                results.print(part)
        _save(client, job, outputs)
    if was_interrupted:
        raise SystemExit(INTERRUPTED)
    if job["status"] != "succeeded":
        raise Failure(
            f"the job failed: {job['error']['message']}" if job["error"] else "the job was cancelled"
        )


def show_progress(events: Iterable[Document]) -> None:
    in_terminal(events, errors)


def _save(client: Client, job: Document, outputs: Outputs) -> None:
    links = job["links"]
    if outputs.plots:
        _download(client, {f"{name}.png": path for name, path in links["plots"].items()}, outputs.plots)
    if outputs.save:
        (outputs.save / "job.json").write_text(json.dumps(job, indent=2), encoding="utf-8")
        files = {"report.html": links["report"]}
        if "runs" in job["result"]:
            runs = range(len(job["result"]["runs"]))
            files |= {f"draws-{run}.csv": f"{links['draws']}?format=csv&run={run}" for run in runs}
        elif links["draws"]:
            files["draws.csv"] = f"{links['draws']}?format=csv"
        for name in job["result"].get("arrays", ()):
            files[f"{name}.npy"] = f"{links['self']}/arrays/{name}.npy"
        _download(client, files, outputs.save, also=["job.json"])


def _download(client: Client, files: dict[str, str], folder: Path, also: Iterable[str] = ()) -> None:
    """One file that the service refuses does not cost the others."""
    saved, refused = list(also), []
    for name, path in files.items():
        try:
            client.download(path, folder / Path(name).name)
            saved.append(name)
        except Failure as failure:
            refused.append(f"{name} is not saved: {failure}")
    errors.print(printable(f"Saved in {folder}: {', '.join(saved) or 'nothing, as this job has no plots'}"))
    if refused:
        raise Failure("\n".join(refused))
