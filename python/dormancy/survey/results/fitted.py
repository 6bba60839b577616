"""A survey fit's likelihood and design, and the parameter vectors that results average over."""

from collections.abc import Callable

import numpy as np

from dormancy.arrays import Floats
from dormancy.errors import ModelError
from dormancy.inference.estimate import Estimate
from dormancy.progress import progress
from dormancy.survey.model.chains import SurveyLikelihood
from dormancy.survey.model.design import Design

#: A table averages over ``_CELLS`` / patch-years posterior draws, kept within these limits.
_MOST_DRAWS, _FEWEST_DRAWS, _CELLS = 400, 50, 2_000_000


def chains_of(fit: Estimate, wanted: str) -> SurveyLikelihood:
    """The fit's survey likelihood. ``wanted`` names the result asked for, for the error."""
    if not isinstance(fit.likelihood, SurveyLikelihood):
        raise ModelError(f"Only a fit to a survey has {wanted}; this is a {fit.model.kind} fit.")
    return fit.likelihood


def design_of(fit: Estimate, wanted: str) -> Design:
    return chains_of(fit, wanted).design


def lowers(fit: Estimate, process: str) -> bool:
    """Whether the process has a negative effect on the bank, on average over the survey."""
    design = design_of(fit, "processes")
    is_chance_of_staying = (process, design.model.transition) == ("survival", "maximum")
    if fit.model.kind == "occupancy" or is_chance_of_staying:
        return False  # the parameter is a probability
    means = [design.average(slot, fit.theta) for slot in design.slots_of(process)]
    return bool(means) and bool(max(means) < 0)


def draws_for(fit: Estimate, most: int | None = None) -> Floats:
    """What a table is averaged over: draws with their effects, or else the estimate alone."""
    return fit.joint_draws(most or draw_count(fit))


def draw_count(fit: Estimate) -> int:
    return int(np.clip(_CELLS // fit.data.classes.size, _FEWEST_DRAWS, _MOST_DRAWS))


def mean_over(thetas: Floats, function: Callable[[Floats], Floats]) -> Floats:
    total = sum(map(function, progress(thetas, "Draws", len(thetas))))
    return np.asarray(total / len(thetas))


def equally_good(fit: Estimate) -> Floats:
    """Parameter vectors along flat directions whose log-likelihood is within 2 of the maximum."""
    if fit.posterior is not None:
        return np.zeros((0, len(fit.names)))
    null = design_of(fit, "rates").unidentified_directions
    held = [direction for name, direction in null.items() if name in fit.fixed]
    moves = 3 * np.array([*fit.curvature.flat[:50], *held[:50]]).reshape(-1, len(fit.names))
    thetas = np.concatenate([fit.theta + moves, fit.theta - moves])
    if fit.curvature.saddle or not len(thetas):
        return thetas
    return thetas[fit.likelihood.evaluate(thetas)[0] > fit.loglik - 2]


def probability_columns(laws: Floats) -> dict[str, Floats]:
    """``p0``, ``p1``, ... from an array whose last axis is the class."""
    return {f"p{c}": laws[..., c].ravel() for c in range(laws.shape[-1])}
