"""The released path of the datasets that a program keeps beside its `Service`."""

from services.jobs.api.datasets import DatasetShelf

__all__ = ["DatasetShelf"]
