"""The one allowance that pays for a warm-up. It is counted in gradients, and never timed."""

from collections.abc import Callable

# The larger of these two is the whole of it, of which a posterior with one plain mode takes a fiftieth.
WORK, GRADIENTS = 1.2e9, 80_000  # the first in about nanoseconds
FULL_FROM = 1000  # sweeps of burn-in over all the chains; a shorter one gets its share
LEAST_SHARE = 0.01  # of the work, which is enough for a small model
GRADIENTS_PER_SWEEP, PULSE_WORK = 10, 1e6


class Budget:
    def __init__(self, work: float, report: Callable[[float], None], sweeps: int = FULL_FROM) -> None:
        """`work` is that of a gradient. `report` is told the share done, and may raise to stop the work."""
        self.share, self.spent = min(sweeps / FULL_FROM, 1), 0.0
        self.total = max(self.share * GRADIENTS, max(self.share, LEAST_SHARE) * WORK / work)
        self.work, self._report, self._stage = work, report, (0.0, 1.0, 0.0)
        self.fell_short = False
        """Whether something was left undone for want of it."""

    def enter(self, low: float, high: float) -> None:
        """A stage that has this stretch of the progress, and may spend up to its end."""
        self._stage = low, high, self.spent
        self.pulse()

    def pulse(self) -> None:
        low, high, before = self._stage
        self._report(low + (high - low) * ((self.spent - before) / max(self.total, self.spent)) ** 0.5)

    def spend(self, gradients: float) -> None:
        before, self.spent = self.spent, self.spent + gradients
        if before * self.work // PULSE_WORK != self.spent * self.work // PULSE_WORK:
            self.pulse()

    def affords(self, gradients: float) -> bool:
        self.fell_short |= (is_short := self.spent + gradients > self.total * self._stage[1])
        return not is_short

    def affords_sweeps(self, sweeps: int) -> bool:
        return self.affords(GRADIENTS_PER_SWEEP * sweeps)
