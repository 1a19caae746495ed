"""Programs held out from work on the warm-up, in the form of `PROGRAMS`. An improper one's answer is None."""

from tests.modes.conflicts import CONFLICTS
from tests.modes.controls import CONTROLS
from tests.modes.improper import IMPROPER
from tests.modes.many_groups import MANY_GROUPS
from tests.modes.shelves import SHELVES
from tests.modes.switches import SWITCHES

FURTHER = {
    program.__name__: program
    for program in (*CONFLICTS, *MANY_GROUPS, *SHELVES, *IMPROPER, *SWITCHES, *CONTROLS)
}
