"""Backups, and folders that are full or cannot be made."""

import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from tests.integration.specs import ENDLESS, QUICK, assert_undisturbed, until_it_has_draws
from tests.servers import Server, environment, eventually


def back_up(server, *arguments):
    command = [sys.executable, "-c", "from app.cli import main; main()", "backup", *arguments]
    return subprocess.run(command, env=environment(**server.settings), capture_output=True, text=True)


def test_a_backup_made_during_a_job_restores_and_the_job_goes_on(service, tmp_path):
    done, running = service.run(QUICK), service.submit(ENDLESS)
    length = until_it_has_draws(service, running)
    restored = Server(tmp_path)
    assert back_up(service, restored.database).returncode == 0
    service.client.delete(running["links"]["self"])
    assert "--force" in back_up(service, restored.database).stderr
    assert "the database itself" in back_up(service, service.database, "--force").stderr
    assert list(tmp_path.iterdir()) == [restored.database]
    with restored:
        assert restored.query("PRAGMA integrity_check") == [("ok",)]
        assert restored.get(done) == done
        np.testing.assert_equal(restored.draws(done), service.draws(done))
        until_it_has_draws(restored, running, more_than=until_it_has_draws(restored, running, length - 1))
        restored.client.post(f"{running['links']['self']}/cancel")
        restored.wait(running)
        longer = restored.client.post(f"{running['links']['self']}/extend?wait=300", json={"iterations": 1})
        assert_undisturbed(restored, longer.json())


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if (
        sys.platform != "linux"
        or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=24m", "none", disk]).returncode
    ):
        pytest.skip("needs the right to mount a small disk")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(disk):
    with suppress(OSError), (disk / "filler").open("ab", buffering=0) as file:
        while True:
            file.write(bytes(2**16))


def test_a_full_disk_and_temporary_folder(small_disk, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(small_disk))
    server = Server(tmp_path, database_url=f"sqlite:///{small_disk}/chainyard.db")
    with server:
        job = server.run(QUICK | {"iterations": 100_000})
        assert server.client.get(job["links"]["draws"], params={"format": "netcdf"}).status_code == 200
        assert server.stop() == 0
    fill(small_disk)
    with server:
        reply = server.client.get(job["links"]["draws"], params={"format": "netcdf"})
        assert (reply.status_code, "temporary folder" in reply.json()["detail"]) == (507, True)
        reply = server.client.post("/v1/datasets", files={"file": b"%PDF-" + bytes(5 * 2**20)})
        assert "a document" in reply.json()["detail"]
        assert server.client.post("/v1/jobs", json=QUICK).status_code == 507
        assert server.client.delete(job["links"]["self"]).status_code == 204


def test_a_cache_folder_that_cannot_be_made_has_one_substitute_which_is_removed(tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    (tmp_path / "file").touch()
    monkeypatch.setenv("TMPDIR", str(temporary))
    with Server(tmp_path, cache_dir=tmp_path / "file/cache", precompile=True) as server:
        eventually(lambda: list(temporary.glob("*/*/*.lock")))  # the template or the compiler is using it
        assert len(list(temporary.iterdir())) == server.log().count("is not writable") == 1
        assert server.stop() == 0
    assert list(temporary.iterdir()) == []
