"""Chainyard's side, in a forked process with a cap on its CPU time."""

import multiprocessing
import resource
import time
import traceback
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from benchmarks.public.agreement import Reference, described
from schemas.errors import InvalidInput
from schemas.sampling import SampleSpec
from services.binding.catalog import bind
from services.binding.reuse import Models, sharing
from services.compiled.cache import announcing
from services.inference.chains import build_chain, prepare_sampling, sampler_report
from tests.models.running import Scratch

BUDGET_SECONDS = 4
"""Past this, no further chain is started."""
CAP_SECONDS = 15
SHORT_SECONDS = 0.4


def our_result(spec: dict[str, Any], theirs: Reference) -> dict[str, Any]:
    """A `fault`, or the `seconds`, the `samplers` and those of the `quantities` that JAGS has."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=_answer, args=(sender, spec, theirs))
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        child.join()
        return {"fault": "over the cap" if child.exitcode == -9 else f"crashes with status {child.exitcode}"}
    finally:
        child.join()


def _answer(sender: Connection, spec: dict[str, Any], theirs: Reference) -> None:
    resource.setrlimit(resource.RLIMIT_CPU, (CAP_SECONDS, CAP_SECONDS))
    compiled: list[str] = []
    try:
        with announcing(compiled.append):
            result = _run(spec, theirs)
        # A new process first copies the pages that it writes to, which a worker does once in its life.
        sender.send(_run(spec, theirs) if compiled or result["seconds"] < SHORT_SECONDS else result)
    except InvalidInput as fault:
        sender.send({"fault": f"refused: {fault.detail[:300]}"})
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        sender.send({"fault": f"fails in {place.name}: {error!r:.300}"})


def _run(document: dict[str, Any], theirs: Reference) -> dict[str, Any]:
    """The check at submission counts too, and shares its model with the run as it does in a worker."""
    resources, started = Scratch(), time.process_time()
    with sharing(Models()) as models:
        spec = prepare_sampling(SampleSpec.model_validate(document), resources)
        models.checking = False
        model = bind(spec.model, spec.data, None, resources, spec.seed)
    chains, draws, sampling = [], [], 0.0
    while len(chains) < spec.chains and not (chains and time.process_time() - started > BUDGET_SECONDS):
        chains.append(build_chain(model, spec, len(chains))[0])
        sampling -= time.process_time()
        chains[-1].advance(spec.burn_in)
        draws.append(chains[-1].advance(spec.iterations))
        sampling += time.process_time()
    seconds = time.process_time() - started
    names = [each.name for each in model.quantities(spec.monitor)]
    # JAGS does not tell b from b[1] or b[1,1].
    names = [name if name in theirs else name.partition("[")[0] for name in names]
    quantities = {
        name: described(np.stack([each[place] for each in draws]), theirs[name]["cuts"])
        for place, name in enumerate(names)
        if name in theirs
    }
    samplers = [f"{step.method}({', '.join(step.parameters[:4])})" for step in sampler_report(chains[:1])]
    return {
        "seconds": seconds,
        "preparation": seconds - sampling,
        "quantities": quantities,
        "samplers": samplers,
        "divergences": sum(each.clock.divergences for each in chains),
    }
