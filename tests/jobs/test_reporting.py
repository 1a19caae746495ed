"""What a supervisor hears from a job, on a clock that the test moves."""

from multiprocessing import Pipe

import pytest

from services.jobs.workers import reporting


class Line:
    def __init__(self):
        self.now = 0.0
        self.supervisor, self.worker = Pipe()

    def heard(self):
        message = None
        while self.supervisor.poll():
            message = self.supervisor.recv()
        return message and (message.phase, message.progress, message.seconds_left)

    def report(self, now, progress, phase):
        self.now = now
        self.reporter.report(progress, phase)
        return self.heard()


@pytest.fixture
def line(monkeypatch):
    line = Line()
    monkeypatch.setattr(reporting, "running_time", lambda: line.now)
    line.reporter = reporting.Reporter(line.worker)
    with line.supervisor, line.worker:
        yield line


def test_the_warm_up_is_no_part_of_the_pace(line):
    assert line.report(10, 0.01, "warming_up") == ("warming_up", 0.01, None)
    assert line.report(30, 0.04, "warming_up") == ("warming_up", 0.04, None)
    assert line.report(31, 0.1, "running") == ("running", 0.1, None)
    assert line.report(32, 0.2, "running") == ("running", 0.2, 8)


def test_a_warm_up_is_announced_at_once_since_the_next_report_may_be_far_off(line):
    assert line.report(0, 0, "warming_up") == ("warming_up", 0, None)
    assert line.report(0.001, 0, "warming_up") is None


def test_the_warm_up_goes_on_after_compiling(line):
    line.report(0, 0, "warming_up")
    line.reporter.compiling("a sampler")
    assert line.heard()[0] == "compiling"
    line.reporter.compiled()
    assert line.heard()[0] == "warming_up"
