"""Builds a program in whichever dialect it was written, where `1:n - 1` makes that matter."""

from collections.abc import Mapping

from schemas.base import JobWarning
from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import Limits
from services.bugs.distributions.catalog import DISTRIBUTIONS, IN_OPENBUGS_ALONE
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


def build_as_meant(program: Program, data: Mapping[str, object], limits: Limits) -> tuple[Program, Network]:
    """JAGS's reading, unless the program is plainly not JAGS's or makes sense only in the other."""
    wide = WideRanges(program)
    if not wide.places:
        return program, build_network(program, data, limits)
    readings = [(JAGS, program), (OPENBUGS, wide.program)]
    faults: list[InvalidInput] = []
    for dialect, reading in readings[::-1] if _jags_could_not_run(program) else readings:
        try:
            network = build_network(reading, data, limits)
        except LimitExceeded:
            raise
        except InvalidInput as fault:
            if faults and fault.detail != faults[0].detail:
                faults[0].detail += f". With ranges read as {dialect}: {fault.detail}"
                faults[0].args = (faults[0].detail,)
            faults.append(fault)
            continue
        message = (
            f"{wide.places[0].place}: a range has arithmetic beside it. Ranges were read as {dialect}"
            f"{', since the other reading fails' if faults else ''}. Add brackets to say which is meant."
        )
        network.warnings.append(JobWarning(code="ambiguous_range", message=message))
        return reading, network
    raise faults[0]
