"""A model's observations, and replicates of them, whichever sort of model it is."""

import numpy as np

from schemas.errors import InvalidInput
from services.draws import Quantity
from services.models.base import Model
from services.models.builtin import BuiltinModel
from services.models.changepoint import ChangepointModel
from services.models.observed import Observations
from services.models.prediction import Predictor, builtin_predictor, outcome_field
from services.stan.columns import element_name
from services.stan.model import StanModel

REPLICATE_SUFFIXES = ("_rep", "rep", "_pred", "_tilde", "_sim")


def _of_stan(model: StanModel) -> Observations:
    """`log_lik` is taken to follow the modelled data, if it has as many elements."""
    source = model.data.source
    arrays = {name: model.data.arrays[name] for name in source.modelled_data()}
    names = [element_name(name, index) for name, array in arrays.items() for index in np.ndindex(array.shape)]
    values = np.concatenate([np.empty(0), *(array.reshape(-1) for array in arrays.values())])
    order = np.arange(model.observations)
    terms = names if len(names) == len(order) else [f"log_lik[{place + 1}]" for place in order]
    counts = {each.name for each in source.declarations("data") if each.type == "int"}
    return Observations(names, values, terms, order, counts, {} if names else model.data.document())


def observations_of(model: Model) -> Observations:
    if isinstance(model, BuiltinModel):
        names = [f"{outcome_field(model)}[{row}]" for row in range(1, model.observations + 1)]
        counts = {outcome_field(model)} if isinstance(model, ChangepointModel) else set()
        return Observations(names, model.outcomes, names, np.arange(len(names)), counts)
    if isinstance(model, StanModel):
        return _of_stan(model)
    from services.bugs.prediction.observed import program_observations  # off the start-up path

    return program_observations(model.network)  # type: ignore[attr-defined]


def _generated_replicates(model: StanModel) -> Predictor:
    observed, variables, needed, quantities = _of_stan(model), model.posterior.variables, [], []
    for name in model.data.source.modelled_data():
        own = [each for each in observed.names if each.partition("[")[0] == name]
        found = [name + each for each in REPLICATE_SUFFIXES if name + each in variables]
        for generated in [each for each in found if variables[each].size == len(own)][:1]:
            needed += [each.name for each in model.quantities([generated])]
            quantities += [Quantity(each, name in observed.counts) for each in own]
    if not needed:
        raise InvalidInput(
            "a Stan program must draw its own replicates: for y, as the generated quantity y_rep"
        )
    return Predictor(needed, quantities, lambda values: values)


def replicator_of(model: Model, seed: np.random.SeedSequence) -> Predictor:
    """Draws each observation anew."""
    if isinstance(model, BuiltinModel):
        return builtin_predictor(model, {}, None, seed)
    if isinstance(model, StanModel):
        return _generated_replicates(model)
    from services.bugs.prediction.predictor import replicator  # off the start-up path

    return replicator(model.network, seed)  # type: ignore[attr-defined]
