"""What every analysis asks of a fit to a survey."""

from dormancy.arrays import Floats
from dormancy.errors import ModelError
from dormancy.inference.estimate import Estimate
from dormancy.survey.model.chains import SurveyLikelihood
from dormancy.survey.model.design import Design


def chains_of(fit: Estimate, wanted: str) -> SurveyLikelihood:
    if not isinstance(fit.likelihood, SurveyLikelihood):
        raise ModelError(f"Only a fit to a survey has {wanted}; this is a {fit.model.kind} fit.")
    return fit.likelihood


def design_of(fit: Estimate, wanted: str) -> Design:
    return chains_of(fit, wanted).design


def lowers(fit: Estimate, process: str) -> bool:
    """Whether the process, on average, takes from the bank instead of adding to it."""
    design = design_of(fit, "processes")
    if fit.model.kind == "occupancy" or (process, design.model.transition) == (
        "survival",
        "maximum",
    ):
        return False  # the parameter is a probability
    slots = [slot for slot in design.slots if slot.process == process]
    means = [
        fit.theta[design.places[s.name]] @ design.coding(s).gram @ design.coding(s).unit
        for s in slots
    ]
    return bool(means) and bool(max(means) < 0)


def probability_columns(laws: Floats) -> dict[str, Floats]:
    """``p0``, ``p1``, ... from an array whose last axis is the class."""
    return {f"p{c}": laws[..., c].ravel() for c in range(laws.shape[-1])}
