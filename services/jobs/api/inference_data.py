"""A job as NetCDF: its draws from the API, and the groups that need its model from a worker."""

import threading
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

from schemas.errors import InvalidInput, under
from schemas.problems import Conflict
from services.binding.catalog import BUILTIN_MODELS
from services.exports.netcdf import write_netcdf
from services.exports.selection import Selection
from services.jobs.api.errands import FILE_ALLOWANCE
from services.jobs.api.stored import StoredJob
from services.jobs.service import Service

GroupName = Literal["posterior", "sample_stats", "observed_data", "log_likelihood", "posterior_predictive"]
USUAL_GROUPS = ("sample_stats", "observed_data", "log_likelihood")
REPLAY_SHARE = 0.4  # of the errand's time: a replay also plans its samplers, and records more


def inference_data(
    service: Service, job: StoredJob, selection: Selection, groups: Collection[str], gone: threading.Event
) -> Iterator[bytes]:
    """The draws are never refused for want of a group, unless that is the predictive one."""
    selection = replace(selection, keeps_numbers=job.row.model in BUILTIN_MODELS)
    is_fit = job.kind == "sample" and job.done and job.row.has_result and selection.draws.length > 0
    if "posterior_predictive" in groups and not is_fit:
        raise Conflict("only a sampling job with a result has a posterior predictive distribution")
    if not (is_fit and groups):
        return write_netcdf(selection)
    return _with_groups(service, job, selection, groups, gone)


def _with_groups(
    service: Service, job: StoredJob, selection: Selection, groups: Collection[str], gone: threading.Event
) -> Iterator[bytes]:
    def add_groups(path: str) -> None:
        arguments = Path(path), set(groups), selection.positions.step, selection.draws.length
        if (fault := service.evaluate(job, _add_groups, *arguments, gone=gone)) is not None:
            raise fault

    try:
        yield from write_netcdf(selection, add_groups)
    except InvalidInput as fault:  # before the first byte
        if "posterior_predictive" in groups:
            with under("/predictive"):
                raise InvalidInput(fault.detail) from None
        yield from write_netcdf(selection, partial(_note, f"{', '.join(sorted(groups))}: {fault.detail}"))


def _note(left_out: str, path: str) -> None:
    import h5py

    with h5py.File(path, "r+") as root:
        root["posterior"].attrs["left_out"] = left_out


def _add_groups(job: StoredJob, path: Path, groups: set[str], thin: int, length: int) -> OSError | None:
    """In a worker. A full disk is the API's to report."""
    import h5py

    from services.inference.further_groups import write_groups

    fit = job.resources.fit(job.id)
    if fit.draws.length != length:
        raise Conflict("the job was extended while its draws were being read")
    seconds = REPLAY_SHARE * FILE_ALLOWANCE * job.resources.limits.max_preparation_seconds
    try:
        with path.open("r+b") as file, h5py.File(file, "r+") as root:
            if left_out := write_groups(root, fit, groups, thin, seconds):
                root["posterior"].attrs["left_out"] = left_out
    except OSError as fault:
        return fault
    return None
