"""What a sampling job tells its workspace before its first sweep."""

import pytest

from services.inference.compare import compare
from services.inference.kind import Cancelled, Interrupted, Workspace
from services.inference.older_workspaces import up_to_date
from services.inference.sample import run_sampling
from tests.integration.specs import QUICK
from tests.models.running import prepared
from tests.modes.running import InMemory, job


class Log:
    resume, commit, settle, draws = InMemory.resume, InMemory.commit, InMemory.settle, InMemory.draws


class Older:
    """With only what 0.2.0 asked of a workspace and its log."""

    threads, limits = 1, InMemory().limits

    def __init__(self):
        self.reports = []

    def report(self, progress):
        self.reports.append(progress)

    summarizing = report

    def draw_log(self, *layout):
        return InMemory.draw_log(Log(), *layout)


class OlderSubclass(Older, Workspace):
    pass


@pytest.mark.parametrize("older", [Older, OlderSubclass])
def test_a_workspace_of_a_released_version_hears_of_the_warm_up_as_a_report(older):
    workspace = older()
    assert run_sampling(prepared(QUICK), workspace).parameters == job(QUICK)[0].parameters
    assert workspace.reports[0] == 0
    log = up_to_date(workspace).draw_log(0, [], 1, 0, 1)
    log.keep_recipe(b"lost")
    assert log.recipe() is None


class StoppedAtTheSecondWarmUp(InMemory):
    def __init__(self, stop):
        super().__init__()
        self.stop = stop

    def warming_up(self, progress):
        if progress >= 0.5:
            raise self.stop


def test_a_comparison_cancelled_in_a_later_warm_up_keeps_its_finished_runs():
    spec = prepared(QUICK | {"kind": "compare", "proposals": ["auto", "slice"]})
    assert len(compare(spec, StoppedAtTheSecondWarmUp(Cancelled)).runs) == 1
    with pytest.raises(Interrupted):
        compare(spec, StoppedAtTheSecondWarmUp(Interrupted))
