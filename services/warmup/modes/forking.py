"""A chain's start and jumps in the groups that have modes of their own, and what its result says of them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from schemas.base import JobWarning
from services.compiled.frames import Floats, in_turn, unshared
from services.diagnostics.advice import listed
from services.models.base import ModelState
from services.samplers.hops import Hop, Hops
from services.samplers.jumps import jump_routine
from services.samplers.mixture import mixture
from services.samplers.step import Step
from services.samplers.target import Target
from services.warmup.weigh.forks import LONG_TAIL, WORTH_A_WARNING, Fork, Forks

MOST_IN_A_SWEEP, NAMES_SHOWN = 128, 50
FEWEST_ENTRIES = 20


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


def hopping(forks: Sequence[Fork], state: ModelState, target: Target) -> tuple[Step, list[Hop]]:
    """Even a slight part is proposed now and then, since its weight was found at one value of the rest."""
    height, groups = unshared(1), []
    for each in forks:
        q = mixture(target, each.places, each.weights + 0.02, each.centres, each.factors)
        counts = dict(zip(("visits", "entries", "landings"), unshared((3, q.count)), strict=True))
        groups.append(
            Hop(clock=state.clock, jump=jump_routine(target, q, state.rng), height=height, **counts)
        )
    hops = Hops(count=len(groups), groups=groups, share=MOST_IN_A_SWEEP / len(groups))
    names = [target.names[i] for each in forks for i in each.places][:NAMES_SHOWN]
    return Step(
        in_turn(target.pull, hops, target.push), "group_jump", names, lambda: {"groups": len(forks)}
    ), groups


def _about(places: Sequence[int], names: Sequence[str], code: str, message: str) -> Iterator[JobWarning]:
    if own := list(dict.fromkeys(names[each] for each in places))[:NAMES_SHOWN]:
        yield JobWarning(code=code, message=message.format(names=quoted(own)), parameters=own)


def _leading(forks: Sequence[Fork], wanted: Callable[[Fork], Any]) -> list[int]:
    return [each.places[each.leading] for each in forks if wanted(each)]


def _is_missed(fork: Fork, hops: Sequence[Hop]) -> bool:
    """Whether few jumps landed in a part of some weight, and the other samplers did not make up for it."""
    counts = np.sum([(each.visits, each.entries, each.landings) for each in hops], axis=0)
    is_light = fork.weights < LONG_TAIL
    pooling = np.vstack([np.eye(len(is_light))[~is_light], is_light])
    weights, visits, entries, landings = np.vstack([fork.weights, counts]) @ pooling.T
    due = weights * visits.sum()
    is_seldom_entered = entries + 1 < np.minimum(FEWEST_ENTRIES, due * (1 - weights) / 10)
    is_short = (landings < FEWEST_ENTRIES) & (is_seldom_entered | (visits < due / 5))
    return bool(is_short[weights >= LONG_TAIL].any())


def faults(
    forks: Forks, moved: Sequence[Fork], hops: Sequence[Sequence[Hop]], names: Sequence[str]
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
    missed = [
        each for each, *own in zip(moved, *hops, strict=True) if not each.is_hub and _is_missed(each, own)
    ]
    yield from _about(
        _leading(missed, lambda each: not each.is_split),
        names,
        "flat_shelf",
        "The likelihood turns flat along {names}, and the chains seldom reach that shelf, so they leave out "
        "part of the posterior. Tighten the prior of {names}.",
    )
    yield from _about(
        _leading(missed, lambda each: each.is_split),
        names,
        "other_mode",
        "The chains seldom jump between the modes of {names}, so they may give those the "
        "wrong weights. Run them for longer, or use priors that rule out one part.",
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
