"""A chain's start and jumps in the groups that have modes of their own, and what its result says of them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from schemas.base import JobWarning
from services.compiled.frames import Floats, in_turn, unshared
from services.diagnostics.advice import listed
from services.models.base import ModelState
from services.samplers.hops import Hops
from services.samplers.jumps import jump_routine
from services.samplers.mixture import mixture
from services.samplers.step import Step
from services.samplers.target import Target
from services.warmup.weigh.forks import WORTH_A_WARNING, Fork, Forks

MOST_IN_A_SWEEP, NAMES_SHOWN = 128, 50
FEWEST_SWITCHES = 20


def quoted(names: Sequence[str]) -> str:
    return listed([f"'{name}'" for name in names])


def dispersed(forks: Sequence[Fork], position: Floats, generator: np.random.Generator) -> Floats:
    """With each group in a part that is drawn by its weight, so that R-hat sees one that cannot jump."""
    for each in forks:
        part = generator.choice(len(each.centres), p=each.weights)
        position[each.places] = each.centres[part] + each.factors[part] @ generator.normal(
            0, 0.5, len(each.places)
        )
    return position


def hopping(forks: Sequence[Fork], state: ModelState, target: Target) -> tuple[Step, Hops]:
    """Even a slight part is proposed now and then, since its weight was found at one value of the rest."""
    mixtures = (
        mixture(target, each.places, each.weights + 0.02, each.centres, each.factors) for each in forks
    )
    hops = Hops(
        rng=state.rng,
        clock=state.clock,
        density=target.density,
        count=len(forks),
        jumps=[jump_routine(target, q, state.rng) for q in mixtures],
        share=MOST_IN_A_SWEEP / len(forks),
        switches=unshared(len(forks)),
    )
    names = [target.names[i] for each in forks for i in each.places][:NAMES_SHOWN]
    return Step(
        in_turn(target.pull, hops, target.push), "group_jump", names, lambda: {"groups": len(forks)}
    ), hops


def _about(places: Sequence[int], names: Sequence[str], code: str, message: str) -> Iterator[JobWarning]:
    if own := list(dict.fromkeys(names[each] for each in places))[:NAMES_SHOWN]:
        yield JobWarning(code=code, message=message.format(names=quoted(own)), parameters=own)


def _leading(forks: Sequence[Fork], wanted: Callable[[Fork], Any]) -> list[int]:
    return [each.places[each.leading] for each in forks if wanted(each)]


def _stuck(moved: Sequence[Fork], hops: Sequence[Hops]) -> list[int]:
    """Those with far fewer switches than their weights should give."""
    switches = dict(zip(moved, sum(each.switches for each in hops) + np.zeros(len(moved)), strict=True))
    tries = sum(min(each.share, 1) * (each.clock.iteration - each.clock.burn_in) for each in hops)
    return _leading(
        moved,
        lambda each: (
            each.minority > 10 * WORTH_A_WARNING
            and switches[each] < min(FEWEST_SWITCHES, tries * each.minority / 10)
        ),
    )


def faults(
    forks: Forks, moved: Sequence[Fork], hops: Sequence[Hops], names: Sequence[str]
) -> Iterator[JobWarning]:
    """Warnings that rule out convergence. `hops` are the chains', over the forks that they `moved`."""
    yield from _about(
        [each.place for each in forks.open_ends if each.is_improper],
        names,
        "improper_posterior",
        "The density does not fall however far out {names} goes, since the likelihood turns flat there. So "
        "there is no posterior, and the draws describe only a peak. Tighten the prior of {names}.",
    )
    yield from _about(
        [each.place for each in forks.open_ends if not each.is_improper],
        names,
        "flat_shelf",
        "The likelihood turns flat along {names}, and the prior lets that shelf run on further than can be "
        "computed, so the draws leave out part of the posterior. Tighten the prior of {names}.",
    )
    yield from _about(
        _stuck(moved, hops),
        names,
        "other_mode",
        "The chains seldom jump between the parts of the posterior of {names}, so they may give those the "
        "wrong weights. Run them for longer, or tighten the prior of {names} to rule out one part.",
    )
    yield from _about(
        _leading(forks.found, lambda _: forks.has_more),
        names,
        "many_modes",
        "More groups have several modes than could be weighed, as {names} do. Fit fewer at a time.",
    )


def remarks(forks: Forks, moved: Sequence[Fork], names: Sequence[str]) -> Iterator[JobWarning]:
    share = 100 * max((each.shelf for each in moved), default=0)
    yield from _about(
        _leading(moved, lambda each: each.shelf > WORTH_A_WARNING),
        names,
        "flat_shelf",
        f"The likelihood turns flat along {{names}}, and about {share:.2g}% of the posterior lies on that "
        "shelf. The prior alone decides how much, and it can dominate a mean. Tighten the prior of {names}, "
        "or report the median.",
    )
    yield from _about(
        _leading(moved, lambda each: each.is_split),
        names,
        "several_modes",
        "The posterior has separate modes in {names}, and the chains jump between them for each in turn. "
        "A mean may lie between them, so look at the density plot.",
    )
    yield from _about(
        _leading(forks.found, lambda each: each.is_split and each not in moved),
        names,
        "other_mode",
        "The draws leave out other modes of {names}. init keeps the chains where it puts them; leave it out "
        "to sample every mode.",
    )
