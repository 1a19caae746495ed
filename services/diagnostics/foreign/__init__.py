"""Chains as other programs lay them out in files."""

from services.diagnostics.foreign.layouts import from_dataset, from_datasets
from services.diagnostics.foreign.statistics import STAN_ELEMENT, ForeignChains
from services.diagnostics.foreign.tables import CHAIN_COLUMNS, ORDER_COLUMNS

__all__ = ["CHAIN_COLUMNS", "ORDER_COLUMNS", "STAN_ELEMENT", "ForeignChains", "from_dataset", "from_datasets"]
