"""Continuing a finished sampling job, by making its spec that of one longer run."""

from schemas.problems import Conflict
from schemas.sampling import SampleSpec
from schemas.settings import Settings
from services.inference.chains import prepare_sampling
from services.jobs.admission import check_queue
from services.jobs.api.stored import StoredJob
from storage import draws, jobs, leases
from storage.database import Database, exclude_others


def extend(database: Database, settings: Settings, job: StoredJob, iterations: int) -> None:
    """Queue the job to run `iterations` beyond where its chains stopped, for whatever reason they did."""
    if job.kind != "sample":
        raise Conflict(f"only a sampling job can be extended, and this is a {job.kind} job")
    if not job.done:
        raise Conflict(f"the job is {job.status}; wait for it or cancel it, then extend it")
    spec: SampleSpec = job.spec
    with database.reading() as connection:
        sets = draws.sets_of(connection, job.id, 0)
    reached = max((each.iteration for each in sets), default=0)
    total = max(reached - spec.burn_in, 0) + iterations
    longer = prepare_sampling(spec.model_copy(update={"iterations": total, "until": None}), job.resources)
    with database.writing() as connection:
        exclude_others(connection)
        check_queue(connection, settings)
        if not leases.reopen(connection, job.row):
            raise Conflict("the job has just been extended or deleted by another request")
        jobs.replace_spec(connection, job.id, longer.model_dump_json().encode())
