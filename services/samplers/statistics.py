"""What NUTS did at each draw, read from outside its steps."""

from collections.abc import Iterator, Sequence

import numpy as np

from services.compiled.frames import Floats, Frame, Routine, Saved, unshared
from services.compiled.lowering import call
from services.compiled.rng import Rng, gamma, seeded
from services.samplers.chain import Chain, Recorder
from services.samplers.step import Clock
from services.samplers.trajectory import Trajectory


class NutsStatistics(Routine):
    """Where slices stood in for NUTS there was no momentum, so one is drawn as NUTS would have drawn it."""

    clock: Clock
    rng: Rng
    count: int
    trajectories: Sequence[Trajectory]  # one for each mode
    last_energies: Floats
    active: Saved[int] = 0
    values: Floats

    def run(self) -> float:
        has_run = False
        for i in range(self.count):
            if self.trajectories[i].energy != self.last_energies[i]:
                self.active, has_run = i, True
                self.last_energies[i] = self.trajectories[i].energy
        trajectory = self.trajectories[self.active]
        self.values[0] = self.clock.divergences
        self.values[1] = trajectory.energy
        if not has_run:
            self.values[1] = gamma(self.rng, trajectory.metric.size / 2) - call(trajectory.density)
        return 0.0


def _trajectories(root: Frame) -> Iterator[Trajectory]:
    seen, pending = {id(root)}, [root]
    while pending:
        if isinstance(frame := pending.pop(), Trajectory):
            yield frame
            continue
        for name, field in frame.fields.items():
            if not (field.scalar or field.element):
                below = frame.held[name] if field.sequence else [frame.held[name]]
                pending += [each for each in below if id(each) not in seen]
                seen.update(map(id, below))


def nuts_statistics(chain: Chain, seed: np.random.SeedSequence) -> Recorder:
    """The divergences so far, and the energy of the largest block that NUTS moves. NaN if there is none."""
    found = [list(_trajectories(step.routine)) for step in chain.steps]
    largest = max(found, key=lambda each: max((one.metric.size for one in each), default=0), default=[])
    values = unshared(2)
    if not largest:
        values[1] = np.nan
        return Recorder(Routine(), values, np.arange(2))
    routine = NutsStatistics(
        clock=chain.clock,
        rng=seeded(seed),
        count=len(largest),
        trajectories=largest,
        last_energies=unshared(len(largest)),
        values=values,
    )
    return Recorder(routine, values, np.arange(2))
