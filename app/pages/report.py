"""A job's report: the verdict, then its tables, figures and spec, in one file."""

import asyncio
from base64 import b64encode
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

from fastapi.concurrency import run_in_threadpool

from app.figures import figure, plots_of
from app.job_views import outline_of
from app.pages.findings import findings_of, plot_title, subject_of
from app.pages.parts import spec_text
from app.pages.rendering import rendered
from app.proxies import public
from schemas.errors import InvalidInput
from services.jobs.api.stored import StoredJob
from services.jobs.service import Service
from services.plots.catalog import PLOTS

KEPT_BYTES = 64 * 2**20
ROWS_SHOWN = 500

Images = Mapping[str, bytes | str]
"""A PNG for each plot, or why it could not be made."""

# By job and the time that it finished, which an extension changes. The least recently read come first.
_kept: OrderedDict[tuple[Any, ...], asyncio.Task[str]] = OrderedDict()


async def report(service: Service, job: StoredJob, origin: str) -> str:
    """A finished job's is made once, however many ask for it meanwhile."""
    if not job.done:
        return await _made(service, job, origin)
    key = (job.id, job.row.finished_at, origin, public(""))
    if key not in _kept:
        _kept[key] = asyncio.create_task(_made(service, job, origin))
        _kept[key].add_done_callback(lambda _: _prune())
    _kept.move_to_end(key)
    return await asyncio.shield(_kept[key])


def _prune() -> None:
    room = KEPT_BYTES
    for key, task in reversed(list(_kept.items())):
        if task.done():
            has_failed = task.cancelled() or task.exception() is not None
            room -= 0 if has_failed else len(task.result())
            if has_failed or room < 0:
                del _kept[key]


async def _made(service: Service, job: StoredJob, origin: str) -> str:
    async def image(plot: str) -> bytes | str:
        try:
            return await figure(service, job, plot, "png")
        except InvalidInput as refusal:  # past a limit, which should not cost the reader the rest
            return refusal.detail

    # Of a comparison's plots, the others would show its first run alone.
    plots = [plot for plot in plots_of(job) if job.kind != "compare" or plot == "comparison"]
    images = dict(zip(plots, await asyncio.gather(*map(image, plots)), strict=True))
    return await run_in_threadpool(_page, job, images, origin)


def _embedded(png: bytes) -> dict[str, Any]:
    """Shown at two thirds of the width in its header, which gives all figures one size of text."""
    return {"width": int.from_bytes(png[16:20]) * 2 // 3, "base64": b64encode(png).decode()}


def _page(job: StoredJob, images: Images, origin: str) -> str:
    spec, is_abridged = spec_text(job.document("spec") or b"{}")
    return rendered(
        "report.html",
        job=outline_of(job.row),
        subject=subject_of(job.row),
        origin=origin,
        base=origin + public("/"),
        findings=findings_of(job),
        most_rows=ROWS_SHOWN,
        figures=[
            (plot, plot_title(plot), PLOTS[plot], image if isinstance(image, str) else _embedded(image))
            for plot, image in images.items()
        ],
        program=getattr(getattr(job.spec, "model", None), "code", None),
        spec=spec,
        is_abridged=is_abridged,
    )
