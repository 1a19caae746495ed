"""A sampling job: chains resumed or started, run to their end, and summarised."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from schemas.base import JobWarning
from schemas.sampling import SampleResult, SampleSpec, StopReason, Timing, Until
from schemas.summary import Summary
from services.binding.catalog import bind
from services.diagnostics.summary import summarize, worst_mixing
from services.draws import ArrayDraws, Draws
from services.inference.audit import missed_modes
from services.inference.chains import (
    acceptance_rate,
    build_chain,
    placement_of,
    prepare_sampling,
    sampler_report,
)
from services.inference.criteria import POINTWISE_LOO, compute_criteria
from services.inference.kind import Cancelled, Interrupted, Kind, Workspace
from services.inference.older_workspaces import up_to_date
from services.inference.runner import Runner
from services.inference.running_time import running_time
from services.inference.stopping import checks, unmet_goal
from services.models.labels import labelled
from services.models.monitoring import left_out
from services.samplers.chain import Chain, StaleCheckpoint, draws_kept
from services.warmup.modes.report import findings
from services.warmup.recipe import Recipe

logger = logging.getLogger(__name__)

WARM_UP_SHARE, SUMMARY_SHARE = 0.04, 0.02
DRAWS_SUMMARIZED_AFTER_CANCEL = 1_000_000


def run_sampling(
    spec: SampleSpec, workspace: Workspace, run: int = 0, share: tuple[float, float] = (0.0, 1.0)
) -> SampleResult:
    """Run a prepared spec as the job's run number `run`, over this stretch of the job's progress.

    If the job is cancelled, the result describes the draws made so far.
    """
    low, high = share
    sampled = low + (high - low) * (1 - SUMMARY_SHARE) / (2 if spec.criteria else 1)
    summarized = sampled + (high - low) * SUMMARY_SHARE
    workspace = up_to_date(workspace)
    workspace.warming_up(low)
    warm = low + (high - low) * WARM_UP_SHARE
    sampling = _Sampling(spec, workspace, run, _within(workspace.warming_up, low, warm))
    try:
        reason = sampling.sample(_within(workspace.report, warm, sampled))
        started = time.perf_counter()
        summary = sampling.summarize(sampling.draws(), _within(workspace.summarizing, sampled, summarized))
        missed = missed_modes(sampling.model, spec, summary, lambda: workspace.summarizing(summarized))
        summary.warnings[:0] = missed
        summary.converged &= not missed
        result = sampling.result(summary, reason, started)
        if spec.criteria:
            report = _within(workspace.report, summarized, high)
            keep = partial(workspace.save_array, POINTWISE_LOO) if share == (0, 1) else None
            result.criteria, warnings = compute_criteria(
                sampling.model, spec, sampling.iterations, workspace, report, keep
            )
            result.warnings += warnings
    except Interrupted:
        raise
    except Cancelled:
        return sampling.cancelled_result()
    return result


def _within(report: Callable[[float], None], low: float, high: float) -> Callable[[float], None]:
    return lambda share: report(low + (high - low) * share)


class _Sampling:
    def __init__(
        self, spec: SampleSpec, workspace: Workspace, run: int, report: Callable[[float], None]
    ) -> None:
        """`report` is told how much of the warm-up is done."""
        self.spec, self._report = spec, report
        self.model = bind(spec.model, spec.data, spec.dataset, workspace, spec.seed)
        self._threads = workspace.threads
        self._quantities = labelled(
            self.model.quantities(spec.monitor or self.model.default_monitor()), self.model.labels
        )
        self._burn_in_length = draws_kept(spec.burn_in, spec.burn_in, spec.thin)
        self._log = workspace.draw_log(run, self._quantities, spec.chains, self._burn_in_length, spec.thin)
        kept = Recipe.from_bytes(self._log.recipe())
        recipe = placement_of(self.model, spec, _within(report, 0.2, 0.8), kept).recipe
        if not kept and self.model.needs_mode_search:
            self._log.keep_recipe(recipe.to_bytes())
        self._build_chains()
        seconds = self._resume()
        bytes_per_iteration = 8 * len(self._quantities) * spec.chains / spec.thin
        self._runner = Runner(self._chains, self._log, self._threads, bytes_per_iteration, seconds)

    def _build_chains(self) -> None:
        shares = np.linspace(0.8, 1, self.spec.chains + 1)[1:].tolist()
        built = [
            build_chain(self.model, self.spec, index, partial(self._report, share))
            for index, share in enumerate(shares)
        ]
        self._chains: Sequence[Chain] = [chain for chain, _ in built]
        self._states = [state for _, state in built]

    def _resume(self) -> float:
        checkpoint = self._log.resume()
        if checkpoint is None:
            return 0.0
        try:
            for chain, state in zip(self._chains, checkpoint.states, strict=True):
                chain.restore(state)
        except StaleCheckpoint:
            logger.warning("the checkpoint is from another version's samplers, so the chains start again")
            self._log.restart()
            self._build_chains()
            return 0.0
        logger.info("resuming at iteration %d", self._chains[0].iteration)
        return checkpoint.seconds

    @property
    def iterations(self) -> int:
        """Run so far by each chain, after burn-in."""
        return self._runner.iteration - self.spec.burn_in

    def sample(self, report: Callable[[float], None]) -> StopReason:
        assert self.spec.iterations is not None
        reason: StopReason = "iterations"
        if self.spec.until is None:
            self._run_to(self.spec.iterations, report)
        else:
            reason = self._sample_until(self.spec.iterations, self.spec.until, report)
        self._log.settle()
        return reason

    def _run_to(self, iterations: int, report: Callable[[float], None], deadline: float = math.inf) -> None:
        runner, target = self._runner, self.spec.burn_in + iterations
        runner.run_to(target, lambda: report(runner.iteration / target), lambda: running_time() < deadline)

    def _sample_until(self, first: int, until: Until, report: Callable[[float], None]) -> StopReason:
        earlier_seconds = self._runner.seconds / min(self._threads, self.spec.chains)
        deadline = running_time() + (until.max_seconds or math.inf) - earlier_seconds
        for iterations, low, high in checks(first, until):
            if iterations < self.iterations:
                continue  # an earlier attempt made this check
            self._run_to(iterations, _within(report, low, high), deadline)
            if self.iterations < iterations:
                return "max_seconds"
            ess, rhat = worst_mixing(
                self.draws(),
                certain=self._certain(),
                threads=self._threads,
                report=_within(report, high, high),
            )
            if ess >= until.ess and rhat < until.rhat:
                return "converged"
        return "max_iterations"

    def draws(self) -> Draws:
        whole = self._runner.whole
        if whole is None or whole.shape[2] < self._burn_in_length:
            return self._log.draws()
        return ArrayDraws(self._quantities, whole, self._burn_in_length, self.spec.thin)

    def _certain(self) -> set[str]:
        return set.intersection(*(state.certain() for state in self._states))

    def _divergences(self) -> int:
        return sum(chain.clock.divergences for chain in self._chains)

    def summarize(self, draws: Draws, report: Callable[[float], None]) -> Summary:
        options: dict[str, Any] = {"certain": self._certain(), "threads": self._threads, "report": report}
        discounted = sum(step.discounted() for chain in self._chains for step in chain.steps)
        counted = self._divergences() if self._divergences() > discounted else 0
        summary = summarize(draws, self.spec.interval, divergences=counted, **options)
        if discounted and not counted:
            message = (
                f"NUTS diverged {discounted:,} time{'s' * (discounted > 1)} after burn-in. Slices "
                "were running beside it, so this does not count against convergence."
            )
            summary.warnings.append(JobWarning(code="divergences_ended", message=message))
        return summary

    def result(self, summary: Summary, reason: StopReason, summary_started: float) -> SampleResult:
        troubles = {warning.code: warning for state in self._states for warning in state.warnings()}
        summary.warnings += [*troubles.values(), *unmet_goal(self.spec.until, reason)]
        summary.warnings += left_out(self.model, self.spec.monitor or (), self._quantities)
        summary.converged &= not troubles.keys() & {"numerical_failure", "pinned_indicator"}
        placement = placement_of(self.model, self.spec)
        found = findings(self.model, placement, self._states, self._quantities, summary)
        summary.warnings[:0] = found.warnings
        summary.converged &= not found.rules_out_convergence
        return SampleResult(
            **dict(summary),
            acceptance_rate=acceptance_rate(self._chains),
            divergences=self._divergences(),
            sampler=sampler_report(self._chains),
            modes=found.modes,
            stop_reason=reason,
            timing=Timing(
                sampling_seconds=self._runner.seconds, summary_seconds=time.perf_counter() - summary_started
            ),
        )

    def cancelled_result(self) -> SampleResult:
        """A cancelled job must soon leave the CPU, so a long one is summarised from its last draws."""
        started, draws = time.perf_counter(), self.draws()
        length = DRAWS_SUMMARIZED_AFTER_CANCEL // (len(draws.quantities) * draws.chains)
        if length >= draws.length:
            return self.result(self.summarize(draws, lambda _: None), "cancelled", started)
        values = draws.read(range(len(draws.quantities)), draws.length - length)
        summary = self.summarize(ArrayDraws(draws.quantities, values, thin=draws.thin), lambda _: None)
        message = (
            f"To stop promptly, this summary covers the last {length:,} of each chain's {draws.length:,} "
            "draws. All are kept; extend the job by one iteration to summarise them all."
        )
        summary.warnings.append(JobWarning(code="partial_summary", message=message))
        return self.result(summary, "cancelled", started)


KIND = Kind(SampleSpec, SampleResult, prepare_sampling, run_sampling)
