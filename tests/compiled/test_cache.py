import shutil

import numpy as np
import pytest

from services.compiled import cache
from services.compiled.jit import kernel


def doubled(number):
    return 2 * number


def compiles():
    """Whether a first call, as a new process would make it, needs the compiler."""
    heard = []
    with cache.announcing(heard.append, lambda: heard.append("done")):
        assert kernel(doubled)(np.float64(21)) == 42
    assert heard in ([], [f"{__name__}.doubled", "done"])
    return bool(heard)


def flip_a_byte(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 0xFF
    file.write_bytes(content)


DAMAGE = {
    "an empty index": lambda root: next(root.rglob("*.nbi")).write_bytes(b""),
    "empty code": lambda root: next(root.rglob("*.nbc")).write_bytes(b""),
    "altered code": lambda root: flip_a_byte(next(root.rglob("*.nbc"))),
    "no folder": shutil.rmtree,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_heals(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_root", lambda: tmp_path / "cache")
    assert [compiles(), compiles()] == [True, False]
    DAMAGE[damage](tmp_path / "cache")
    assert [compiles(), compiles()] == [True, False]
