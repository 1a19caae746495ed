"""Builds a program in whichever dialect it was written, where `1:n - 1` makes that matter."""

from collections.abc import Mapping

from schemas.base import JobWarning
from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import Limits
from services.bugs.distributions.catalog import DISTRIBUTIONS, IN_OPENBUGS_ALONE
from services.bugs.graph.graph import NONE
from services.bugs.language.ranges import WideRanges
from services.bugs.language.syntax import Call, Program
from services.bugs.network.network import Network, build_network

JAGS = "JAGS does, where 1:n-1 is (1:n)-1"
OPENBUGS = "WinBUGS and OpenBUGS do, where 1:n-1 is 1:(n-1)"


def _jags_could_not_run(program: Program) -> bool:
    return any(
        (each.restriction and each.restriction.letter == "C")
        or (isinstance(each.value, Call) and DISTRIBUTIONS.get(each.value.name) in IN_OPENBUGS_ALONE)
        for each in program.model
    )


def _gaps(network: Network) -> int:
    """Elements that the loops pass over, in variables that have relations."""
    undefined = [each.relation == NONE for each in network.variables.values()]
    return sum(int(each.sum()) for each in undefined if not each.all())


def build_as_meant(program: Program, data: Mapping[str, object], limits: Limits) -> tuple[Program, Network]:
    """JAGS's reading, unless the program is plainly not JAGS's, or the other reading makes more sense."""
    wide = WideRanges(program)
    if not wide.places:
        return program, build_network(program, data, limits)
    readings = [(JAGS, program), (OPENBUGS, wide.program)]
    faults: list[tuple[str, InvalidInput]] = []
    built: list[tuple[str, Program, Network]] = []
    for dialect, reading in readings[::-1] if _jags_could_not_run(program) else readings:
        if built and not _gaps(built[0][2]):
            break
        try:
            built.append((dialect, reading, build_network(reading, data, limits)))
        except InvalidInput as fault:
            if isinstance(fault, LimitExceeded) and not (built or faults):
                raise
            faults.append((dialect, fault))
    if not built:
        (_, first), (dialect, second) = faults
        if first.detail == second.detail:
            raise first
        raise InvalidInput(f"{first.detail}. With ranges read as {dialect}: {second.detail}", first.pointer)
    dialect, reading, network = min(built, key=lambda each: _gaps(each[2]))
    reason = ", since the other reading fails" if faults else ""
    if network is not built[0][2]:
        reason = ", since the other reading passes over part of an array"
    message = (
        f"{wide.places[0].place}: a range has arithmetic beside it. Ranges were read as {dialect}{reason}. "
        "Add brackets to say which is meant."
    )
    network.warnings.append(JobWarning(code="ambiguous_range", message=message))
    return reading, network
