"""The posteriors of a copy of stan-dev/posteriordb that have a reference, and our distance from it."""

import json
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np

from schemas.settings import Limits
from services.compiled.frames import Floats
from services.stan.posterior import INPUT_BLOCKS, OUTPUT_BLOCKS
from services.stan.source import Source

LEVELS = (0.05, 0.5, 0.95)


def _unzipped(file: Path) -> Any:
    with zipfile.ZipFile(file) as archive:
        return json.loads(archive.read(archive.namelist()[0]))


def _mean(draws: Floats) -> tuple[float, float]:
    return draws.mean(), np.asarray(az.mcse(draws)).item()


def _share_below(draws: Floats, cut: float, level: float) -> tuple[float, float]:
    """The error is that of the true share, so that a tail which was never reached cannot hide."""
    below = (draws <= cut).astype(float)
    ess = az.ess(below, method="mean") if np.ptp(below) else az.ess(draws)
    return below.mean(), (level * (1 - level) / float(ess)) ** 0.5


def _gap(one: tuple[float, float], other: tuple[float, float]) -> float:
    return abs(one[0] - other[0]) / np.hypot(one[1], other[1])


@dataclass(frozen=True)
class Posterior:
    name: str
    code: str
    data: dict[str, Any]
    draws: dict[str, Floats]
    """Of the reference, chain by draw. Empty if the copy has only its means."""
    means: dict[str, tuple[float, float]]

    @property
    def monitor(self) -> list[str]:
        return list(dict.fromkeys(name.partition("[")[0] for name in self.means))

    def largest_gap(self, ours: dict[str, Floats]) -> float:
        """In Monte Carlo errors, over each quantity's mean and its shares below three quantiles."""
        gaps = [_gap(_mean(ours[name]), mean) for name, mean in self.means.items()]
        for name, draws in self.draws.items():
            for level, cut in zip(LEVELS, np.quantile(draws, LEVELS), strict=True):
                gaps.append(_gap(_share_below(ours[name], cut, level), _share_below(draws, cut, level)))
        return float(np.max(gaps))


def posteriors(copy: Path, only: list[str]) -> Iterator[Posterior]:
    root = copy / "posterior_database"
    for file in sorted(root.glob("posteriors/*.json")):
        entry = json.loads(file.read_text())
        if not (reference := entry.get("reference_posterior_name")) or (only and entry["name"] not in only):
            continue
        draws: dict[str, Floats] = {}
        if (stored := root / f"reference_posteriors/draws/draws/{reference}.json.zip").exists():
            chains = _unzipped(stored)
            draws = {name: np.array([chain[name] for chain in chains]) for name in chains[0]}
            means = {name: _mean(values) for name, values in draws.items()}
        else:
            folder = root / "reference_posteriors/summary_statistics/mean_value/mean_value"
            table = json.loads((folder / f"{reference}.json").read_text())
            pairs = zip(table["mean_value"], table["mcse_mean"], strict=True)
            means = dict(zip(table["names"], pairs, strict=True))
        code = (root / f"models/stan/{entry['model_name']}.stan").read_text()
        source = Source(code, Limits())
        generated = {each.name for each in source.declarations("generated quantities")}
        if generated.isdisjoint(name.partition("[")[0] for name in means):
            code = source.text(
                *INPUT_BLOCKS, *OUTPUT_BLOCKS[:2], "model"
            )  # or stanli alone would compute them
        data = _unzipped(root / f"data/data/{entry['data_name']}.json.zip")
        yield Posterior(entry["name"], code, data, draws, means)
