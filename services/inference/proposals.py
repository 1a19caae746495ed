"""Which proposals suit a model, and the steps that each one makes."""

from schemas.errors import InvalidInput
from schemas.models import ModelOptions
from schemas.proposals import Proposal
from schemas.settings import Limits
from services.models.base import Model, ModelState
from services.samplers.step import Step


def checked_proposal(proposal: Proposal, options: ModelOptions, model: Model, limits: Limits) -> Proposal:
    if proposal.type not in model.proposals:
        raise InvalidInput(
            f"'{proposal.type}' does not suit {options.name}; use {', '.join(model.proposals)}"
        )
    return proposal


def proposal_steps(proposal: Proposal, model: Model, state: ModelState) -> list[Step]:
    return state.own_steps(proposal)
