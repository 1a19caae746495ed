"""A job's figures, made on threads of their own so that a burst of requests delays nothing else."""

import asyncio
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from services.jobs.api.stored import StoredJob
from services.jobs.service import Service
from services.plots import catalog
from services.plots.pool import PAINTERS, render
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
) -> bytes:
    def make() -> bytes:
        if plot in catalog.OF_MODELS:
            return render(service.evaluate(job, sketch_of, plot, parameters, run), image_format)
        return render(sketch_of(job, plot, parameters, run), image_format)

    return await asyncio.wrap_future(_threads.submit(make))
