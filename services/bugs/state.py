"""One chain of a BUGS model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from schemas.base import JobWarning
from services.bugs.graph.walks import NOTHING, ancestors, dependents
from services.bugs.plan import DEVIANCE, Plan
from services.bugs.sampling.discrete.certainty import LONGEST_STAY, above_discrete_blocks, pinned, suspects
from services.bugs.sampling.latent.blocks import factors_of
from services.bugs.sampling.sampler import Context, new_context
from services.bugs.tape.tape import Tape
from services.compiled.frames import Floats, Ints, Routine, in_turn
from services.compiled.heap import release_freed_memory
from services.draws import Quantity
from services.models.base import POSTERIOR, ModelState, Part
from services.models.sweeps import Factors, OnFactors, Sweep
from services.samplers.chain import Recorder
from services.samplers.step import Clock, Step
from services.samplers.target import Target

WORK_PER_UPDATE = 8.0  # of one coordinate, beside its tapes
MOST_HELD = 0.8  # share of the sweeps
CERTAIN_DOUBT = 1e-3  # the mean probability of moving, below which standing still is no symptom


class BugsState(ModelState):
    frame: Context

    def __init__(
        self,
        plan: Plan,
        slots: Mapping[str, int],
        seed: np.random.SeedSequence,
        clock: Clock,
        given: tuple[Ints, Floats],
    ) -> None:
        """`slots` has the slot of each quantity that the model has named."""
        self._plan, self._slots, self._graph = plan, slots, plan.network.graph
        self.frame = new_context(self._graph, seed, clock)
        self.rng, self.clock = self.frame.rng, clock
        self._tempered, self._updates = False, 0
        self._summed = False
        """Whether the total likelihood is the marginal one, as the last density that was asked for."""
        self._recorded: list[str] = []
        self._drawn_back = NOTHING
        self._examined: dict[int, tuple[Ints, Ints]] = {}
        with plan.lock, np.errstate(all="ignore"):
            plan.starter()(self.frame, *given, seed)
        self._start = self.frame.values.copy()

    def _steps(self, scheme: str, sweep: Sweep, on_factors: OnFactors | None = None) -> list[Step]:
        self._summed = sweep.get("summed", False) and self._plan.marginal().is_a_likelihood
        with self._plan.lock:
            self._drawn_back = self._plan.marginal().free if sweep.get("summed") else NOTHING
            samplers = self._plan.samplers(scheme, self._tempered, sweep, on_factors)
            self._updates = sum(len(each.free) for each in samplers if not each.aside)
            return [each.step(self.frame) for each in samplers]

    def own_steps(self, proposal: Any) -> list[Step]:
        sweep = self._plan.entrants(self._tempered)[0].sweep if proposal.type == "auto" else {}
        return self._steps(proposal.type, sweep)

    def auto_steps(self, sweep: Sweep, on_factors: OnFactors | None = None) -> list[Step]:
        return self._steps("auto", sweep, on_factors)

    def other_steps(self) -> list[Step]:
        return self._steps("discrete", {})

    def factors(self, sweep: Sweep, affords: Callable[[float], bool]) -> Factors | None:
        plan, which = self._plan, (self._tempered, sweep.get("summed", False))
        with plan.lock:
            blocks = plan.blocks(*which)
            release_freed_memory(self._graph.nbytes)
            return factors_of(plan.posterior(*which), blocks, self.frame) if blocks else None

    def watch(self, watched: Ints) -> Recorder:
        self.frame.restoring[0] = 0
        return Recorder(Routine(), self.frame.values, self._graph.place[watched].astype(np.int64))

    def work_done(self) -> float:
        return float(self.frame.work[0]) + WORK_PER_UPDATE * self._updates * self.clock.iteration

    def target(self, parts: Sequence[Part] = POSTERIOR) -> Target:
        return self._target(parts, summed=False)

    def marginal_target(self, parts: Sequence[Part] = POSTERIOR) -> Target:
        if "jacobian" not in parts:
            self._plan = self._plan.summing_gates()
        marginal = self._plan.marginal()
        together = {"prior", "likelihood"} <= set(parts) and not self._tempered
        if not marginal.stages or not (together or marginal.is_complete):
            return self.target(parts)
        self._summed, target = marginal.is_a_likelihood, self._target(parts, summed=True)
        with self._plan.lock:
            return replace(target, push=in_turn(target.push, marginal.draw_back(self.frame)))

    def _target(self, parts: Sequence[Part], summed: bool) -> Target:
        tape, traits = self._plan.density(parts, self._tempered, summed), self._plan.traits(summed)
        return replace(self.frame.bound(tape).target(()), **traits)

    def prior_draw(self) -> Routine:
        return self.frame.bound(self._plan.prior_draw()).routine("pull", "push")

    def _recorder(self, tape: Tape) -> Recorder:
        bound = self.frame.bound(tape)
        return Recorder(bound.routine("pull", "evaluate"), bound.outputs, np.arange(tape.count))

    def recorder(self, quantities: Sequence[Quantity]) -> Recorder:
        self._recorded = [quantity.name for quantity in quantities]
        self._start = self.frame.values.copy()  # the chain may have been moved to a mode since it was made
        slots = np.array([self._slots[name] for name in self._recorded], np.int64)
        self.frame.restoring[0] = not len(slots) or self._plan.reads_hidden(slots)
        return self._recorder(self._plan.readings(slots))

    def log_likelihood(self, pointwise: bool = False) -> Recorder:
        summed = self._summed and not pointwise
        self.frame.restoring[0] = not summed
        return self._recorder(self._plan.likelihood(pointwise, summed))

    def set_temperature(self, temperature: float) -> None:
        self._tempered = True
        self.frame.values[self._graph.place[self._graph.temperature]] = temperature

    def _examine(self) -> tuple[Ints, Ints]:
        plan, frame, sweeps = self._plan, self.frame, self.clock.iteration - self.clock.burn_in
        is_still, posterior = LONGEST_STAY * frame.doubts < sweeps, plan.posterior()
        if not frame.restoring[0]:  # nothing has been drawn back
            is_still[self._graph.place[self._drawn_back]] = False
        if self._tempered or not is_still.any() or not len(nodes := suspects(posterior, is_still)):
            return NOTHING, NOTHING
        marginal = plan.marginal()
        stays = not posterior.among(nodes, marginal.free).any()
        unweighed = above_discrete_blocks(posterior, nodes, marginal.free if stays else self._drawn_back)
        weighed = pinned(
            marginal.posterior if stays else posterior, nodes, frame.values, frame.doubts, sweeps
        )
        return nodes, np.union1d(weighed, unweighed[frame.doubts[self._graph.place[unweighed]] < 1])

    def _still_gates(self) -> tuple[Ints, Ints]:
        """The gates that have hardly moved; and those of them that are only held by what they govern."""
        if self.clock.iteration not in self._examined:
            with self._plan.lock, np.errstate(all="ignore"):
                self._examined = {self.clock.iteration: self._examine()}
        return self._examined[self.clock.iteration]

    def warnings(self) -> list[Any]:
        return [*self._plan.network.warnings, *self._failures(), *self._pinned_warning()]

    def _pinned_warning(self) -> list[JobWarning]:
        if not (names := self._plan.network.short_names(self._still_gates()[1])):
            return []
        message = (
            f"{', '.join(names[:5])} hardly moved, but other values may well be probable: the unknowns that "
            "it switches or selects can hold it in place, so the estimates cannot be trusted. Use the 'auto' "
            "proposal, give those unknowns less vague priors, or fix it at each value in turn and compare "
            "the fits by `evidence`."
        )
        return [JobWarning(code="pinned_indicator", message=message, parameters=names)]

    def _failures(self) -> list[JobWarning]:
        network = self._plan.network
        free = self._plan.posterior().free
        # A normal block is drawn given a node whose pivot is lost: exact, if that moves at other times.
        posterior, sweeps = self._plan.posterior(), self.clock.iteration - self.clock.burn_in
        normal = posterior.among(free, posterior.free_of(lambda family: family.distribution.gaussian))
        failed = free[self.frame.failures[self._graph.place[free]] > MOST_HELD * max(sweeps, 0) * normal]
        if not len(failed):
            return []
        names = network.short_names(failed)
        message = (
            f"Some exact draws of {', '.join(names[:5])} were lost to rounding or overflow, and the old "
            "value was kept. Centre the predictors, drop any that are collinear, or use less vague priors."
        )
        return [JobWarning(code="numerical_failure", message=message, parameters=names)]

    def certain(self) -> set[str]:
        """Also whatever is computed or simulated from the rest, unless that has itself never moved."""
        graph, frame, (examined, held) = self._graph, self.frame, self._still_gates()
        slots = np.array([self._slots[name] for name in self._recorded], np.int64)
        slots[slots == DEVIANCE] = graph.one
        with self._plan.lock:
            free = self._plan.posterior().free
            places, sweeps = graph.place[free], max(self.clock.iteration - self.clock.burn_in, 1)
            enumerated = np.isfinite(frame.doubts[places])
            stuck = free[(frame.values[places] == self._start[places]) & ~enumerated & ~graph.whole[free]]
            excused = ~dependents(graph, ancestors(graph, slots), stuck)
            excused[free] = frame.doubts[places] < CERTAIN_DOUBT * sweeps
            excused[examined] = True
            excused &= ~dependents(graph, ancestors(graph, slots), held)
        return {
            name
            for name, slot in zip(self._recorded, slots, strict=True)
            if excused[slot] and slot != graph.one
        }
