"""Stata, SPSS and SAS files, through pyreadstat."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyreadstat

from schemas.datasets import ReadOptions
from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.dataset import Dataset
from services.datasets.foreign.typed import TypedColumns
from services.datasets.sizes import check_cells, check_columns


def _read(read: Callable[..., Any], content: bytes, limits: Limits, options: ReadOptions) -> Dataset:
    if options.encoding and read is not pyreadstat.read_por:
        read = partial(read, encoding=options.encoding)
    try:
        _, declared = read(io.BytesIO(content), metadataonly=True, output_format="dict")
        check_columns(width := len(declared.column_names))
        check_cells(width * (declared.number_rows or 0), limits)
        # Some formats do not declare their rows. One too many is enough to be refused.
        most = 0 if declared.number_rows else limits.max_matrix_cells // max(width, 1) + 1
        table, details = read(io.BytesIO(content), row_limit=most, output_format="dict")
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
            raise InvalidInput(
                "the file's text is not in the encoding that it declares, or that was given. "
                "Name its code page, as in encoding=cp1252"
            ) from None
        raise
    columns = TypedColumns(limits)
    for name, values in table.items():
        cells = list(values)
        if all(cell is None or isinstance(cell, int | float | np.number) for cell in cells):
            columns.add_numbers(name, np.array(cells, np.float64), details.variable_value_labels.get(name))
        else:
            columns.add_cells(name, cells)
    return columns.dataset


read_stata = partial(_read, pyreadstat.read_dta)
read_spss = partial(_read, pyreadstat.read_sav)
read_spss_portable = partial(_read, pyreadstat.read_por)
read_sas = partial(_read, pyreadstat.read_sas7bdat)
read_sas_transport = partial(_read, pyreadstat.read_xport)
