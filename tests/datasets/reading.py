import pytest
from hypothesis import settings

from schemas.datasets import ReadOptions
from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.dataset import plain_values
from services.datasets.reading import read_dataset

LIMITS = Limits()
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)


def read(content, limits=LIMITS, **options):
    return read_dataset(
        content.encode() if isinstance(content, str) else content, limits, ReadOptions(**options)
    )


def values(content, **options):
    return {name: plain_values(column) for name, column in read(content, **options).columns.items()}


def refusal(content, limits=LIMITS, **options):
    with pytest.raises(InvalidInput) as caught:
        read(content, limits, **options)
    return caught.value.detail
