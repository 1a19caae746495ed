"""Prometheus metrics, read from the database so that they cover every machine and outlive restarts."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from schemas.jobs import ErrorCode
from services.inference.kinds import KINDS
from storage import jobs, leases
from storage.database import Database

MEDIA_TYPE = "text/plain; version=0.0.4"
ERROR_CODES = get_args(ErrorCode)


def exposition(database: Database) -> bytes:
    return generate_latest(_JobMetrics(database))


@dataclass
class _JobMetrics(Collector):
    database: Database

    def collect(self) -> Iterator[Metric]:
        with self.database.reading() as connection:
            queued, running = jobs.count(connection, "queued"), jobs.count(connection, "running")
            tallies = leases.all_tallies(connection)
        yield GaugeMetricFamily("chainyard_queue_depth", "Jobs waiting for a worker.", queued)
        yield GaugeMetricFamily("chainyard_jobs_running", "Jobs that a worker holds.", running)
        yield from _counters(tallies)
        yield _durations(tallies)


def _counters(tallies: Sequence[jobs.JobRow]) -> Iterator[Metric]:
    statuses: Counter[tuple[str, str]] = Counter()
    codes = Counter(dict.fromkeys(ERROR_CODES, 0))
    for tally in tallies:
        failed = tally.outcome in ERROR_CODES
        statuses[tally.kind, "failed" if failed else tally.outcome] += tally.jobs
        if failed:
            codes[tally.outcome] += tally.jobs
    finished = CounterMetricFamily(
        "chainyard_jobs_finished", "Jobs that have ended.", labels=["kind", "status"]
    )
    for labels, count in statuses.items():
        finished.add_metric(labels, count)
    failures = CounterMetricFamily("chainyard_job_failures", "Failed jobs, by error code.", labels=["code"])
    for code, count in codes.items():
        failures.add_metric([code], count)
    yield from (finished, failures)


def _durations(tallies: Sequence[jobs.JobRow]) -> Metric:
    durations = HistogramMetricFamily("chainyard_job_duration_seconds", "Running time.", labels=["kind"])
    for kind in KINDS:
        own = [tally for tally in tallies if tally.kind == kind]
        buckets = [
            (str(2.0**bucket), sum(tally.jobs for tally in own if tally.bucket <= bucket))
            for bucket in range(leases.FIRST_BUCKET, leases.LAST_BUCKET)
        ]
        buckets.append(("+Inf", sum(tally.jobs for tally in own)))
        durations.add_metric([kind], buckets, sum(tally.seconds for tally in own))
    return durations
