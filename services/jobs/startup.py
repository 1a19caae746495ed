"""What the service and a cluster's workers both do first, with clear words when it cannot be done."""

from importlib.util import find_spec

from pydantic import ValidationError
from sqlalchemy.exc import ArgumentError, DBAPIError

from schemas.problems import CannotServe
from schemas.settings import Settings
from storage.database import Database
from storage.failures import StorageFull
from storage.migrations import migrate


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = [f"CHAINYARD_{str(each['loc'][0]).upper()}: {each['msg']}" for each in error.errors()]
        raise CannotServe("; ".join(faults)) from None


def require_cluster_extra() -> None:
    if not all(map(find_spec, ("celery", "psycopg", "redis"))):
        raise CannotServe("PostgreSQL and a broker need the cluster extra: pip install 'chainyard[cluster]'")


def open_database(settings: Settings) -> Database:
    if settings.database_url.startswith("postgres"):
        require_cluster_extra()
    try:
        database = Database(settings.database_url)
        migrate(database)
    except StorageFull:
        raise CannotServe(
            "the database (CHAINYARD_DATABASE_URL) cannot be opened: its disk is full or cannot be written. "
            "Free a few MiB, which is enough to start and delete jobs."
        ) from None
    except (ArgumentError, DBAPIError, OSError, ValueError) as error:
        cause = getattr(error, "orig", error)
        raise CannotServe(f"the database (CHAINYARD_DATABASE_URL) cannot be opened: {cause}") from None
    return database
