"""Short jobs go first, keys take turns, and an extension can be retried."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("size_class", sa.Integer, nullable=False, server_default="0"))
    op.create_index("jobs_in_line", "jobs", ["status", "owner", "size_class", "queued_at"])
    op.drop_index("jobs_by_status", "jobs")
    op.create_table(
        "turns",
        sa.Column("owner", sa.String, primary_key=True),
        sa.Column("due_at", sa.Double, nullable=False),
    )
    op.execute("INSERT INTO turns (owner, due_at) SELECT DISTINCT owner, 0 FROM jobs")
    op.create_table(
        "extensions",
        sa.Column("job_id", sa.String, sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("idempotency_key", sa.String, primary_key=True),
        sa.Column("iterations", sa.BigInteger, nullable=False),
    )
