import shutil
from types import SimpleNamespace

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from storage import datasets, jobs, leases
from storage.failures import StorageFull
from storage.migrations import migrate
from storage.tables import metadata


def test_the_migrations_make_the_tables(database):
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_job_is_claimed_once_and_an_old_lease_writes_nothing(database):
    with database.writing() as connection:
        job_id = jobs.add(connection, b"{}", owner="", kind="sample")
        first = leases.claim(connection, seconds=-1)
        assert leases.claim(connection, 60) is leases.claim(connection, 60, job_id) is None
        assert leases.running(connection, lapsed_only=True) == [first]
        leases.release(connection, first, crashes=1)
        second = leases.claim(connection, 60, job_id)
        with pytest.raises(leases.LeaseLost):
            leases.finish(connection, first, "succeeded", result=b"1")
        leases.finish(connection, second, "succeeded", result=b"2")
        assert jobs.document(connection, job_id, "result") == b"2"


def test_a_deleted_dataset_lasts_as_long_as_the_job_that_holds_it(database):
    with database.writing() as connection:
        dataset_id = datasets.save(connection, "", None, "{}", b"content")
        job_id = jobs.add(connection, b"{}", owner="", kind="sample")
        jobs.hold_datasets(connection, job_id, [dataset_id])
        datasets.remove(connection, "", dataset_id)
        assert jobs.dataset_content(connection, "", dataset_id, None) is None
        assert jobs.dataset_content(connection, "", dataset_id, job_id) == b"content"
        jobs.remove(connection, job_id)
        assert connection.exec_driver_sql("SELECT count(*) FROM dataset_contents").scalar() == 0


def test_the_last_room_on_a_disk_is_kept_for_failing_and_deleting_jobs(database, tmp_path, monkeypatch):
    database.flush()
    assert (tmp_path / "test.db-reserve").exists()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2**20))
    with pytest.raises(StorageFull), database.writing(size=100):
        pass
    assert not (tmp_path / "test.db-reserve").exists()
    with database.writing() as connection:
        jobs.remove(connection, "any")


def test_the_space_of_a_deleted_job_goes_back_to_the_disk(database, tmp_path, monkeypatch):
    monkeypatch.setattr("storage.database.SPARE_PAGES", 0)
    with database.writing() as connection:
        job_id = jobs.add(connection, bytes(5_000_000), owner="", kind="sample")
    database.flush()
    assert (tmp_path / "test.db").stat().st_size > 5_000_000
    with database.writing() as connection:
        jobs.remove(connection, job_id)
    database.flush()
    assert (tmp_path / "test.db").stat().st_size < 1_000_000


def test_a_database_from_a_later_version_is_left_alone(database):
    with database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(ValueError, match="newer Chainyard"):
        migrate(database)


def test_the_log_of_a_large_write_does_not_stay(database, tmp_path):
    with database.writing() as connection:
        jobs.add(connection, bytes(20 * 2**20), owner="", kind="sample")
    assert (tmp_path / "test.db-wal").stat().st_size > 20 * 2**20
    database.flush()
    database.flush()
    assert (tmp_path / "test.db-wal").stat().st_size == 0
