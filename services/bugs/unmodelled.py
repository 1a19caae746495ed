"""Observations that a program's loops never reach, as when `N` is left over from a smaller data set."""

from collections.abc import Iterator

import numpy as np

from schemas.base import JobWarning
from services.bugs.graph.graph import NONE
from services.bugs.language.syntax import Program
from services.bugs.network.network import Network
from services.bugs.network.ordering import mentions


def unmodelled_data(program: Program, network: Network) -> Iterator[JobWarning]:
    """Only the end of an axis counts: a series' first values, and the gaps in a ragged array, are usual."""
    relations = (*program.data, *program.model)
    read = {found.name for each in relations for found, shape_only in mentions(each) if not shape_only}
    for variable in dict.fromkeys(family.variable for family in network.families if family.observed):
        modelled = np.nonzero(np.atleast_1d((variable.relation != NONE).reshape(variable.shape)))
        given = np.nonzero(np.atleast_1d(variable.observed.reshape(variable.shape)))
        # The last columns of a matrix that is also read may hold totals or covariates.
        for axis in range(min(len(variable.shape), 1) if variable.name in read else len(variable.shape)):
            last, end = modelled[axis].max(initial=-1) + 1, given[axis].max(initial=-1) + 1
            if last < end:
                span = f"{last + 1}:{end}" if last + 1 < end else f"{end}"
                block = ",".join(span if each == axis else "" for each in range(len(variable.shape)))
                message = (
                    f"{variable.name}[{block}] is in the data, but no relation reaches it, so it is not in "
                    f"the likelihood. Check the bounds of the loop, which ends at {last}."
                )
                yield JobWarning(code="unused_data", message=message)
