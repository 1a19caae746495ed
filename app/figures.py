"""A job's figures, made on threads of their own so that a burst of requests delays nothing else."""

import asyncio
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from app.waiting import waited_for
from services.jobs.api.stored import StoredJob
from services.jobs.service import Service
from services.plots import catalog
from services.plots.pool import PAINTERS, render
from services.plots.sizing import OWN_SIZE, Size
from services.plots.source import sketch_of

# One more than the painters, to gather the next figure's data while they draw.
_threads = ThreadPoolExecutor(PAINTERS + 1, "figures")


def plots_of(job: StoredJob) -> list[str]:
    row = job.row
    return catalog.plot_names(row.kind, row.model, row.stored_quantities, row.has_result, row.operation)


async def figure(
    service: Service,
    job: StoredJob,
    plot: str,
    image_format: catalog.ImageFormat,
    parameters: Sequence[str] = (),
    run: int = 0,
    covariate: str | None = None,
    size: Size = OWN_SIZE,
    gone: threading.Event | None = None,
) -> bytes:
    asked, sketch = (plot, parameters, run, covariate), None
    if plot in catalog.OF_MODELS:  # a model may take minutes, and other figures need these threads
        sketch = await waited_for(lambda: service.evaluate(job, sketch_of, *asked, gone=gone))

    def make() -> bytes:
        return render(sketch or sketch_of(job, *asked), image_format, size)

    return await asyncio.wrap_future(_threads.submit(make))
