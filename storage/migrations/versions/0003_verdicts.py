"""A job has a label, a version and a verdict, which lists show without reading its documents."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

RESULT = sa.text("SELECT content FROM documents WHERE job_id = :id AND name = 'result'")
FILL = sa.text("UPDATE jobs SET converged = :converged, warning_count = :warning_count WHERE id = :id")


def upgrade() -> None:
    op.add_column("jobs", sa.Column("label", sa.String))
    op.add_column("jobs", sa.Column("version", sa.String))
    op.add_column("jobs", sa.Column("converged", sa.Boolean))
    op.add_column("jobs", sa.Column("warning_count", sa.Integer, nullable=False, server_default="0"))
    connection = op.get_bind()
    for job_id in connection.scalars(sa.text("SELECT id FROM jobs WHERE has_result")).all():
        try:  # one result at a time, since each may be large
            result = json.loads(bytes(connection.scalar(RESULT, {"id": job_id}) or b"{}"))
        except ValueError:  # a damaged result must not keep the other jobs shut
            continue
        warnings = sum(len(part.get("warnings", ())) for part in result.get("runs", [result]))
        connection.execute(
            FILL, {"id": job_id, "converged": result.get("converged"), "warning_count": warnings}
        )
