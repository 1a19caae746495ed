"""A job's figures, made on threads of their own so that a burst of requests delays nothing else."""

import asyncio
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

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
) -> bytes:
    def make() -> bytes:
        asked = (plot, parameters, run, covariate)
        sketch = (
            service.evaluate(job, sketch_of, *asked) if plot in catalog.OF_MODELS else sketch_of(job, *asked)
        )
        return render(sketch, image_format, size)

    return await asyncio.wrap_future(_threads.submit(make))
