"""The table of export formats."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from services.exports.archives import write_coda, write_npz
from services.exports.netcdf import write_netcdf
from services.exports.selection import Selection
from services.exports.text import write_csv, write_json

FormatName = Literal["json", "csv", "npz", "netcdf", "coda"]
MIN_CHUNK_BYTES = 2**18


@dataclass(frozen=True)
class Format:
    write: Callable[[Selection], Iterator[bytes]]
    media_type: str
    suffix: str

    def stream(self, selection: Selection) -> Iterator[bytes]:
        """In chunks large enough to be worth sending."""
        pending = bytearray()
        for part in self.write(selection):
            pending += part
            if len(pending) >= MIN_CHUNK_BYTES:
                yield bytes(pending)
                pending.clear()
        yield bytes(pending)


FORMATS: dict[FormatName, Format] = {
    "json": Format(write_json, "application/json", "json"),
    "csv": Format(write_csv, "text/csv", "csv"),
    "npz": Format(write_npz, "application/octet-stream", "npz"),
    "netcdf": Format(write_netcdf, "application/x-netcdf", "nc"),
    "coda": Format(write_coda, "application/zip", "coda.zip"),
}
