"""A survey fit's likelihood and design, and the parameter vectors that results average over."""

from collections.abc import Callable

import numpy as np

from dormancy.arrays import Floats
from dormancy.inference.estimate import Estimate
from dormancy.progress import progress
from dormancy.survey.model.chains import SurveyLikelihood
from dormancy.survey.model.design import Design

#: A table averages over ``_CELLS`` / patch-years posterior draws, kept within these limits.
_MOST_DRAWS, _FEWEST_DRAWS, _CELLS = 400, 50, 2_000_000


def hmm_of(fit: Estimate) -> SurveyLikelihood:
    """The likelihood of a fit to a survey, which also smooths and samples its hidden chains."""
    assert isinstance(fit.likelihood, SurveyLikelihood)
    return fit.likelihood


def design_of(fit: Estimate) -> Design:
    return hmm_of(fit).design


def lowers(fit: Estimate, process: str) -> bool:
    """Whether each of the process's coefficients is negative, averaged over the survey."""
    design = design_of(fit)
    is_chance_of_staying = (process, design.model.transition) == ("survival", "maximum")
    if fit.model.kind == "occupancy" or is_chance_of_staying:
        return False  # the parameter is a probability
    means = [design.average(coef, fit.theta) for coef in design.coefs_of(process)]
    return bool(means) and bool(max(means) < 0)


def draws_for(fit: Estimate, most: int | None = None) -> Floats:
    """Posterior draws with their random effects; for a fit with no draws, the estimate alone."""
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
    null = design_of(fit).unidentified_directions
    held = [direction for name, direction in null.items() if name in fit.fixed]
    # Step 3 units each way, along at most 50 directions of each kind.
    moves = 3 * np.array([*fit.curvature.flat[:50], *held[:50]]).reshape(-1, len(fit.names))
    thetas = np.concatenate([fit.theta + moves, fit.theta - moves])
    if fit.curvature.saddle or not len(thetas):
        return thetas
    return thetas[fit.likelihood.evaluate(thetas)[0] > fit.loglik - 2]


def probability_columns(laws: Floats) -> dict[str, Floats]:
    """``p0``, ``p1``, ... from an array whose last axis is the class."""
    return {f"p{c}": laws[..., c].ravel() for c in range(laws.shape[-1])}
