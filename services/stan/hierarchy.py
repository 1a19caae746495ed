"""Finds centred random effects, `u ~ normal(mu, tau)`, whose funnel NUTS cannot enter as written.

A find only chooses coordinates. The posterior is the same in any, so a wrong one can cost only speed.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from services.compiled.frames import Ints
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
