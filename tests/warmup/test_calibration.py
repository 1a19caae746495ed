"""A few cases of `benchmarks.calibration`, which pass through each stage of the warm-up."""

import pytest
from scipy import special

from benchmarks.calibration import run_case
from services.compiled.frames import Routine
from services.warmup.modes import forking


@pytest.mark.parametrize(
    "name", ["BUGS, mixture", "BUGS, field that sums to zero", "BUGS, sign that the data barely tell"]
)
def test_the_case_is_calibrated(name):
    result, faults = run_case(name, 30)
    assert result.calibrated and not faults


@pytest.mark.parametrize("is_corrected", [True, False])
def test_lopsided_jumps_are_calibrated_only_if_the_density_corrects_them(monkeypatch, is_corrected):
    hop = forking.Hop

    def lopsided(jump, **others):
        jump.q.weights[:] = special.softmax(2.0 * (jump.q.centres[:, 0] < 0))
        jump.density = jump.density if is_corrected else Routine()
        return hop(jump=jump, **others)

    monkeypatch.setattr(forking, "Hop", lopsided)
    result, faults = run_case("BUGS, groups with two signs each", 30)
    assert result.calibrated == (not faults) == is_corrected
