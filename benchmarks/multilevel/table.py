"""The service beside stanli as a Markdown table, and the verdicts on its targets."""

from dataclasses import dataclass, field
from statistics import geometric_mean

import arviz as az

from benchmarks.__main__ import least_ess
from benchmarks.multilevel.serving import Served
from benchmarks.runs import Run
from benchmarks.stan.__main__ import AGREEMENT, gap_between

COLUMNS = ("bulk ESS/s", "ratio", "tail ESS/s", "ratio", "CPU s", "divergences", "converged", "largest gap")


@dataclass(frozen=True)
class Target:
    title: str
    least: float
    mean: float
    must_converge: bool


TARGETS = {
    "bugs": Target("BUGS", 5, 40, must_converge=True),
    "stan": Target("Stan", 1, 3, must_converge=False),
}


def least_tail_ess(run: Run) -> float:
    return min(float(az.ess(draws, method="tail")) for draws in run.draws.values())


def figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


@dataclass
class Tally:
    """Of one language's rows."""

    bulk: list[float] = field(default_factory=list)
    tail: list[float] = field(default_factory=list)
    capped: list[str] = field(default_factory=list)
    unconverged: list[str] = field(default_factory=list)
    disagreeing: list[str] = field(default_factory=list)

    def verdict(self, target: Target) -> str:
        if not self.bulk:
            return f"{target.title}: no ratios, since stanli was capped"
        least, mean = min(self.bulk), geometric_mean(self.bulk)
        met = (
            least >= target.least and mean >= target.mean and not (target.must_converge and self.unconverged)
        )
        wanted = f"{'converged, ' * target.must_converge}{target.least}x each and {target.mean}x in the mean"
        return (
            f"{target.title}: least {least:.1f}x, geometric mean {mean:.1f}x "
            f"(tails {min(self.tail):.1f}x and {geometric_mean(self.tail):.1f}x); "
            f"targets {wanted}: {'met' if met else 'MISSED'}"
        )

    def remarks(self) -> list[str]:
        named = {
            "Left out, since stanli was capped": self.capped,
            "Not converged on every seed": self.unconverged,
            f"A mean is {AGREEMENT} or more Monte Carlo errors from stanli's": self.disagreeing,
        }
        return [f"{remark}: {', '.join(names)}" for remark, names in named.items() if names]


class Table:
    def __init__(self, title: str) -> None:
        self._tallies: dict[str, Tally] = {}
        print(f"\n### {title}\n\n| program | sampler | {' | '.join(COLUMNS)} |")
        print(f"| --- | --- {'| ---: ' * len(COLUMNS)}|", flush=True)

    def _row(self, *cells: str) -> None:
        print(f"| {' | '.join(cells)} {'| ' * (2 + len(COLUMNS) - len(cells))}|", flush=True)

    def add_peer(self, name: str, peer: Run | None) -> None:
        if peer is None:
            self._row(name, "stanli", "capped")
            return
        bulk, tail = (figure(ess(peer) / peer.seconds) for ess in (least_ess, least_tail_ess))
        self._row(name, "stanli", bulk, "", tail, "", figure(peer.seconds), str(peer.divergences))

    def add(self, name: str, language: str, ours: Served, peer: Run | None) -> None:
        tally, cells, gap = self._tallies.setdefault(language, Tally()), [], ""
        for ess, ratios in ((least_ess, tally.bulk), (least_tail_ess, tally.tail)):
            rate = ours.rate(ess)
            if peer:
                ratios.append(rate * peer.seconds / ess(peer))
            cells += [figure(rate), f"{ratios[-1]:,.1f}x" if peer else ""]
        if peer:
            largest = max(gap_between(run, peer) for run in ours.runs)
            gap = f"{largest:.1f}"
            if not largest < AGREEMENT:
                tally.disagreeing.append(name)
        else:
            tally.capped.append(name)
        if ours.converged < len(ours.runs):
            tally.unconverged.append(name)
        divergences = figure(sum(run.divergences for run in ours.runs) / len(ours.runs))
        self._row(
            name, TARGETS[language].title, *cells, figure(ours.seconds), divergences, ours.verdicts(), gap
        )

    def close(self) -> None:
        print()
        for language, tally in self._tallies.items():
            print(f"- {tally.verdict(TARGETS[language])}", *tally.remarks(), sep="\n  - ", flush=True)
