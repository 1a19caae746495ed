import os

import pytest
import scipy.linalg  # noqa: F401 (loads the BLAS whose threads are counted)
from threadpoolctl import threadpool_info

from services.linalg import threads


@pytest.mark.parametrize(("running", "expected"), [(1, 3), (3, 2), (9, 1)])
def test_lapack_takes_only_idle_cores(tmp_path, monkeypatch, running, expected):
    (tmp_path / "loadavg").write_text(f"0.5 0.5 0.5 {running}/200 1234\n")
    monkeypatch.setattr(threads, "LOAD", tmp_path / "loadavg")
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    with threads.on_idle_cores(3, cells=10**6):
        assert {pool["num_threads"] for pool in threadpool_info()} == {expected}
