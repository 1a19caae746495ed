"""Recognise a file's format from its content, and read it."""

import re

import numpy as np

from schemas.datasets import ReadOptions
from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.chains import coda
from services.datasets.chains.text import with_chains
from services.datasets.dataset import Coding, Columns, Dataset, is_text, missing_in
from services.datasets.delimited import read_delimited
from services.datasets.foreign.formats import foreign_format
from services.datasets.harwell_boeing import HEADER, read_harwell_boeing
from services.datasets.json_data import read_json, unique_keys
from services.datasets.matrix_market import BANNER, read_matrix_market
from services.datasets.numpy_files import read_npy, read_npz
from services.datasets.r_data import read_r_data
from services.datasets.r_syntax import SPACE
from services.datasets.rectangular import split_rectangular
from services.datasets.sizes import check_cells, decompressed, unzip
from services.datasets.text import decode_text
from services.datasets.workbook import read_workbook

UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as xlsx or CSV",
    rb"CDOo": "a WinBUGS or OpenBUGS .odc document; open it there, unfold the data, and save them as text",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalog of formats; send the data set, a .sas7bdat or .xpt file",
    rb"\*\*COMPRESSED\*\*|LIB CONTROL": "from SAS's PROC CPORT; send a .sas7bdat file, or an XPORT one",
    rb"(?s).{8}ENCRYPTED(SAV|SPS|SPV)": "an encrypted SPSS file; save it without a password",
    rb"\x89HDF|CDF[\x01\x02]|MATLAB \d": "HDF5, NetCDF 3 or MATLAB data; save it as CSV or .npz",
    rb"ARROW1\x00|FEA1\x00|PARE\x15": "Arrow, Feather or encrypted Parquet data; save it as plain Parquet",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|\x1f\x8b": (
        "compressed, but not once by gzip, bzip2 or xz; unpack it"
    ),
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded; save it as CSV or .npz",
    rb"%PDF-|\x89PNG|\xff\xd8\xff|\{\\rtf": "a document or picture, not data",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, not data; was the download's address right?",
}
JSON_START = re.compile(
    r"""((?:\s*+(?:#|//).*+)*+)\s*+"""
    r"""(?:\{|\[\s*(?:[\[\]{"]|(?:[-\d.eE+]+|null|true|false|NaN)\s*(?:,|\]\s*\Z)))"""
)
R_NAME = r"""(?:[^\W\d][\w.]*+|\.[\w.]++|"[^"\n]++"|'[^'\n]++'|`[^`\n]++`)"""
R_START = re.compile(rf"(?:list|structure)\s*\(|c\([^()]*+\)\s*\Z|{R_NAME}\s*(?:<-|=\s*[\w.]+\s*\()")
BUGS_TITLE = re.compile(r"\s*+(\w[\w :]{0,60}?)\s+(?=list\s*\(\s*[\w.]+\s*=)")
R_SCALAR = re.compile(rf"{R_NAME}\s*=\s*[-+.\deEL:]++[ \t]*+(?:[;\n#]|\Z)")
MAX_NOTES = 40


def read_dataset(content: bytes, limits: Limits, options: ReadOptions | None = None) -> Dataset:
    notes: list[str] = []
    codings: dict[str, Coding] = {}
    content, options = decompressed(content, limits, notes), options or ReadOptions()
    if foreign := foreign_format(content):
        found = foreign.read(content, limits, options)
        columns, notes, codings = found.columns, notes + found.notes, found.codings
    else:
        columns = _read(content, limits, options, notes, codings)
    if not any(column.size for column in columns.values()):
        raise InvalidInput("the file holds no data: it is empty of values")
    check_cells(sum(column.size for column in columns.values()), limits)
    notes += _gaps(columns)
    if len(notes) > MAX_NOTES:
        notes[MAX_NOTES:] = [f"There are {len(notes) - MAX_NOTES:,} more notes like these."]
    return Dataset(columns, notes, codings)


def _read(
    content: bytes, limits: Limits, options: ReadOptions, notes: list[str], codings: dict[str, Coding]
) -> Columns:
    if content.startswith(b"\x93NUMPY"):
        return read_npy(content, limits, notes)
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        members = unzip(content, limits)
        if "xl/workbook.xml" in members:
            return read_workbook(content, members, limits, options, notes)
        if all(name.endswith(".npy") for name in members):
            return read_npz(members, limits, notes)
        if chains := coda.read_archive(members, limits, notes):
            return chains
        raise InvalidInput(
            "the file is a zip archive, but not xlsx, npz or CODA files; unpack it, or save it as one"
        )
    for signature, what in UNSUPPORTED.items():
        if re.match(signature, content):
            raise InvalidInput(f"the file is {what}")
    text = decode_text(content, options.encoding, notes)
    return with_chains(text, notes, lambda text: _read_text(text, limits, options, notes, codings))


def _read_text(
    text: str, limits: Limits, options: ReadOptions, notes: list[str], codings: dict[str, Coding]
) -> Columns:
    if options.delimiter:
        return read_delimited(text, limits, options, notes)
    if banner := BANNER.search(text, 0, 10_000):
        return read_matrix_market(text, banner, limits, notes)
    if header := HEADER.match(text, 0, 10_000):
        return read_harwell_boeing(text, header, limits, notes)
    if start_of_json := JSON_START.match(text):
        comments = start_of_json[1]
        return read_json("\n" * comments.count("\n") + text[len(comments) :], limits, options, notes)
    blocks, text = split_rectangular(text, limits, notes) if "[" in text else ([], text)
    if title := BUGS_TITLE.match(text):
        notes.append(f"The heading {title[1]!r} is left out.")
        text = text.replace(title[1], "", 1)
    start = space.end() if (space := SPACE.match(text)) else 0
    if start < len(text) and (blocks or _is_r(text, start)):
        blocks.append(read_r_data(text, limits, options, notes, codings))
    if blocks:
        return unique_keys([pair for block in blocks for pair in block.items()])
    return read_delimited(text, limits, options, notes)


def _is_r(text: str, start: int) -> bool:
    """`N = 3` alone might be a table's title, so look at what follows it."""
    first = start
    while (scalar := R_SCALAR.match(text, start)) and (space := SPACE.match(text, scalar.end() - 1)):
        start = max(space.end(), scalar.end())
    return bool(R_START.match(text, start)) or first < start == len(text)


def _gaps(columns: Columns) -> list[str]:
    notes = []
    for name, column in columns.items():
        if not is_text(column) and np.isfinite(column).all():
            continue
        for what, found in (
            ("missing", missing_in(column)),
            ("infinite", not is_text(column) and np.isinf(column)),
        ):
            if count := int(np.count_nonzero(found)):
                row = np.argwhere(np.atleast_1d(found))[0, 0] + 1
                notes.append(f"{name!r} has {count:,} {what} value{'s' * (count > 1)}, first in row {row}.")
    return notes
