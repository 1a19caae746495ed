"""A finished job's chains, run again from their seed to read what the job did not store."""

from services.inference.catalog import bind
from services.inference.kind import Fit
from services.models.base import Model


def model_of(fit: Fit) -> Model:
    return bind(fit.spec.model, fit.spec.data, fit.spec.dataset, fit.resources, fit.spec.seed)
