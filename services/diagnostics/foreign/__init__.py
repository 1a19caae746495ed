"""Chains as other programs lay them out in files."""

from services.diagnostics.foreign.layouts import from_dataset, from_datasets
from services.diagnostics.foreign.statistics import ForeignChains

__all__ = ["ForeignChains", "from_dataset", "from_datasets"]
