"""A few cases of `benchmarks.calibration`, which pass through each stage of the warm-up."""

import pytest

from benchmarks.calibration import run_case
from services.compiled.frames import Floats, Routine, in_turn
from services.compiled.vectors import total
from services.warmup.modes import forking


@pytest.mark.parametrize(
    "name", ["BUGS, mixture", "BUGS, effects integrated out", "BUGS, sign that the data barely tell"]
)
def test_the_case_is_calibrated(name):
    result, faults = run_case(name, 30)
    assert result.calibrated and not faults


class Tilt(Routine):
    slope: float
    size: int
    position: Floats

    def run(self):
        return self.slope * total(self.position, self.size)


@pytest.mark.parametrize("slope", [0.0, -0.7])
def test_group_jumps_are_calibrated_only_on_the_true_density(monkeypatch, slope):
    hop = forking.Hop

    def tilted(jump, **others):
        position = jump.q.position
        jump.density = in_turn(jump.density, Tilt(slope=slope, size=len(position), position=position))
        return hop(jump=jump, **others)

    monkeypatch.setattr(forking, "Hop", tilted)
    result, _ = run_case("BUGS, groups with two signs each", 80)
    assert "group_jump" in result.methods and result.calibrated == (slope == 0)
