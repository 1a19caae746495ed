"""The tables. Times are seconds since the epoch; large values sit apart from rows that change."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
)

metadata = MetaData()
Serial = BigInteger().with_variant(Integer, "sqlite")


def _required(name: str, *arguments: Any, **options: Any) -> Column[Any]:
    return Column(name, *arguments, nullable=False, **options)


def _job_id(**options: Any) -> Column[Any]:
    return _required("job_id", String, ForeignKey("jobs.id", ondelete="CASCADE"), **options)


jobs = Table(
    "jobs",
    metadata,
    Column("seq", Serial, primary_key=True),
    _required("id", String, unique=True),
    _required("owner", String),
    _required("kind", String),
    Column("model", String),
    Column("operation", String),
    Column("label", String),
    Column("version", String),  # of the Chainyard that last ran it, or else that queued it
    Column("converged", Boolean),
    _required("warning_count", Integer, server_default="0"),
    _required("status", String),
    _required("progress", Double, default=0),
    Column("phase", String),
    Column("seconds_left", Double),
    Column("error", JSON(none_as_null=True)),
    _required("has_result", Boolean, default=False),
    _required("stored_quantities", Integer, default=0),
    _required("array_names", JSON, default=[]),
    _required("cancel_requested", Boolean, default=False),
    _required("attempts", Integer, default=0),
    _required("crashes", Integer, default=0),
    _required("checkpointed", Boolean, default=False),  # during the present attempt
    _required("size_class", Integer, server_default="0"),  # 0 is short; see `services.jobs.sizes`
    Column("lease", String),
    Column("lease_expires_at", Double),
    _required("running_seconds", Double, default=0),
    Column("idempotency_key", String),
    Column("request_digest", String),
    _required("created_at", Double),
    _required("queued_at", Double),
    Column("started_at", Double),
    Column("finished_at", Double),
    Index("jobs_in_line", "status", "owner", "size_class", "queued_at"),
    Index("jobs_by_finish", "finished_at"),
    Index("jobs_by_owner", "owner", "seq"),
    Index("jobs_by_idempotency_key", "owner", "idempotency_key", unique=True),
)

turns = Table(
    "turns",
    metadata,
    Column("owner", String, primary_key=True),
    _required("due_at", Double),  # of owners with equally many jobs running, the earliest is next
)

# Those that were asked for with an Idempotency-Key.
extensions = Table(
    "extensions",
    metadata,
    _job_id(primary_key=True),
    Column("idempotency_key", String, primary_key=True),
    _required("iterations", BigInteger),
)

documents = Table(
    "documents",
    metadata,
    _job_id(primary_key=True),
    Column("name", String, primary_key=True),  # "spec", "result", or "recipe " and a run's number
    _required("content", LargeBinary),  # JSON in UTF-8; a recipe is in the warm-up's own format
)

arrays = Table(
    "arrays",
    metadata,
    _job_id(primary_key=True),
    Column("name", String, primary_key=True),
    _required("content", LargeBinary),  # a .npy file
)

# A run has one set of draws, and a second while a rerun catches up with the first.
draw_sets = Table(
    "draw_sets",
    metadata,
    Column("id", Serial, primary_key=True),
    _job_id(),
    _required("run", Integer),
    _required("chains", Integer),
    _required("thin", BigInteger),
    _required("burn_in_length", BigInteger),
    _required("stored", BigInteger, default=0),  # draws of each chain, burn-in's included
    _required("iteration", BigInteger, default=0),  # of the checkpoint, counting burn-in
    _required("sampling_seconds", Double, default=0),
    _required("quantities", JSON),
    Index("draw_sets_by_job", "job_id", "run"),
    sqlite_autoincrement=True,  # a reader must never meet another set under the id that it holds
)

checkpoints = Table(
    "checkpoints",
    metadata,
    Column("draw_set_id", Serial, ForeignKey("draw_sets.id", ondelete="CASCADE"), primary_key=True),
    Column("chain", Integer, primary_key=True),
    _required("state", LargeBinary),
)

tiles = Table(
    "tiles",
    metadata,
    Column("id", Serial, primary_key=True),
    _required("draw_set_id", Serial, ForeignKey("draw_sets.id", ondelete="CASCADE")),
    _required("first_quantity", Integer),
    _required("stop_quantity", Integer),
    _required("first_draw", BigInteger),
    _required("stop_draw", BigInteger),
    _required("content", LargeBinary),  # little-endian float64: quantity by chain by draw
    Index("tiles_by_place", "draw_set_id", "first_quantity", "stop_quantity", "first_draw", "stop_draw"),
)

datasets = Table(
    "datasets",
    metadata,
    Column("seq", Serial, primary_key=True),
    _required("id", String, unique=True),
    _required("owner", String),
    Column("name", String),
    _required("created_at", Double),
    _required("deleted", Boolean, default=False),  # hidden, but kept while a job uses it
    _required("description", Text),
    Index("datasets_by_owner", "owner", "seq"),
)

dataset_contents = Table(
    "dataset_contents",
    metadata,
    Column("dataset_id", String, ForeignKey("datasets.id", ondelete="CASCADE"), primary_key=True),
    _required("content", LargeBinary),
)

job_datasets = Table(
    "job_datasets",
    metadata,
    _job_id(primary_key=True),
    Column("dataset_id", String, ForeignKey("datasets.id"), primary_key=True),
    Index("job_datasets_by_dataset", "dataset_id"),
)

# What /metrics reports of finished jobs. It outlives them, and is shared by every machine.
tallies = Table(
    "tallies",
    metadata,
    Column("kind", String, primary_key=True),
    Column("outcome", String, primary_key=True),  # "succeeded", "cancelled" or an error's code
    Column("bucket", Integer, primary_key=True),  # the job ran for up to 2**bucket seconds
    _required("jobs", BigInteger),
    _required("seconds", Double),
)
