"""NPZ and CODA, both zip archives written as they are sent."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from services.exports.selection import Selection, Values, distinct, numbers, path_safe
from services.exports.text import lines

PLAIN_CODA_NAME = re.compile(r"[\w.\[\],]+")


class _Outbox(io.RawIOBase):
    """A file that cannot seek, which makes `zipfile` write strictly forwards."""

    def __init__(self) -> None:
        self._written = bytearray()

    def write(self, content: Any) -> int:
        self._written += content
        return len(content)

    def collect(self) -> bytes:
        written, self._written = self._written, bytearray()
        return bytes(written)


def _zipped(members: Iterable[tuple[str, Iterable[bytes]]]) -> Iterator[bytes]:
    outbox = _Outbox()
    with zipfile.ZipFile(outbox, "w") as archive:
        for name, parts in members:
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                for part in parts:
                    member.write(part)
                    yield outbox.collect()
    yield outbox.collect()


def write_npz(selection: Selection) -> Iterator[bytes]:
    """One array of chain by draw for each quantity."""
    header = io.BytesIO()
    shape = selection.draws.chains, len(selection.positions)
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})

    def content(chains: Iterable[Iterable[tuple[range, Values]]]) -> Iterator[bytes]:
        yield header.getvalue()
        yield from (values.astype("<f8").tobytes() for pieces in chains for _, values in pieces)

    names = distinct(map(path_safe, selection.names))
    arrays = zip(names, selection.by_quantity(), strict=True)
    return _zipped((f"{name}.npy", content(chains)) for name, (_, chains) in arrays)


def write_coda(selection: Selection) -> Iterator[bytes]:
    """CODAindex.txt and one CODAchainN.txt for each chain, as JAGS names them."""
    length, burn_in = len(selection.positions), selection.draws.burn_in_length
    names = distinct(map(_coda_name, selection.names))
    index = "".join(
        f"{name if PLAIN_CODA_NAME.fullmatch(name) else _quoted(name)} "
        f"{place * length + 1} {(place + 1) * length}\n"
        for place, name in enumerate(names)
    )

    def content(chain: int) -> Iterator[bytes]:
        for quantity, chains in selection.by_quantity():
            for part, values in chains[chain]:
                sweeps = selection.sweeps(range(part.start + burn_in, part.stop + burn_in, part.step))
                yield lines(zip(sweeps, numbers(quantity, values[0]), strict=True)).replace(b",", b" ")

    chain_files = ((f"CODAchain{chain + 1}.txt", content(chain)) for chain in range(selection.draws.chains))
    return _zipped([("CODAindex.txt", [index.encode()]), *chain_files])


def _coda_name(name: str) -> str:
    """R reads the index as a table, where these characters would end a name and NA would be missing."""
    return "NA_" if name == "NA" else re.sub(r'["\\\x00-\x1f\x7f]', "_", name)


def _quoted(name: str) -> str:
    return f'"{name}"'
