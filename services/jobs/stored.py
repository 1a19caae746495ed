"""The released path of what `Service.job` returns."""

from services.jobs.api.stored import StoredJob, no_such_job

__all__ = ["StoredJob", "no_such_job"]
