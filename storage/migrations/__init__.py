"""Alembic migrations, applied whenever the service or a worker starts."""

from pathlib import Path

from alembic import command
from alembic.config import Config

from storage.database import Database, exclude_others


def migrate(database: Database) -> None:
    """Bring the schema up to date, in one transaction. Several processes may try at once."""
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    with database.writing() as connection:
        exclude_others(connection)
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
