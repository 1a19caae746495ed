"""Finds centred random effects, `u ~ normal(mu, tau)`, whose funnel NUTS cannot enter as written.

A find only chooses coordinates. The posterior is the same in any, so a wrong one can cost only speed.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from services.compiled.frames import Floats, Ints, Routine, unshared
from services.compiled.lowering import shifted
from services.compiled.vectors import total
from services.geometry.effects import Prior
from services.geometry.transform import Transfer
from services.samplers.target import Target
from services.samplers.transforms import constrained
from services.stan.data import Data
from services.stan.parameters import Parameters
from services.stan.source import joined

SCALAR = r"[A-Za-z]\w*(?:\[[\d,]+\])?"
NUMBER = r"-?(?:\d+\.?\d*|\.\d+)"
# How an sd is written, and the power of the parameter that it is.
SCALES = {"{}": 1.0, r"sqrt\({}\)": 0.5, r"1\.?0?/sqrt\({}\)": -0.5, r"inv_sqrt\({}\)": -0.5}


@dataclass(frozen=True)
class Effects:
    """`places`, `mean_place` and `scale_place` are among the coordinates."""

    name: str
    places: Ints
    mean_place: int
    """-1 if the mean is the number `mean`."""
    mean: float
    scale_place: int
    power: float


def _priors(model: str, name: str, size: str) -> Iterator[tuple[str, str]]:
    """The mean and sd in each statement that gives the whole of a variable a normal prior."""
    arguments = rf"(?P<mean>{SCALAR}|{NUMBER}),(?P<sd>[^;]+)\);"
    loop = rf"for\((?P<index>\w+) in 1:{re.escape(size)}\)(?:\{{(?:[^{{}};]*;)*?)?"
    for before, left in (
        ("(?<![^;{})])", rf"(?:{name}|to_vector\({name}\))"),
        (loop, rf"{name}\[(?P=index)\]"),
    ):
        for statement in (rf"{left}~normal\(", rf"target\+=normal_lu?pdf\({left}\|"):
            yield from (
                (each["mean"], each["sd"]) for each in re.finditer(before + statement + arguments, model)
            )


def centred_effects(data: Data, parameters: Parameters) -> list[Effects]:
    model, found = joined(data.source.tokens("model")), []
    if "normal" not in model:
        return []
    free = {name: place for place, name in enumerate(parameters.names) if parameters.is_plain[place]}
    unbounded = np.isinf(parameters.lower) & np.isinf(parameters.upper) & parameters.is_plain
    for name, variable in parameters.variables.items():
        places = np.arange(len(unbounded))[parameters.spans[name]]
        if not (variable.shape and unbounded[places].all()):
            continue
        for mean, sd in _priors(model, name, joined(variable.declaration.sizes[0])):
            forms = ((re.fullmatch(form.format(f"({SCALAR})"), sd), power) for form, power in SCALES.items())
            scale, power = next(((free.get(match[1]), power) for match, power in forms if match), (None, 0.0))
            if scale is None or parameters.lower[scale] != 0:
                continue
            if mean in free and unbounded[free[mean]]:
                found.append(Effects(name, places, free[mean], 0.0, scale, power))
            elif re.fullmatch(NUMBER, mean) or (mean in data.arrays and not data.arrays[mean].ndim):
                found.append(Effects(name, places, -1, float(data.arrays.get(mean, mean)), scale, power))
            break
    moved = {place for each in found for place in each.places.tolist()}
    return [each for each in found if each.mean_place not in moved]


class NormalPrior(Routine):
    """Its `parents` are a scale's coordinate, and then the mean if that is unknown."""

    count: int
    power: float
    upper: float
    parents: Floats
    moments: Floats
    slopes: Floats
    gradient: Floats


class Moments(NormalPrior):
    def run(self) -> float:
        precision = constrained(self.parents[0], 0.0, self.upper) ** (-2 * self.power)
        for j in range(self.count):
            self.moments[j], self.moments[self.count + j] = self.parents[1], precision
        return 0.0


class ParentSlopes(NormalPrior):
    def run(self) -> float:
        share = 1 - constrained(self.parents[0], 0.0, self.upper) / self.upper
        by_precision = total(shifted(self.slopes, self.count), self.count)
        self.gradient[0] = -2 * self.power * self.moments[self.count] * share * by_precision
        self.gradient[1] = total(self.slopes, self.count)
        return 0.0


class Score(Routine):
    count: int
    moments: Floats
    position: Floats
    gradient: Floats

    def run(self) -> float:
        for j in range(self.count):
            self.gradient[j] = self.moments[self.count + j] * (self.moments[j] - self.position[j])
        return 0.0


def prior_of(effects: Effects, target: Target) -> Prior:
    count, (parents, slopes) = len(effects.places), unshared((2, 2))
    (moments, moment_slopes), (position, gradient) = unshared((2, 2 * count)), unshared((2, count))
    parents[1], upper = effects.mean, target.upper[effects.scale_place]
    shared: dict[str, Any] = {"count": count, "power": effects.power, "upper": upper, "parents": parents}
    shared |= {"moments": moments, "slopes": moment_slopes, "gradient": slopes}
    return Prior(
        places=effects.places,
        tails="normal",
        pull=Routine(),
        parents=np.array([effects.scale_place, effects.mean_place][: 1 + (effects.mean_place >= 0)]),
        parent_position=parents,
        parent_gradient=slopes,
        moments=moments,
        moment_slopes=moment_slopes,
        evaluate=Moments(**shared),
        differentiate=ParentSlopes(**shared),
        position=position,
        gradient=gradient,
        score=Score(count=count, moments=moments, position=position, gradient=gradient),
        pull_score=Transfer(
            count=count, places=effects.places, values=target.position, position=position, outward=0
        ),
    )
