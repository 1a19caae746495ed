"""The times that label a series of counts. They take no part in the likelihood."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from schemas.base import JobWarning
from services.compiled.frames import Floats
from services.models import data as checks


@dataclass(frozen=True)
class Times:
    """Numbers as given, dates as decimal years, or the positions of `labels` that are neither."""

    values: Floats
    labels: list[str] | None = None

    def warnings(self) -> list[JobWarning]:
        steps = np.diff(self.values)
        if self.labels:
            message = (
                "The times are not all numbers or all dates such as 2024-01-31, so they are taken as labels, "
                "and change_time is a label's position, counted from 1."
            )
            return [JobWarning(code="times_are_labels", message=message, parameters=["change_time"])]
        if (steps < 0).any():
            message = (
                f"The times go back at value {np.argmax(steps < 0) + 2}. The counts were taken in the order "
                "given, and the first rate is that of the first rows. Sort the rows if that is not meant."
            )
            return [JobWarning(code="times_out_of_order", message=message, parameters=["change_time"])]
        return []


def _decimal_year(text: str) -> float:
    moment = datetime.fromisoformat(f"{text}-01" if len(text) == len("2024-01") else text)
    moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    start, end = datetime(moment.year, 1, 1), datetime(moment.year + 1, 1, 1)
    return moment.year + (moment - start) / (end - start)


def read_times(data: Mapping[str, Any]) -> Times:
    given = checks.listed(data, "times")
    if not any(isinstance(value, str) for value in given):
        return Times(checks.vector(data, "times"))
    checks.labels(data, "times")
    texts = [str(value).strip() for value in given]
    for read in (float, _decimal_year):
        try:
            values = [read(text) for text in texts]
        except (ValueError, OverflowError):
            continue
        if all(map(math.isfinite, values)):
            return Times(np.array(values))
    return Times(np.arange(1.0, len(texts) + 1), texts)
