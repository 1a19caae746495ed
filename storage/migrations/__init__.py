"""Alembic migrations, applied whenever the service or a worker starts.

A file in `versions` is named for its revision, as in `0001_first_tables.py`.
"""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from storage.database import Database, exclude_others

FOLDER = Path(__file__).parent


def migrate(database: Database) -> None:
    """Bring the schema up to date, in one transaction. Several processes may try at once."""
    newest = max(path.name.partition("_")[0] for path in FOLDER.glob("versions/[0-9]*.py"))
    with database.writing() as connection:
        exclude_others(connection)
        revision = _revision(connection)
        if revision > newest:
            raise ValueError(f"a newer Chainyard wrote it (revision {revision}; this one knows {newest})")
        if revision < newest:
            _upgrade(connection)


def _revision(connection: Connection) -> str:
    if not inspect(connection).has_table("alembic_version"):
        return ""
    return connection.scalar(text("SELECT version_num FROM alembic_version")) or ""


def _upgrade(connection: Connection) -> None:
    from alembic import command, config  # a fifth of a second that a restart can do without

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(FOLDER).replace("%", "%%"))
    command.upgrade(settings, "head")
